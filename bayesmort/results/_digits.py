"""The digits that a summary of draws can support."""

from statistics import NormalDist

import numpy as np
import xarray as xr

# With more cells than this, files and pages of rates leave out the digits that are only chance.
MOST_CELLS_IN_FULL = 20_000
_USUAL_DRAWS, _UNITS_IN_AN_SD = 4000, 10
_FEWEST_DIGITS = 3
# Larger powers of ten are not exact.
_MOST_DECIMALS = 22


def to_supported_digits(summary: xr.Dataset, draws: int) -> xr.Dataset:
    """Intervals of rates, each rounded at the second significant digit of its cell's sd.

    That sd is read from the widest interval. With over 4,000 draws, the unit
    shrinks as their Monte Carlo error does. Three significant digits are always kept.
    """
    widest = summary.sel(level=summary["level"].max(), drop=True)
    sds = 2 * NormalDist().inv_cdf((1 + summary["level"].max().item()) / 2)
    with np.errstate(all="ignore"):
        sd = np.log(widest["upper"] / widest["lower"]) / sds
        unit = summary["median"] * sd / (_UNITS_IN_AN_SD * max(1, draws / _USUAL_DRAWS) ** 0.5)
        unit = np.minimum(unit, widest["lower"] / 10 ** (_FEWEST_DIGITS - 1))
        decimals = -np.floor(np.log10(unit))
        usable, scale = (decimals >= 0) & (decimals <= _MOST_DECIMALS), 10**decimals
        rounded = ((summary * scale).round() / scale).where(usable, summary)
    return summary.copy(
        data={name: rounded[name].transpose(*summary[name].dims) for name in summary}
    )
