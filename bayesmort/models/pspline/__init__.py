"""Bayesian P-splines."""
