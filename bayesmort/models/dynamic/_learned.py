"""The numbers that ``python benchmarks/dynamic_priors.py`` learns.

They come from several continued searches. The optimum is flat, so a rerun prints other digits.

A list of six has the multiples of 1 and of a `Record`'s level, swing, stray, level squared and
setback. Those ``_in_estimates`` are added for smoothed estimates.
"""

LEARNED: dict[str, list[float]] = {
    "pace_where_low": [4.046, 4.347, 2.26, 2.262, 1.897, 2.612, -0.111],
    "pace_where_high": [4.487, 4.786, 1.626, 1.545, 1.578, 1.213, 0.33],
    "level_by_age": [0.544, 1.313, -0.254, -0.33],
    "slope_by_age": [0.321, -0.172, -0.275, -1.027],
    "shock_by_age": [0.67, 0.322, 0.068, 0.133],
    "turn_by_age": [0.464, 0.782, -0.356, -0.58],
    "log_ranges": [3.975, 4.237, 3.27],
    "persistences": [0.936, 0.106, 0.917],
    "shock_size": [1.475],
    "drift_sds": [-6.175, -6.131],
    "volatility": [-4.95, 0.0, 0.103, 0.0, 0.0, 0.0],
    "trend": [-6.127, 1.074, 0.339, -0.07, 0.226, -0.012],
    "turn_size": [-5.131, 1.879, -0.004, 0.0, 1.11, 0.0],
    "volatility_in_estimates": [-0.073, 0.0, 0.0, 0.0, 0.0, 0.0],
    "trend_in_estimates": [0.154, -0.086, -0.114, -0.066, 0.0, -0.175],
    "turn_size_in_estimates": [0.859, -0.241, 0.229, 0.0, -1.56, 0.0],
    "turn_skew": [0.39, 0.638, 0.0, 0.0, 0.0, 0.0],
    "turn_skew_in_estimates": [-0.038, -0.587, 0.0, 0.0, 0.0, 0.0],
    "turn_hidden": [-4.675],
    "recovery": [-0.009, 0.292, 0.0, 0.0, 0.0, 0.0],
    "recovery_in_estimates": [-0.141, 0.871, 0.0, 0.0, 0.0, 0.0],
    "recovery_sd": [-0.247],
    "steps_in_estimates": [-0.846],
    "turn_step": [1.062],
    "turn_chance": [0.05],
    "oddity_share": [0.581],
    "crises": [0.009, 0.129],
}
