"""Smoothers that look at neighbouring ages, on (schedule, age) arrays."""

import numpy as np

from bayesmort._types import Array

_STEEPEST, _MOST_STEPS = 1.0, 60


def moving_average(deaths: Array, exposure: Array, window: int) -> tuple[Array, Array]:
    """Centred means of the known rates, and their effective degrees of freedom."""
    known = exposure > 0
    index = np.arange(deaths.shape[1])
    # Near the ends the window narrows on both sides, so that it stays centred.
    reach = np.minimum(window // 2, np.minimum(index, index[::-1]))
    inside = (abs(index[:, None] - index) <= reach).astype(float)
    count = known @ inside
    count[count == 0] = np.nan
    total = (deaths / np.where(known, exposure, 1)) @ inside
    return total / count, np.nansum(known / count, axis=-1)


def kernel(
    deaths: Array, exposure: Array, position: Array, bandwidth: float
) -> tuple[Array, Array]:
    """Local log-linear Poisson fits under Gaussian weights, and their degrees of freedom."""
    distance = position - position[:, None]
    weight = np.exp(-0.5 * (distance / bandwidth) ** 2)
    weight[abs(distance) > 8 * bandwidth] = 0
    distance = np.where(weight > 0, distance, 0)
    total = deaths @ weight.T
    wanted = deaths @ (weight * distance).T / np.where(total > 0, total, 1)

    # The local slope makes the expected deaths as old, on average, as the observed.
    slope = np.zeros_like(total)
    low, high = slope - _STEEPEST, slope + _STEEPEST
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for _ in range(_MOST_STEPS):
            tilted = weight * exposure[:, None, :] * np.exp(slope[..., None] * distance)
            mass = tilted.sum(-1)
            mean = np.einsum("sij,ij->si", tilted, distance) / mass
            spread = np.einsum("sij,ij->si", tilted, distance**2) / mass - mean**2 + 1e-12
            low, high = np.where(mean < wanted, slope, low), np.where(mean > wanted, slope, high)
            newton = slope + (wanted - mean) / spread
            moved = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            if not (abs(moved - slope)[total > 0] > 1e-9).any():
                break
            slope = moved
        leverage = np.minimum(exposure / mass * (1 + mean**2 / spread), 1)
        return total / mass, np.nansum(leverage, axis=-1)
