"""Groups, ages and methods in the words that a reader sees."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmort._errors import DataError, check_choice
from bayesmort._types import Array
from bayesmort.data._place import place_of
from bayesmort.data._schema import Labelled, age_label
from bayesmort.data.areas._ids import by_name, names_of
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast

Selection = Mapping[str, Any] | None

_NOT_GROUPS = ("chain", "draw", "level", "year", "age", "age_width")
_SEXES = {"female": "Female", "male": "Male", "total": "Both sexes"}
_QUANTITIES = {
    "mx": "Death rate",
    "qx": "Probability of dying",
    "px": "Probability of surviving",
    "ax": "Years lived by those who die",
    "lx": "Survivors",
    "dx": "Life-table deaths",
    "Lx": "Person-years lived",
    "Tx": "Person-years remaining",
    "k": "Index k",
    "p_score": "P-score",
    "healthy_share": "Share of remaining life in health",
    "excess": "Excess deaths",
    "dependency_young": "Young-age dependency ratio",
    "dependency_old": "Old-age dependency ratio",
    "dependency_total": "Total dependency ratio",
}
_EXPECTANCIES = {
    "ex": "Life expectancy",
    "healthy_ex": "Healthy life expectancy",
    "unhealthy_ex": "Life expectancy in ill health",
}
_METHOD_NAMES = {
    "nuts": "NUTS",
    "laplace": "Laplace approximation",
    "laplace and nuts": "Laplace approximation, or NUTS where it failed its checks",
    "pymc": "the author's own sampling in PyMC",
}


class Group(NamedTuple):
    """One population: its name, its label on each dimension, the codes behind its name, its sex."""

    name: str
    labels: dict[str, Any]
    codes: str = ""
    sex: Any = None

    def of(self, obj: Labelled) -> Labelled:
        """This population's part of anything."""
        return obj.sel({dim: label for dim, label in self.labels.items() if dim in obj.dims})


def label_name(dim: str, label: Any) -> str:
    """A label that can stand alone: 'Female', 'Oslo', but 'area 12'."""
    if dim == "sex" and label in _SEXES:
        return _SEXES[label]
    return label if isinstance(label, str) else f"{dim} {label}"


def in_a_sentence(name: str) -> str:
    """A sex loses its capital; a user's label stays as it is."""
    return name.lower() if name in _SEXES.values() else name


def groups_of(
    obj: xr.Dataset | xr.DataArray, *, also: tuple[str, ...] = (), but: tuple[str, ...] = ()
) -> list[Group]:
    """Every population, in the order of the data. A single one is named by its scalar labels."""
    cells = obj["median"] if isinstance(obj, xr.Dataset) and "median" in obj else obj
    dims = [str(d) for d in cells.dims if (d not in _NOT_GROUPS or d in also) and d not in but]
    if not dims:
        return [Group(fixed_labels(obj), {}, sex=one_sex(obj))]
    named = [dim for dim in dims if obj.sizes[dim] > 1] or dims
    sex, groups, names = one_sex(obj), [], {dim: names_of(obj, dim) for dim in named}
    for labels in itertools.product(*(obj[dim].to_numpy().tolist() for dim in dims)):
        where = dict(zip(dims, labels, strict=True))
        words = [
            str(where[d]) if d == "year" else names[d].get(where[d]) or label_name(d, where[d])
            for d in named
        ]
        codes = [str(where[d]) for d in named if where[d] in names[d]]
        groups.append(Group(", ".join(words), where, ", ".join(codes), where.get("sex", sex)))
    return groups


def one_sex(obj: xr.Dataset | xr.DataArray) -> Any:
    """The sex that all of it is of, or None."""
    return obj["sex"].item() if "sex" in obj.coords and obj["sex"].size == 1 else None


def fixed_labels(obj: xr.Dataset | xr.DataArray) -> str:
    """The labels that ``.sel`` left behind, such as 'Female'."""
    return ", ".join(member_names(obj, dim)[0] for dim in fixed_dims(obj) if dim not in _NOT_GROUPS)


def fixed_dims(obj: xr.Dataset | xr.DataArray) -> list[str]:
    """The scalar coordinates, but for those that name another."""
    scalars = [str(name) for name, coord in obj.coords.items() if not coord.ndim]
    return [name for name in scalars if name not in [f"{other}_name" for other in scalars]]


def member_names(obj: xr.Dataset | xr.DataArray, dim: str) -> list[str]:
    """What each label of a dimension is called."""
    names = names_of(obj, dim)
    return [names.get(each) or label_name(dim, each) for each in np.atleast_1d(obj[dim]).tolist()]


def with_place(title: str, source: Any, form: str = "{place}, {title}") -> str:
    """A title that names the one place which a result or some data are of, if that is known."""
    fit = source.fit if isinstance(source, Forecast) else source
    data = fit.data if isinstance(fit, Fit) else fit
    if not isinstance(data, xr.Dataset | xr.DataArray):
        return title
    names = place_of(data)
    told = names.get("region_name") or names.get("region")
    dim = next((dim for dim in ("region", "country") if dim in data.coords), None)
    places = [told] if dim is None else member_names(data, dim)
    if len(places) > 1 or not places[0] or str(places[0]) in title.split(", "):
        return title
    return form.format(place=places[0], title=title) if title else str(places[0])


def shared_title(obj: xr.Dataset | xr.DataArray, source: Any) -> str:
    """What every series in a figure shares, such as 'Denmark, Female, 2012'."""
    year = str(obj["year"].item()) if "year" in obj.coords and not obj["year"].ndim else ""
    obj = obj.squeeze([dim for dim in obj.dims if obj.sizes[dim] == 1 and dim in obj.coords])
    return with_place(", ".join(filter(None, [fixed_labels(obj), year])), source)


def with_limits(names: Collection[Any]) -> str | None:
    """The estimate that plain ``lower`` and ``upper`` belong to, as in Chiang's result."""
    if "median" in names or not {"lower", "upper"} <= set(names):
        return None
    return next((name for name in ("healthy_ex", "ex", "ratio") if name in names), None)


def selected(obj: Labelled, select: Selection, *, strict: bool = True) -> Labelled:
    """``obj.sel(select)``, by label or by name, with errors that list the choices."""
    for key, given in (select or {}).items():
        dim: str = key.removesuffix("_name") if key not in obj.dims and key in obj.coords else key
        wanted = by_name(obj, dim, given)
        if dim not in obj.dims and (not strict or (dim in obj.coords and obj[dim] == wanted)):
            continue
        check_choice("dimension", dim, [d for d in obj.dims if d not in ("level", "chain", "draw")])
        if not isinstance(wanted, slice):
            wanted = list(wanted) if isinstance(wanted, tuple | range) else wanted
            choices = [*names_of(obj, dim).values(), *obj[dim].to_numpy().tolist()]
            for label in np.atleast_1d(wanted).tolist():
                check_choice(dim, label, choices)
        obj = obj.sel({dim: wanted})
        if obj.sizes.get(dim) == 0:
            raise DataError(f"No {dim} lies in {wanted}.")
    return obj


def at_most(groups: list[Group], most: int) -> list[Group]:
    """Refuse more populations than one figure can show."""
    if len(groups) > most:
        raise DataError(
            f"This figure shows {most} at most, and there are {len(groups)} combinations of "
            f"{' and '.join(groups[0].labels)}. Choose with select={groups[0].labels!r}."
        )
    return groups


def age_labels(obj: xr.Dataset | xr.DataArray) -> list[str]:
    """Such as 0, 1-4, 90+."""
    ages = np.atleast_1d(obj["age"])
    widths = np.atleast_1d(obj["age_width"]) if "age_width" in obj.coords else np.ones(len(ages))
    return [age_label(age, width) for age, width in zip(ages, widths, strict=True)]


def age_middles(obj: xr.Dataset | xr.DataArray) -> Array:
    """Where each age group is drawn: the middle of its completed ages, or an open one's start."""
    if "age_width" not in obj.coords:
        return obj["age"].to_numpy()
    widths = obj["age_width"].to_numpy()
    return obj["age"].to_numpy() + np.where(np.isinf(widths), 0, (widths - 1) / 2)


def drawn_widths(obj: xr.Dataset | xr.DataArray) -> Array:
    """The widths of age groups, with an open one as wide as the one below it."""
    widths = obj["age_width"].to_numpy()
    return np.where(np.isinf(widths), widths[-2] if len(widths) > 1 else 1, widths)


def expectancy_name(age: int, kind: str = "ex") -> str:
    """'Life expectancy at birth', or at an age."""
    return f"{_EXPECTANCIES[kind]} at {'birth' if age == 0 else f'age {age}'}"


def in_words(name: str) -> str:
    """The name of a variable, for a reader."""
    known = _QUANTITIES.get(name) or _EXPECTANCIES.get(name)
    return known or name[:1].upper() + name[1:].replace("_", " ")


def quantity_name(values: xr.Dataset | xr.DataArray) -> str:
    """What an array, or the intervals of one, measures; with its age, if it has just one."""
    own = values.name if isinstance(values, xr.DataArray) else values.attrs.get("quantity")
    name = str(values.attrs.get("long_name") or own or "")
    one_age = "age" in values.coords and values["age"].size == 1
    if name in _EXPECTANCIES:
        whole = expectancy_name(values["age"].item(), name) if one_age else _EXPECTANCIES[name]
        return f"{whole} (years)"
    words = in_words(name)
    if not (words and one_age):
        return words
    # These hold for a group of ages; most others, such as an annuity, for an exact one.
    grouped = name in ("mx", "qx", "px", "ax", "dx", "Lx", "population", "deaths", "exposure")
    return f"{words} at age {age_labels(values)[0] if grouped else values['age'].item()}"


def span(values: Any) -> str:
    """The first and last of some years."""
    first, last = np.min(np.asarray(values)), np.max(np.asarray(values))
    return f"{first}" if first == last else f"{first}\N{EN DASH}{last}"


def method_name(method: str) -> str:
    """Such as 'NUTS'. A method that is not ours keeps its own name."""
    return _METHOD_NAMES.get(method, method)


def provenance(result: Fit | Forecast) -> str:
    """The model and the method, as far as the rates name them."""
    made = result.mx.attrs
    named = {"Model": made.get("model"), "Method": method_name(made.get("method", ""))}
    return " ".join(f"{what}: {name}." for what, name in named.items() if name)
