"""What the report says first: the finding, and the table behind it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesmort.report import _labels, _summaries
from bayesmort.report._numbers import Decimals, significant
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast

_MOST_SENTENCES = 3
_MOST_GROUPS_IN_FULL = 6
_MOST_MILESTONES = 6
_UNKNOWN = "unknown"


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

    def decimals(self, cells: xr.Dataset, levels: Sequence[float]) -> Decimals:
        """For these of its values, which stand together with their intervals at these levels."""
        ends = cells.sel(level=list(levels))
        least = 1 if self.unit == "years" else significant(cells["median"])
        return Decimals.apart(least, [(ends["lower"], ends["upper"])])


def _interval(cell: xr.Dataset, shown: Decimals) -> str:
    """The 80% interval, such as '83.4 to 86.9'."""
    ends = cell.sel(level=0.8)
    return shown.interval(ends["lower"].item(), ends["upper"].item()) or _UNKNOWN


def _median(cell: xr.Dataset, shown: Decimals) -> str:
    return shown.number(cell["median"].item()) or _UNKNOWN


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
    """A sentence for each group; or, for many, for the highest and the lowest of each sex."""
    latest, when = _latest(measure.summary)
    groups, shown = _labels.groups_of(latest), measure.decimals(latest, [0.8])

    def sentence(subject: str, cell: xr.Dataset) -> Sentence:
        value = f"{_median(cell, shown)} {measure.unit}"
        return Sentence(subject, value, f", 80% interval {_interval(cell, shown)}.")

    if len(groups) <= _MOST_SENTENCES:
        return [sentence(f"{_subject(measure, g.name)}{when}: ", g.of(latest)) for g in groups]
    others, sentences = tuple(str(dim) for dim in latest["median"].dims if dim != "sex"), []
    for sex in _labels.groups_of(latest, but=others)[:_MOST_SENTENCES]:
        own = sex.of(latest)
        members, medians = _labels.groups_of(own), own["median"].to_numpy().ravel()
        high = members[np.nan_to_num(medians, nan=-np.inf).argmax()]
        low = members[np.nan_to_num(medians, nan=np.inf).argmin()]
        subject = f"{_subject(measure, sex.name)}{when} is highest in {high.name}: "
        sentences.append(sentence(subject, high.of(own)))
        sentences.append(sentence(f"It is lowest in {low.name}: ", low.of(own)))
    return sentences


def context(measure: Measure, fit: Fit | None, forecast: Forecast | None) -> str:
    """Where the finding starts from, and how to read it."""
    summary, text = measure.summary, ""
    groups = _labels.groups_of(summary)
    if fit is not None and summary.sizes.get("year", 1) > 1 and len(groups) <= _MOST_SENTENCES:
        base = summary.sel(year=fit.mx["year"][0 if forecast is None else -1])
        shown = measure.decimals(_latest(summary)[0], [0.8])
        values = [
            f"{_median(group.of(base), shown)} {measure.unit}"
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
    lower, upper = (
        summary[end].sel(level=[0.8, 0.95]).to_numpy().reshape(2, -1) for end in ("lower", "upper")
    )
    figures = measure.decimals(summary, [0.8, 0.95]).rows(
        summary["median"].to_numpy().ravel(), zip(lower, upper, strict=True)
    )

    def row(at: int, when: int) -> list[str]:
        year = [str(years[when])] if len(years) > 1 else []
        return [*year, *(cell or _UNKNOWN for cell in figures[at * len(years) + when])]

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
