"""Series whose unmarked last ages differ. Each is open, as it would be if read alone."""

import numpy as np
import xarray as xr

from bayesmort.data._labels import parse_age
from bayesmort.data._regroup import regroup
from bayesmort.data._schema import cell_name, has_counts
from bayesmort.data.reading._reading import Reading
from bayesmort.data.reading.tables._records import Records

_YOUNGEST = 60
# Rows that stop where hardly anybody is left, or past this age, have run out of people.
_FEW_PERSON_YEARS, _OLDEST_RATE = 20, 100


def with_own_open_ages(data: xr.Dataset, records: list[Records], reading: Reading) -> xr.Dataset:
    """Bring counts to the lowest of the open ages. Rates cannot be merged, and gain `open_age`."""
    names = ["deaths", "exposure"] if has_counts(data) else ["mx"]
    if "mx" in data and not has_counts(data):
        names += ["exposure"] if "exposure" in data else []
    if names[0] not in data or {"qx", "lx"} & set(data) or np.isfinite(data["age_width"][-1]):
        return data
    known = data[names].notnull().to_dataarray().any("variable")
    known = known.any("cause") if "cause" in known.dims and "exposure" in names else known
    top = data["age"].where(known).max("age")
    early = (top < data["age"][-1].item()) & (top >= _YOUNGEST)
    if not early.any() or not _is_unmarked([one for one in records if one.variable in names]):
        return data
    at_top = data[names].where(data["age"] == top).max("age")
    if "exposure" in names:
        early &= at_top["exposure"] >= _FEW_PERSON_YEARS
    else:
        early &= (top <= _OLDEST_RATE) & (top % 5 == 0) & (at_top["mx"] > 0)
    if not early.any():
        return data
    lowest, above = int(top.where(early).min()), early & (data["age"] > top)
    found = (
        f"Some series end at an earlier age than others, such as {lowest} for "
        f"{cell_name(early & (top == lowest))}, and that age is read as their open group."
    )
    way_out = "Choosing series first (select=, --select, --years) reads each on its own ages."
    if "exposure" in names:
        reading.note(f"{found} Ages from {lowest} are merged for all. {way_out}")
        held = [name for name in (*names, "population", "deaths_all_causes") if name in data]
        empty = {name: data[name].where(~above | data[name].notnull(), 0.0) for name in held}
        return regroup(data.assign(empty), open_age=lowest)
    reading.note(f"{found} The variable open_age holds it.")
    return data.assign(open_age=top.where(early, data["age"][-1].item()))


def _is_unmarked(records: list[Records]) -> bool:
    """Whether ages are bare starts, and a series ends for want of rows and not in blank cells."""
    for one in records:
        ages = [parse_age(label) for label in set(one.keys["age"])]
        if any(age and age.start >= _YOUNGEST and age.kind != "bare" for age in ages):
            return False
        if one.blank.any() and len(one.blank) > len(ages):
            return False
    return bool(records)
