"""Annuities, insurances, premiums and reserves."""
