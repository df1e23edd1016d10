"""Observed deaths against those that a forecast or a table expects."""
