"""Graduation: smoothing death rates over age."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, one_number, yes_or_no
from bayesmort._types import Array
from bayesmort.data._counts import with_counts
from bayesmort.data._schema import cell_name
from bayesmort.demography.graduation import _local as _graduation_local
from bayesmort.demography.graduation._cells import Cells, in_batches
from bayesmort.demography.graduation._penalised import Smoother, difference_matrix
from bayesmort.demography.tables._inputs import Mortality, as_dataset

Smoothing = str | float | Sequence[float] | Array | xr.DataArray

_SETTINGS: dict[str, dict[str, Any]] = {
    "poisson": {"order": 2, "smoothing": "adaptive"},
    "whittaker": {"order": 2, "smoothing": "adaptive"},
    "moving-average": {"window": None},
    "kernel": {"bandwidth": None},
}
# From here an open group lasts about a year, and can stand as the next single age.
_OPEN_LIKE_CLOSED = 105


def graduate(
    data: Mortality,
    method: Literal["poisson", "whittaker", "moving-average", "kernel"] | None = None,
    *,
    order: int | None = None,
    smoothing: Smoothing | None = None,
    window: int | None = None,
    bandwidth: float | None = None,
    infant_apart: bool = True,
) -> xr.Dataset:
    """Smooth death rates over age, for every year, group and draw.

    The penalised methods minimise ``deviance + sum(lambda (K ln m)^2)``, where ``K`` takes
    differences (divided differences between the middles of unequal groups).

    Parameters
    ----------
    data
        Deaths and exposure, or rates in any form that `life_table` takes.
    method
        ``"poisson"``, the default for counts, uses the Poisson deviance, so zero deaths are data.
        ``"whittaker"``, the default for rates, uses ``sum(W (ln(D / E) - ln m)^2)`` with ``W = D``,
        or 1 without counts. ``"moving-average"`` takes centred means of the rates. ``"kernel"``
        fits a log-linear rate around each age, by Poisson likelihood under Gaussian weights.
    order
        Of the differences; 2 by default. Heavy smoothing tends to a polynomial of one degree less.
    smoothing
        Lambda: a number, or a value for each age. ``"auto"`` chooses one number by marginal
        likelihood. ``"adaptive"``, the default, also chooses how it rises or falls with age, since
        one number flattens the steep fall in childhood.
    window
        The odd number of age groups in a moving average; by default 5 single ages or 3 groups.
    bandwidth
        The kernel's standard deviation in years; by default the usual width of a group plus one.
    infant_apart
        Leave the group that starts at birth as observed.

    Returns
    -------
    xarray.Dataset
        ``mx``, and ``edf``, the effective degrees of freedom. Penalised methods add ``smoothing``
        by age, and for counts ``log_mx_se``. The attrs hold the settings. An open group starting
        below 105 keeps its observed rate if it has deaths. Gaps between known ages take the
        curve's rate; beyond the known ages it is NaN.
    """
    check_choice("method of graduation", "poisson" if method is None else method, _SETTINGS)
    data = as_dataset(data)
    cells = Cells.of(with_counts(data) if method == "poisson" else data)
    chosen = method or ("poisson" if cells.counted else "whittaker")
    settings = _settings(
        chosen, order=order, smoothing=smoothing, window=window, bandwidth=bandwidth
    )
    apart = np.zeros(cells.deaths.shape, bool)
    first = int(yes_or_no("infant_apart", infant_apart) and cells.ages[0] == 0)
    apart[:, :first] = True
    if np.isinf(cells.widths[-1]) and cells.ages[-1] < _OPEN_LIKE_CLOSED:
        apart[:, -1] = cells.deaths[:, -1] > 0
    if len(cells.ages) - first < 3:
        raise DataError("Graduation needs three age groups or more, apart from age 0.")

    deaths, exposure = (np.where(apart, 0, a)[:, first:] for a in (cells.deaths, cells.exposure))
    widths = np.where(np.isinf(cells.widths), cells.widths[-2], cells.widths)
    position = (cells.ages + widths / 2)[first:]
    if chosen in ("poisson", "whittaker"):
        curves, edf = _penalised(cells, deaths, exposure, position, chosen, settings)
    else:
        curves, edf = _local(deaths, exposure, position, settings)

    with np.errstate(divide="ignore", invalid="ignore"):
        observed = {"mx": cells.deaths / cells.exposure, "log_mx_se": cells.deaths**-0.5}
    known = cells.exposure > 0
    within = (known.cumsum(-1) > 0) & (known[:, ::-1].cumsum(-1) > 0)[:, ::-1]
    result = {}
    for name, curve in curves.items():
        padded = np.pad(curve, ((0, 0), (first, 0)), constant_values=np.nan)
        if name in observed:
            padded = np.where(apart, observed[name], np.where(within, padded, np.nan))
        result[name] = cells.by_age(padded)
    result["edf"] = cells.by_schedule(edf + (apart & known).sum(-1))
    if not isinstance(settings.get("smoothing", ""), str | int | float):
        settings["smoothing"] = "given by age"
    source = {key: data.attrs[key] for key in ("source",) if key in getattr(data, "attrs", ())}
    attrs = {**source, "graduation": chosen, **settings, "infant_apart": first}
    return xr.Dataset(result, attrs=attrs)


def _settings(method: str, **given: Any) -> dict[str, Any]:
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() - _SETTINGS[method].keys():
        raise DataError(
            f"{name} does not apply to method={method!r}, which takes "
            f"{' and '.join(_SETTINGS[method])}."
        )
    for name in given.keys() & {"order", "window"}:
        if not isinstance(given[name], int | np.integer) or given[name] < 1:
            raise DataError(f"{name} must be a whole number from 1, not {given[name]!r}.")
    return _SETTINGS[method] | given


def _penalised(
    cells: Cells,
    deaths: Array,
    exposure: Array,
    position: Array,
    method: str,
    settings: dict[str, Any],
) -> tuple[dict[str, Array], Array]:
    order, smoothing = settings["order"], settings["smoothing"]
    if method == "poisson" and not cells.counted:
        raise DataError("method='poisson' needs deaths and exposure; for rates use 'whittaker'.")
    if method == "whittaker":
        deaths, exposure = _whittaker_weights(cells, deaths, exposure)
    usable = (deaths > 0).sum(-1) > order
    if not usable.all():
        message = (
            f"Differences of order={order} need deaths in {order + 1} of the smoothed age groups"
            f"{cells.which(~usable)}."
        )
        if not usable.any():
            raise DataError(f"{message} Lower the order, or give more ages.")
        notice(f"{message} The others are graduated, and these are NaN.")

    differences = difference_matrix(position, order)
    centres = np.convolve(position, np.ones(order + 1) / (order + 1), "valid")
    given, shapes = None, []
    if isinstance(smoothing, str):
        check_choice("smoothing", smoothing, ("auto", "adaptive"))
        along = (centres - position[0]) / np.ptp(position)
        shapes = [np.ones_like(along)]
        if smoothing == "adaptive":
            shapes += [np.exp(-3 * along), np.exp(6 * (along - 1))]
            shapes += [(centres / centres[-1]) ** power for power in (2, 3.5, 5)]
    else:
        given = _resampled(centres, position, _by_age(smoothing, cells)[:, -len(position) :])

    mx, variance, by_age = np.full((3, *deaths.shape), np.nan)
    edf = np.full(len(deaths), np.nan)
    for rows in in_batches(usable, 200):
        smoother = Smoother(
            deaths[rows], exposure[rows], differences, method == "poisson", cells.counted
        )
        strength = smoother.choose(shapes) if given is None else given[rows]
        theta = smoother.solve(strength)[0]
        mx[rows], by_age[rows] = np.exp(theta), _resampled(position, centres, strength)
        variance[rows], edf[rows] = smoother.spread(theta, strength)
    errors = {"log_mx_se": np.sqrt(variance)} if cells.counted else {}
    return {"mx": mx, **errors, "smoothing": by_age}, edf


def _whittaker_weights(cells: Cells, deaths: Array, exposure: Array) -> tuple[Array, Array]:
    empty = (deaths == 0) & (exposure > 0)
    if empty.any():
        skipped = len(cells.ages) - deaths.shape[1]
        where = cell_name(cells.by_age(np.pad(empty, ((0, 0), (skipped, 0)))))
        way = "method='poisson'" if cells.counted else "the counts, or method='kernel'"
        raise DataError(
            f"The rate is zero at {where}, and Whittaker-Henderson smooths its logarithm. "
            f"Use {way}, or merge age groups."
        )
    if cells.counted:
        return deaths, exposure
    return exposure, exposure / np.where(deaths > 0, deaths, 1)


def _by_age(smoothing: Smoothing, cells: Cells) -> Array:
    """A given lambda for every cell. That of an infant group left apart may be NaN."""
    try:
        if isinstance(smoothing, xr.DataArray):
            aligned = smoothing.reindex_like(cells.rates).variable
            smoothing = aligned.set_dims(dict(cells.rates.sizes)).to_numpy()
        values = np.broadcast_to(np.asarray(smoothing, float), cells.rates.shape)
    except (TypeError, ValueError):
        raise DataError(
            f"smoothing is 'auto', 'adaptive', a number, or one for each of the {len(cells.ages)} "
            "age groups."
        ) from None
    return values.reshape(cells.deaths.shape)


def _resampled(wanted: Array, position: Array, smoothing: Array) -> Array:
    """Lambda at other ages, interpolated on the log scale."""
    if not ((smoothing > 0) & np.isfinite(smoothing)).all():
        raise DataError("smoothing must be positive and finite at every smoothed age.")
    weights = np.array([np.interp(wanted, position, unit) for unit in np.eye(len(position))])
    return np.exp(np.log(smoothing) @ weights)


def _local(
    deaths: Array, exposure: Array, position: Array, settings: dict[str, Any]
) -> tuple[dict[str, Array], Array]:
    steps = np.diff(position)
    if "window" in settings:
        settings["window"] = settings["window"] or (5 if steps.max() <= 1 else 3)
        if settings["window"] % 2 == 0:
            raise DataError(f"window must be odd, to have a centre; got {settings['window']}.")
        # The half year by which 1-4 falls short of five does no harm.
        if np.ptp(steps) > 0.11 * steps.max():
            raise DataError("A moving average needs age groups of equal width: use another method.")
        mx, edf = _graduation_local.moving_average(deaths, exposure, settings["window"])
    else:
        if settings["bandwidth"] is None:
            settings["bandwidth"] = float(np.median(steps) + 1)
        if not 0 < one_number("bandwidth", settings["bandwidth"]) < np.inf:
            raise DataError(f"bandwidth must be positive, not {settings['bandwidth']}.")
        mx, edf = np.empty_like(deaths), np.empty(len(deaths))
        for rows in in_batches(np.ones(len(deaths), bool), 20):
            mx[rows], edf[rows] = _graduation_local.kernel(
                deaths[rows], exposure[rows], position, settings["bandwidth"]
            )
    return {"mx": mx}, edf
