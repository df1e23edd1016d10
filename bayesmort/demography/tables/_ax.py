"""Rules for a(x), the mean years lived in an age group by those who die in it.

Arrays have age on the first axis and one life table a column.
"""

import numpy as np

from bayesmort._types import Array

AX_RULES = ("auto", "midpoint", "constant", "greville")
A0_RULES = ("andreev-kingkade", "coale-demeny", "none")
BOYS_PER_GIRL = 1.05
_GREVILLE_FROM = 15


def andreev_kingkade(m0: Array, male: Array) -> Array:
    """a(0) by the rule of Andreev and Kingkade (2015). `male` is 1, 0, or NaN for both sexes."""
    girls = np.where(m0 < 0.06891, 0.04667 + 3.88089 * m0, 0.31411)
    girls = np.where(m0 < 0.01724, 0.14903 - 2.05527 * m0, girls)
    boys = np.where(m0 < 0.08307, 0.02832 + 3.26021 * m0, 0.29915)
    boys = np.where(m0 < 0.023, 0.14929 - 1.99545 * m0, boys)
    share = np.where(np.isnan(male), BOYS_PER_GIRL / (1 + BOYS_PER_GIRL), male)
    return girls + share * (boys - girls)


def coale_demeny(m0: Array, male: Array) -> tuple[Array, Array]:
    """a(0) and a(1-4) of the Coale-Demeny West tables. Both depend on the infant rate."""
    share, low = np.where(np.isnan(male), 0.5, male), m0 < 0.107

    def mixed(girls: Array, boys: Array) -> Array:
        return girls + share * (boys - girls)

    return (
        mixed(np.where(low, 0.053 + 2.8 * m0, 0.35), np.where(low, 0.045 + 2.684 * m0, 0.33)),
        mixed(np.where(low, 1.522 - 1.518 * m0, 1.361), np.where(low, 1.651 - 2.816 * m0, 1.352)),
    )


def starts_wide(ages: Array, widths: Array) -> bool:
    """Whether infants share the first group with older children, as in 0-4."""
    return bool(len(ages) and ages[0] == 0 and 1 < widths[0] <= _GREVILLE_FROM)


def _early_childhood(mx: Array, width: float) -> Array:
    """a(0) of a first group such as 0-4, most of whose deaths are those of infants.

    It rises with mortality, as more of them die after their first year. The figures are rounded
    from complete national tables, and from the Coale-Demeny a(0) and a(1-4) at high mortality.
    """
    under_five = np.interp(mx * width, [0.05, 0.3], [0.55, 1.15])
    return under_five * min(width / 5, 1) ** 0.7 + 0.13 * max(width - 5, 0)


def probabilities_from_expectancy(ex: Array, ages: Array, widths: Array) -> tuple[Array, Array]:
    """q and a that rebuild these life expectancies: ``e = a q + (n + e_next) (1 - q)``."""
    n = widths[:-1, None]
    qx, ax = np.ones_like(ex, float), np.full(ex.shape, np.nan)
    ax[:-1] = n / 2
    both = np.full(ex.shape[1], np.nan)
    with np.errstate(all="ignore"):
        for attempt in range(8):
            if attempt:
                mx = qx[:-1] / (n - (n - ax[:-1]) * qx[:-1])
                ax[:-1] = years_lived(
                    mx, ages[:-1], widths[:-1], both, rule="auto", infant_rule=A0_RULES[0]
                )
            ax[:-1] = np.fmin(ax[:-1], ex[:-1])
            # Rounding can ask for q below zero. The next age down then makes up for it.
            later = ex[-1]
            for row in range(len(ex) - 2, -1, -1):
                most = n[row] + later
                qx[row] = ((most - ex[row]) / (most - ax[row])).clip(0, 1)
                later = np.minimum(ex[row], most)
    return qx, ax


def constant_hazard(mx: Array, widths: Array) -> Array:
    """``1/m - n / (exp(n m) - 1)``, by its series where that would lose digits."""
    hazard = widths * mx
    with np.errstate(all="ignore"):
        exact = 1 / hazard - 1 / np.expm1(hazard)
    return widths * np.where(hazard < 1e-3, 0.5 - hazard / 12, exact)


def years_lived(
    mx: Array,
    ages: Array,
    widths: Array,
    male: Array,
    *,
    rule: str,
    infant_rule: str,
    given: Array | None = None,
) -> Array:
    """a(x) of closed groups: the given value where there is one, else the rules'.

    The result always has ``a m <= 1``, which keeps q within [0, 1].
    """
    n = widths[:, None]
    if rule == "constant":
        ax = constant_hazard(mx, n)
    elif rule == "midpoint":
        ax = _possible(np.broadcast_to(n / 2, mx.shape), mx, n)
    elif rule == "greville":
        ax = _greville(mx, ages, widths, centred=True)
    else:
        # One half up to m = 1; then it falls, without a jump, so that q never reaches 1.
        ax = 1 / (1 + np.maximum(mx, 1.0))
        if (widths != 1).any():
            ax = np.where(n == 1, ax, _greville(mx, ages, widths, centred=False))

    if infant_rule != "none" and len(ages) and ages[0] == 0 and widths[0] == 1:
        if infant_rule == "coale-demeny":
            ax[0] = coale_demeny(mx[0], male)[0]
        else:
            ax[0] = andreev_kingkade(mx[0], male)
        if len(ages) > 1 and widths[1] == 4 and rule in ("auto", "greville"):
            ax[1] = coale_demeny(mx[0], male)[1]
        ax[:2] = _possible(ax[:2], mx[:2], n[:2])
    if rule in ("auto", "greville") and infant_rule != "none" and starts_wide(ages, widths):
        ax[:1] = _possible(_early_childhood(mx[:1], widths[0]), mx[:1], n[:1])
    if given is not None:
        ax = np.where(np.isnan(given), ax, _possible(given, mx, n))
    return ax


def _possible(ax: Array, mx: Array, widths: Array) -> Array:
    impossible = ax * mx > 1 + 1e-12
    return np.where(impossible, constant_hazard(mx, widths), ax) if impossible.any() else ax.copy()


def _greville(mx: Array, ages: Array, widths: Array, *, centred: bool) -> Array:
    """``n/2 - n^2 (m - k) / 12``, with k the slope of log m over age.

    A slope that looks only forward leaves e(x) independent of the ages below x.
    """
    n, rows = widths[:, None], np.arange(len(ages))
    above = np.minimum(rows + 1, len(ages) - 1)
    below = np.maximum(rows - 1 if centred else above - 1, 0)
    middles = ages + widths / 2
    with np.errstate(all="ignore"):
        slope = np.log(mx[above] / mx[below]) / (middles[above] - middles[below])[:, None]
        share = np.where(ages[:, None] < _GREVILLE_FROM, 0.5, 0.5 - n * (mx - slope) / 12)
    share = np.where(np.isfinite(share), share, 0.0)
    # Outside 0.4 n to 0.6 n, and at high rates, it gives way gradually to a constant hazard:
    # a switch would make life expectancy jump between draws that barely differ.
    trust = np.clip((0.15 - np.abs(share - 0.5)) / 0.05, 0, 1) * np.clip(4 - 2 * n * mx, 0, 1)
    return trust * n * share + (1 - trust) * constant_hazard(mx, n)
