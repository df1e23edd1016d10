"""Fan charts: a quantity over the years, with its intervals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bayesmort._errors import DataError, check_choice, notice, one_number
from bayesmort.models._lee_carter import LeeCarter
from bayesmort.report import _labels, _summaries
from bayesmort.report._labels import Group, Selection
from bayesmort.report._summaries import Result
from bayesmort.report.figures.drawing import _marks, _panels, _style
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast
from bayesmort.results._intervals import intervals

RATE_LABEL = "Deaths per 1,000 person-years"


@dataclass(frozen=True)
class Fan:
    """What a fan chart shows."""

    label: str
    past: xr.Dataset | None = None
    future: xr.Dataset | None = None
    observed: xr.DataArray | xr.Dataset | None = None
    log: bool = False
    end_format: str = ""

    @property
    def last(self) -> xr.Dataset:
        """The part that reaches furthest."""
        return next(part for part in (self.future, self.past) if part is not None)

    def where(self, select: Selection) -> "Fan":
        """Some groups of it, or a slice of its years."""
        years = (select or {}).get("year", slice(None))
        if not isinstance(years, slice):
            raise DataError("Choose a fan chart's years as select={'year': slice(1990, 2040)}.")
        groups = {dim: label for dim, label in (select or {}).items() if dim != "year"}
        kept: dict[str, Any] = {}
        for name in ("past", "future", "observed"):
            if (part := getattr(self, name)) is not None:
                part = _labels.selected(part, groups, strict=name != "observed").sel(year=years)
                kept[name] = part if part.sizes["year"] else None
        if kept.get("past") is None and kept.get("future") is None:
            raise DataError(f"No year of the results lies in {years}.")
        return replace(self, **kept)


def fan(
    source: Result | xr.DataArray | xr.Dataset,
    quantity: Literal["ex", "mx", "k"] | None = None,
    *,
    age: int | None = None,
    observed: xr.DataArray | None = None,
    label: str | None = None,
    select: Selection = None,
    ax: Axes | None = None,
) -> Axes:
    """A quantity by year: its median, its 50, 80 and 95% intervals, and what was observed.

    Several countries or other groups get a panel each, in which the sexes stand together.

    Parameters
    ----------
    source
        A forecast, which is drawn after its fit; a fit; or any draws by year, such as annuity
        values or a projected population. The result of `intervals`, `chiang` or `sullivan` is drawn
        at its own levels.
    quantity
        For a fit or forecast: life expectancy ``"ex"`` (the default), the death rate ``"mx"``, or
        Lee-Carter's ``"k"``, which in future years is ``sum(log m - a)`` over ages.
    age
        The age of ``"ex"`` or ``"mx"``. By default the first.
    observed
        Points by year, in place of those from the fit's data.
    label
        The title of the vertical axis.
    select
        Groups to show, as ``{"sex": "female"}``; or ``{"year": slice(1990, 2040)}``.
    ax
        Where to draw, with six curves at most and no panels. By default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The first, if there are panels. Its ``figure`` has them all.
    """
    if isinstance(source, Result):
        content = fan_of(*_summaries.parts(source), quantity or "ex", age)
        tell_closure(content.last)
    elif quantity is not None:
        raise DataError("quantity chooses from a fit or a forecast; draws are shown as they are.")
    else:
        values: Any = source if age is None else _labels.selected(source, {"age": age})  # type: ignore[type-var]
        summary = _by_year(_summaries.summarised(values))
        is_table = summary.attrs.get("interval") == _summaries.CONFIDENCE
        if is_table and "age" in summary.dims and "age" not in (select or {}):
            summary = summary.isel(age=0)
        content = Fan("", past=summary)
    if observed is not None:
        content = replace(content, observed=_by_year(observed))
    content = content.where(select)
    content = replace(content, label=label or content.label or _labels.quantity_name(content.last))
    return _panels.draw_curves(content.last, partial(draw_fan, content), source, ax, also=("age",))


def tell_closure(summary: xr.Dataset | xr.DataArray) -> None:
    """Pass on how the life table was closed, unless that was plain."""
    if closure := _summaries.unusual_closure(summary):
        notice(closure)


def _by_year(values: Any) -> Any:
    if "year" not in values.dims:
        raise DataError(
            "A fan chart needs values by year. For one period, schedule shows rates by age and "
            "ranking compares groups."
        )
    return values.sortby("year")


def fan_of(fit: Fit | None, forecast: Forecast | None, quantity: str, age: int | None) -> Fan:
    """The fan of a fit, a forecast or both."""
    check_choice("quantity", quantity, ("ex", "mx", "k"))
    if quantity == "k":
        return _index_fan(fit, forecast)
    mx = _summaries.present(fit, forecast)[-1].mx
    _by_year(mx.isel(chain=0, draw=0))
    age = int(mx["age"][0]) if age is None else one_number("age", age)
    if quantity == "ex":
        past, future = (
            _summaries.expectancy_intervals(result, age) if result else None
            for result in (fit, forecast)
        )
        observed = _summaries.observed_expectancy(fit, [age]).sel(age=age) if fit else None
        label = f"{_labels.expectancy_name(age)} (years)"
        return Fan(label, past, future, observed, end_format="{:.1f}")
    check_choice("age", age, mx["age"].to_numpy().tolist())
    past, future = (
        1000 * intervals(result.mx.sel(age=age), _summaries.LEVELS) if result else None
        for result in (fit, forecast)
    )
    seen = None
    if fit is not None:
        rates = _summaries.observed_rates(fit)
        if age in rates["age"] and rates["age_width"].sel(age=age) == mx["age_width"].sel(age=age):
            seen = 1000 * rates.sel(age=age)
    label = f"{RATE_LABEL}, age {_labels.age_labels(mx['age'].sel(age=age))[0]}"
    return Fan(label, past, future, seen, log=True)


def lee_carter_posterior(fit: Fit | None) -> xr.Dataset:
    """The draws of a, b and k, whose meaning only `LeeCarter` fixes."""
    if fit is None or not isinstance(fit.model, LeeCarter):
        raise DataError(
            "Only a LeeCarter fit has this figure of a, b and k. parameters shows the effects of "
            "the cohort models and of your own, and improvement the pace of change of any model."
        )
    return fit.posterior


def _index_fan(fit: Fit | None, forecast: Forecast | None) -> Fan:
    posterior, future = lee_carter_posterior(fit), None
    if forecast is not None:
        # As b sums to 1, the rates give k back. A year at a time, so that they are never copied.
        level = posterior["a"].sum("age")
        logs: Any = (np.log(forecast.mx.sel(year=year)) for year in forecast.mx["year"])
        index = xr.concat([log_rate.sum("age") - level for log_rate in logs], "year")
        future = _summaries.summarised(index)
    return Fan("Index k", _summaries.summarised(posterior["k"]), future)


def draw_fan(content: Fan, ax: Axes, groups: list[Group], alone: bool) -> list[Any]:
    """Draw these groups in one axes, and return the entries of its legend."""
    names = [group.name for group in groups]
    looks = _style.looks(groups)
    if content.log:
        ax.set_yscale("log")
    seen: set[str] = set()
    for row, (group, look) in enumerate(zip(groups, looks, strict=True)):
        pieces = [group.of(part) for part in (content.past, content.future) if part is not None]
        whole = xr.concat(pieces, "year", coords="minimal", compat="override", join="outer")
        _marks.draw_band(ax, whole["year"].to_numpy(), whole, look, group.name)
        if isinstance(content.observed, xr.Dataset):
            rates = group.of(content.observed)
            seen |= _marks.draw_rates(ax, rates["year"].to_numpy(), rates, look, row)
        elif content.observed is not None and group.of(content.observed).notnull().any():
            points = group.of(content.observed)
            _marks.draw_points(ax, points["year"].to_numpy(), points.to_numpy(), look)
            seen.add("rate")
    if content.past is not None and content.future is not None:
        _mark_forecast(ax, int(content.past["year"][-1]), alone)
    ax.margins(x=0.008, y=0.06)
    _style.whole_ticks(ax.xaxis)
    if content.log:
        _style.log_ticks(ax)
    else:
        _style.round_ticks(ax.yaxis)
    ax.set_ylabel(_style.literal(content.label))

    colour = _marks.key_colour(looks)
    gaps = _marks.gap_key(seen, colour)
    if not (alone and _marks.fit_at_ends(names)):
        return _marks.curves_key(groups, content.last, observed="rate" in seen) + gaps
    ends = [float(group.of(content.last)["median"][-1]) for group in groups]
    texts = [
        f"{name}\n{content.end_format.format(end)}".strip()
        for name, end in zip(names, ends, strict=True)
    ]
    _marks.label_ends(ax, texts, ends, looks)
    return _marks.interval_key(content.last, colour, observed="rate" in seen, looks=looks) + gaps


def _mark_forecast(ax: Axes, last_fitted: int, named: bool) -> None:
    ax.axvline(last_fitted, color=_style.MUTED, linewidth=0.6, linestyle=(0, (2, 2)), zorder=1)
    if named:
        ax.annotate(
            "Forecast",
            (last_fitted, 0),
            xycoords=("data", "axes fraction"),
            xytext=(4, 4),
            textcoords="offset points",
            color=_style.MUTED,
            fontsize=8,
            bbox={"facecolor": "white", "linewidth": 0, "pad": 1},
            zorder=0.9,
            in_layout=False,
        )
