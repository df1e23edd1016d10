"""Analyses, recipes and output folders: what the commands do, callable from Python."""
