"""Splitting data into populations, sampling each, and joining the results."""
