"""Mortality models: priors, likelihood, and how each extends into the future."""
