"""The flag that stands for a recipe's key. Messages name the flag, which most users typed."""

# A key that holds a list is plural, and its flag is repeated.
_OTHERWISE = {
    "name": "model",
    "members": "member",
    "models": "model",
    "area_tables": "areas",
    "covariates": "covariate",
    "at_ages": "at-age",
    "levels": "level",
    "options": "option",
    "origins": "origin",
    "priors": "prior",
    "shock_years": "shock-year",
    "shocks": "shock",
}


def flag_name(key: str) -> str:
    """Without its two hyphens."""
    return _OTHERWISE.get(key, key.replace("_", "-"))
