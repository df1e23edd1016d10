"""Calibration to targets that are themselves uncertain."""
