"""Fits, forecasts, intervals and saved files."""
