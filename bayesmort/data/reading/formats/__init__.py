"""Formats that name their own dimensions, each opened as plain tables."""
