"""What the figures stand for, beyond their names: cohorts, periods of years, and single causes.

It is held in the attributes of coordinates. Those survive selection, arithmetic and netCDF, and
unlike scalar coordinates they become neither labels of populations nor columns of tables.

- ``year.attrs["meaning"]`` is ``"year of birth"`` for cohorts.
- ``year.attrs["periods"]`` gives the years that each label spans: ``"2017:2016-2018 ..."``.
- ``year.attrs["future"]`` is ``"fixed"`` where draws differ only by their base year.
- ``age.attrs["cause"]`` names the cause, where the deaths are not those of all causes.
- ``cause.attrs["count"]`` is the number of causes that make up all deaths.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, notice
from bayesmort.data._schema import Labelled, check_year
from bayesmort.data._words import ALL_CAUSES, fold

BIRTH = "year of birth"
Periods = dict[int, tuple[int, int]]


def _told(data: xr.Dataset | xr.DataArray, coord: str, name: str) -> Any:
    return data.coords[coord].attrs.get(name) if coord in data.coords else None


def tell(data: Labelled, coord: str, **facts: Any) -> Labelled:
    """Record facts on a coordinate, if the data have it. Empty ones are left out."""
    facts = {name: fact for name, fact in facts.items() if fact}
    if not facts or coord not in data.coords:
        return data
    data = data.copy(deep=False)
    data.coords[coord].attrs = data.coords[coord].attrs | facts
    return data


def with_meaning(result: Labelled, data: xr.Dataset | xr.DataArray) -> Labelled:
    """Give something that was computed from the data what is known of them."""
    result = tell(result, "year", meaning=_told(data, "year", "meaning"))
    result = tell(result, "year", future=_told(data, "year", "future"))
    result = tell(with_periods(result, periods(data)), "age", cause=_named_cause(data))
    return tell(result, "cause", count=_told(data, "cause", "count"))


def is_cohort(data: xr.Dataset | xr.DataArray) -> bool:
    """Whether the years are years of birth."""
    return _told(data, "year", "meaning") == BIRTH


def with_fixed_future(data: Labelled) -> Labelled:
    """Record that every draw follows one assumed course over the years."""
    return tell(data, "year", future="fixed")


def has_fixed_future(data: xr.Dataset | xr.DataArray) -> bool:
    return _told(data, "year", "future") == "fixed"


def refuse_cohorts(data: xr.Dataset | xr.DataArray, purpose: str, way_out: str) -> None:
    if is_cohort(data):
        raise DataError(
            f"{purpose} needs calendar years, and these data are by cohort: their years are years "
            f"of birth. {way_out}"
        )


def with_periods(data: Labelled, spans: Mapping[int, tuple[int, int]]) -> Labelled:
    """Record the first and last year of each period, by the year that it goes by."""
    return tell(data, "year", periods=" ".join(f"{y}:{a}-{b}" for y, (a, b) in spans.items()))


def periods(data: xr.Dataset | xr.DataArray) -> Periods:
    """The first and last calendar year of each of the data's years that stands for several."""
    listed = re.findall(r"(\d+):(\d+)-(\d+)", _told(data, "year", "periods") or "")
    held = np.atleast_1d(data["year"]).tolist() if listed else []
    return {int(y): (int(first), int(last)) for y, first, last in listed if int(y) in held}


def _labels_by_year(data: xr.Dataset | xr.DataArray) -> dict[int, int]:
    """The label that holds in each calendar year. Of periods that overlap, the nearest does."""
    spans = periods(data)
    pairs = [
        (year, label)
        for label in np.atleast_1d(data["year"]).tolist()
        for year in (range(spans[label][0], spans[label][1] + 1) if label in spans else [label])
    ]
    return dict(sorted(pairs, key=lambda pair: (pair[0], -abs(pair[0] - pair[1]))))


def year_holding(data: xr.Dataset | xr.DataArray, year: int, what: str = "year") -> int:
    """The data's label for a calendar year: itself, or that of the period which spans it."""
    labels = _labels_by_year(data)
    check_year(year, list(labels), what)
    if labels[year] != year:
        first, last = periods(data)[labels[year]]
        notice(f"The {what} {year} lies in the period {first}-{last}, labelled {labels[year]}.")
    return labels[year]


def by_calendar_year(data: Labelled) -> Labelled:
    """Rates, or counts that stand for rates, with each period repeated for the years it spans."""
    if "year" not in data.dims or not periods(data):
        return data
    labels = _labels_by_year(data)
    repeated = data.isel(year=data.indexes["year"].get_indexer(list(labels.values())))
    repeated = repeated.assign_coords(year=xr.Variable("year", list(labels)))
    return tell(repeated, "year", meaning=_told(data, "year", "meaning"))


def is_all_causes(label: Any) -> bool:
    return bool(ALL_CAUSES.fullmatch(fold(str(label))))


def _named_cause(data: xr.Dataset | xr.DataArray) -> str | None:
    name = _told(data, "age", "cause") or data.attrs.get("cause")
    return None if not name or is_all_causes(name) else str(name)


def lone_cause(data: xr.Dataset | xr.DataArray) -> str | None:
    """The cause that the figures are of, if they are not of all causes."""
    if "cause" in data.coords and data["cause"].size == 1:
        name = data["cause"].item()
        return None if is_all_causes(name) else str(name)
    return _named_cause(data)


def causes_together(data: xr.Dataset, name: str) -> xr.Dataset:
    """Deaths or rates of the causes added up, which remember if some causes were not there."""
    labels = data["cause"].to_numpy().tolist()
    rest = data.drop_dims("cause")
    if totals := [at for at, label in enumerate(labels) if is_all_causes(label)]:
        notice("The total of all causes is used.")
        return data.isel(cause=totals[0], drop=True)
    if name == "deaths" and "deaths_all_causes" in data:
        notice("Deaths of all causes were taken together.")
        return rest.assign(deaths=data["deaths_all_causes"])
    summed = rest.assign({name: data[name].sum("cause", skipna=False)})
    count = _told(data, "cause", "count") or len(labels)
    if len(labels) == 1 or 2 * len(labels) <= count:
        if len(labels) > 1:
            notice(f"The deaths of {len(labels)} of the {count} causes were taken together.")
        return tell(summed, "age", cause=", ".join(map(str, labels)))
    if len(labels) < count:
        notice(
            f"Only {len(labels)} of the {count} causes are here, so this is mortality without the "
            "others, not that of all causes. cause_deleted (--without) removes causes properly."
        )
    else:
        notice("Deaths of all causes were taken together.")
    return summed
