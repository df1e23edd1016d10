"""The age-period-cohort family, and the Cairns-Blake-Dowd family."""
