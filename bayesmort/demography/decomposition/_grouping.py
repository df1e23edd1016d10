"""Deaths made ready for a decomposition: causes in fewer groups, and draws of the counts."""

import numbers
import re
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice, notice, whole_number
from bayesmort._random import generator, seed_or_random
from bayesmort.data._counts import as_counts, with_counts
from bayesmort.data._limits import check_draws
from bayesmort.data._meaning import tell
from bayesmort.demography.decomposition._causes import UNLISTED, cause_names, deaths_by_cause

_OTHER = "Other causes"
# The first code of each chapter of ICD-10. Injuries are counted by their external cause.
_CHAPTERS = {
    "A00": "Infectious and parasitic",
    "C00": "Neoplasms",
    "D50": "Blood and immune",
    "E00": "Endocrine and metabolic",
    "F00": "Mental and behavioural",
    "G00": "Nervous system",
    "H00": "Eye",
    "H60": "Ear",
    "I00": "Circulatory",
    "J00": "Respiratory",
    "K00": "Digestive",
    "L00": "Skin",
    "M00": "Musculoskeletal",
    "N00": "Genitourinary",
    "O00": "Pregnancy and childbirth",
    "P00": "Perinatal",
    "Q00": "Congenital",
    "R00": "Ill-defined",
    "S00": "External causes",
    "U00": "Special codes (COVID-19)",
    "V00": "External causes",
    "Z00": "Contact with health services",
}
_CODE = re.compile(r"(?<![A-Za-z0-9])[A-Z]\d\d")


def group_causes(data: xr.Dataset, groups: str | int | Mapping[str, Sequence[str]]) -> xr.Dataset:
    """Deaths in fewer causes, which still add up to the same total.

    Parameters
    ----------
    data
        Counts with deaths by ``cause``.
    groups
        ``"chapters"`` of ICD-10, where the causes have codes; a number, for that many with the most
        deaths in all the data; or new names, each with its causes by name or code. Causes that are
        left over become ``"Other causes"``.

    Returns
    -------
    xarray.Dataset
        ``deaths`` by the new causes, and the data's variables that are not by cause.
    """
    deaths = deaths_by_cause(data)
    if deaths is None:
        raise DataError("The data have no deaths by 'cause'.")
    causes = deaths["cause"].to_numpy().tolist()
    if isinstance(groups, Mapping):
        names: dict[str, str] = {}
        for name, members in groups.items():
            for cause in cause_names(members, data):
                check_choice("cause", cause, causes)
                if names.setdefault(cause, name) != name:
                    raise DataError(f"{cause} is in both {names[cause]} and {name}.")
    elif isinstance(groups, numbers.Integral):
        totals = (
            deaths.sum(set(deaths.dims) - {"cause"}).to_series().drop(UNLISTED, errors="ignore")
        )
        names = {cause: cause for cause in totals.nlargest(whole_number("groups", groups, 1)).index}
    else:
        check_choice("grouping of causes", groups, ("chapters",))
        names = _chapters(data, causes)
    new = np.array([names.get(cause, _OTHER) for cause in causes], dtype=object)
    labels = [name for name in dict.fromkeys([*names.values(), _OTHER]) if name in new]
    sums = [deaths.isel(cause=new == name).sum("cause", skipna=False) for name in labels]
    rest = _without_causes(data).drop_vars("deaths_all_causes", errors="ignore")
    grouped = xr.concat(sums, "cause").assign_coords(cause=labels).transpose(*deaths.dims)
    # A part of the causes must not come to look like all of them.
    absent = data["cause"].attrs.get("count", 0) - data.sizes["cause"]
    whole = "deaths_all_causes" in data or absent <= 0
    return tell(rest.assign(deaths=grouped), "cause", count=len(labels) + (0 if whole else absent))


def _without_causes(data: xr.Dataset) -> xr.Dataset:
    counts = with_counts(data)
    shared = {
        name: counts[name].max("cause")
        for name in ("exposure", "population")
        if name in counts and "cause" in counts[name].dims
    }
    return counts.drop_dims("cause").assign(shared)


def _chapters(data: xr.Dataset, causes: list[str]) -> dict[str, str]:
    labels = [coord.to_numpy() for coord in data.coords.values() if coord.dims == ("cause",)]
    starts, titles, names = list(_CHAPTERS), list(_CHAPTERS.values()), {}
    for cause, *known_as in zip(data["cause"].to_numpy().tolist(), *labels, strict=True):
        codes = _CODE.findall(" ".join(map(str, known_as)))
        # The United States adds U01-U03, for terrorism, to its external causes.
        codes = [code for code in codes if not "U01" <= code <= "U03"] or ["V01"][: len(codes)]
        chapters = {titles[np.searchsorted(starts, code, side="right") - 1] for code in codes}
        if len(chapters) == 1:
            names[cause] = chapters.pop()
    if not names:
        raise DataError(
            "The causes have no ICD-10 codes, such as I20-I25. Give a number of causes to keep, or "
            "groups of your own, as {'Heart': ['...']}."
        )
    if strays := [cause for cause in causes if cause not in names and cause != UNLISTED]:
        notice(f"{len(strays)} causes lie in no one chapter, such as {strays[0]}: see {_OTHER!r}.")
    return names


def resample(data: xr.Dataset, draws: int = 1000, *, seed: int | None = None) -> xr.Dataset:
    """Draws of the deaths that the same risks could have given, for intervals without a model.

    Each count ``D`` becomes ``Gamma(D, 1)``, of mean and variance ``D``. Zero stays zero, so the
    intervals are too narrow where deaths are few: fit a model there.

    Parameters
    ----------
    data
        Deaths and exposure, perhaps by cause.
    draws
        How many.
    seed
        The same seed gives the same draws.

    Returns
    -------
    xarray.Dataset
        ``deaths``, with a dimension ``draw``, and ``exposure``.
    """
    counts = as_counts(data)
    if "draw" in counts.dims:
        raise DataError("These are draws already.")
    deaths = deaths_by_cause(counts)
    if deaths is None:
        deaths, exposure = counts["deaths"], counts["exposure"]
    else:
        exposure = _without_causes(counts)["exposure"]
    check_draws(whole_number("draws", draws, 2), deaths.size)
    rng = generator(seed_or_random(seed), "resample", deaths)
    frame = deaths.expand_dims(draw=np.arange(draws))
    drawn = frame.copy(data=rng.standard_gamma(frame.fillna(0).to_numpy())).where(deaths.notnull())
    return xr.Dataset({"deaths": drawn, "exposure": exposure}, attrs=counts.attrs)
