"""What the report says first: the finding, and the table behind it."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort.report import _labels, _summaries
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast

_MOST_SENTENCES = 3
_MOST_GROUPS_IN_FULL = 6
_MOST_MILESTONES = 6


class Sentence(NamedTuple):
    """A finding in three parts, so that the page can stress its number."""

    before: str
    value: str
    after: str


class Measure(NamedTuple):
    """The quantity that the finding is about, by group and perhaps year."""

    name: str
    unit: str
    summary: xr.Dataset

    def show(self, value: xr.DataArray | float) -> str:
        """A value as it is read out."""
        number = float(value)
        if not np.isfinite(number):
            return "unknown"
        if self.unit == "years":
            return f"{number:.{1 if number >= 10 else 2}f}"
        return np.format_float_positional(number, 3, fractional=False, trim="-")

    def interval(self, cell: xr.Dataset, level: float) -> str:
        """Such as '83.4 to 86.9'."""
        ends = cell.sel(level=level)
        return f"{self.show(ends['lower'])} to {self.show(ends['upper'])}"


def over_all_years(summaries: list[xr.Dataset]) -> xr.Dataset:
    """Fitted years and then forecast years."""
    if len(summaries) == 1:
        return summaries[0]
    return xr.concat(summaries, "year", coords="minimal", compat="override", join="exact")


def measure_of(fit: Fit | None, forecast: Forecast | None) -> Measure:
    """Life expectancy at the first age; or, where no life table can be closed, the oldest rate."""
    results = _summaries.present(fit, forecast)
    if _summaries.why_no_expectancy(results[0]):
        rates = over_all_years([_summaries.rate_intervals(r).isel(age=-1) for r in results])
        return Measure(
            f"death rate at age {_labels.age_labels(rates)[0]}", "per 1,000", 1000 * rates
        )
    age = _summaries.usual_ages(results[0])[0]
    summary = over_all_years([_summaries.expectancy_intervals(r, age) for r in results])
    return Measure(f"life expectancy at age {age}" if age else "life expectancy", "years", summary)


def _latest(summary: xr.Dataset) -> tuple[xr.Dataset, str]:
    latest = summary.isel(year=-1) if "year" in summary.dims else summary
    return latest, f" in {latest['year'].item()}" if "year" in latest.coords else ""


def _subject(measure: Measure, name: str) -> str:
    if name in ("Female", "Male"):
        return f"{name} {measure.name}"
    subject = measure.name[0].upper() + measure.name[1:]
    if name == "Both sexes":
        return f"{subject} of both sexes"
    return f"{subject} ({name})" if name else subject


def findings(measure: Measure) -> list[Sentence]:
    """A sentence for each group; or, for many, the range within each sex."""
    latest, when = _latest(measure.summary)
    groups = _labels.groups_of(latest)
    if len(groups) <= _MOST_SENTENCES:
        return [
            Sentence(
                f"{_subject(measure, group.name)}{when}: ",
                f"{measure.show(group.of(latest)['median'])} {measure.unit}",
                f", 80% interval {measure.interval(group.of(latest), 0.8)}.",
            )
            for group in groups
        ]
    others = tuple(str(dim) for dim in latest["median"].dims if dim != "sex")
    sexes = _labels.groups_of(latest, but=others)
    return [_range(measure, sex.name, sex.of(latest), when) for sex in sexes[:_MOST_SENTENCES]]


def _range(measure: Measure, name: str, latest: xr.Dataset, when: str) -> Sentence:
    groups, medians = _labels.groups_of(latest), latest["median"].to_numpy().ravel()
    low = groups[np.nan_to_num(medians, nan=np.inf).argmin()]
    high = groups[np.nan_to_num(medians, nan=-np.inf).argmax()]
    first, last = (measure.show(end.of(latest)["median"]) for end in (low, high))
    return Sentence(
        f"{_subject(measure, name)}{when}: ",
        f"from {first} to {last} {measure.unit}",
        f", lowest in {low.name} (80% interval {measure.interval(low.of(latest), 0.8)}) and "
        f"highest in {high.name} ({measure.interval(high.of(latest), 0.8)}).",
    )


def context(measure: Measure, fit: Fit | None, forecast: Forecast | None) -> str:
    """Where the finding starts from, and how to read it."""
    summary, text = measure.summary, ""
    groups = _labels.groups_of(summary)
    if fit is not None and summary.sizes.get("year", 1) > 1 and len(groups) <= _MOST_SENTENCES:
        base = summary.sel(year=fit.mx["year"][0 if forecast is None else -1])
        values = [
            f"{measure.show(group.of(base)['median'])} {measure.unit}"
            + (f" ({_labels.in_a_sentence(group.name)})" if len(groups) > 1 else "")
            for group in groups
        ]
        which = "first" if forecast is None else "last"
        text = f"For {base['year'].item()}, the {which} year of the data, "
        text += f"the estimate is {listed(values)}. "
    text += "The model gives four chances in five that the true value lies inside an 80% interval."
    if len(groups) > _MOST_SENTENCES:
        text += " Where two groups' intervals overlap, their order is in doubt."
    return text


def listed(words: list[str]) -> str:
    """'a, b and c'."""
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def key_table(measure: Measure, fit: Fit | None) -> dict[str, object]:
    """Round years for a few groups, or the last year for many."""
    summary, groups = measure.summary, _labels.groups_of(measure.summary)
    years: list[int | None] = [None]
    if "year" in summary.dims:
        held = summary["year"].to_numpy().tolist()
        last_fitted = held[0] if fit is None else fit.mx["year"].item(-1)
        years = [
            *(_milestones(held, last_fitted) if len(groups) <= _MOST_GROUPS_IN_FULL else held[-1:])
        ]
        summary = summary.sel(year=years).transpose("level", ..., "year")
    shape = len(groups), len(years)
    median = summary["median"].to_numpy().reshape(shape)
    lower, upper = (
        summary[end].sel(level=[0.8, 0.95]).to_numpy().reshape(2, *shape)
        for end in ("lower", "upper")
    )

    def row(at: int, when: int) -> list[str]:
        ends = zip(lower[:, at, when], upper[:, at, when], strict=True)
        spans = [f"{measure.show(low)} to {measure.show(high)}" for low, high in ends]
        year = [str(years[when])] if len(years) > 1 else []
        return [*year, measure.show(median[at, when]), *spans]

    when = _latest(summary)[1] if len(years) == 1 else ""
    name = _subject(measure, groups[0].name if len(groups) == 1 else "")
    return {
        "caption": f"{name}{when} ({measure.unit})",
        "long": len(groups) > _MOST_GROUPS_IN_FULL,
        "by_group": len(groups) > 1,
        "coded": len(groups) > 1 and any(group.codes for group in groups),
        "headings": [
            *(["Year"] if len(years) > 1 else []),
            "Median",
            "80% interval",
            "95% interval",
        ],
        "groups": [
            (group.name, group.codes, [row(at, when) for when in range(len(years))])
            for at, group in enumerate(groups)
        ],
    }


def _milestones(years: list[int], last_fitted: int) -> list[int]:
    first = last_fitted if last_fitted < years[-1] else years[0]
    inside = [year for year in years if first < year < years[-1]]
    for step in (1, 5, 10, 25, 50, 100):
        chosen = [year for year in inside if year % step == 0]
        if len(chosen) <= _MOST_MILESTONES - 2:
            break
    return sorted({first, *chosen, years[-1]})
