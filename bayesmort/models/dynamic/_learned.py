"""The numbers that ``python benchmarks/dynamic_priors.py`` learns, as it prints them.

``volatility``, ``trend`` and ``turn_size`` are the multiples of 1 and of a `Record`'s level, swing
and stray; ``level_squared`` has the last two's multiples of that.
"""

LEARNED: dict[str, list[float]] = {
    "pace_where_low": [3.884, 4.14, 2.212, 2.134, 1.798, 2.609, -0.101],
    "pace_where_high": [3.881, 4.603, 0.95, 1.288, 1.3, 1.181, 0.275],
    "level_by_age": [0.672, 1.165, -0.307, -0.367],
    "slope_by_age": [0.389, 0.342, -0.233, -0.954],
    "shock_by_age": [0.725, 0.461, 0.073, 0.126],
    "turn_by_age": [0.572, 0.811, -0.342, -0.57],
    "log_ranges": [4.053, 3.738, 3.255],
    "persistences": [0.914, 0.184, 0.918],
    "shock_size": [1.7],
    "drift_sds": [-6.023, -6.207],
    "volatility": [-4.938, 0.0, 0.285, 0.0],
    "trend": [-6.128, 1.088, 0.401, 0.182],
    "turn_size": [-5.022, 2.015, 0.017, 0.108],
    "oddity_share": [0.582],
    "crises": [0.009, 0.129],
    "level_squared": [0.229, -0.167],
    "turn_chance": [0.05],
    "turn_step": [2.164],
}
