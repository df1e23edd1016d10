"""``bayesmort decompose``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path
from typing import Annotated, Literal

import xarray as xr
from cyclopts import Parameter

from bayesmort import demography
from bayesmort._errors import DataError, check_choice
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.data import regroup
from bayesmort.data._schema import group_dims, with_age_width
from bayesmort.data.reading._selection import DataOptions, select_data
from bayesmort.workflows._source import Source
from bayesmort.workflows.recipes._options import NO_OPTIONS


def decompose(
    *files: Path,
    start: Annotated[str, Parameter(name="--from")],
    end: Annotated[str, Parameter(name="--to")],
    year: tuple[int, ...] = (),
    method: Literal["arriaga", "kitagawa"] = "arriaga",
    symmetric: bool = False,
    by_cause: bool = False,
    causes: str | None = None,
    total: bool = False,
    resample: int | None = None,
    figure: Path | None = None,
    draws: DrawFlags = USUAL_DRAWS,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """Split a gap in life expectancy or in crude death rates by age, as CSV on standard output.

    Parameters
    ----------
    files
        Data files, or a saved fit or forecast, which gives intervals.
    start
        One side of the gap: a year, a member of a group such as male, or GROUP=VALUE.
    end
        The other side. The gap is --to less --from. A fit is forecast to a future year.
    year
        When groups are compared, keep this year. May be repeated.
    method
        arriaga splits life expectancy; kitagawa splits the crude rate into rates and age mix.
    symmetric
        Average Arriaga's parts over both directions.
    by_cause
        Split each age's part by cause of death.
    causes
        Group the causes first: chapters, of ICD-10, or the number of largest causes to keep.
    total
        Sum over ages.
    resample
        For counts, give intervals from this many draws of the deaths, such as 1000.
    figure
        Also draw Arriaga's parts in this PNG, SVG or PDF file: by cause with --by-cause --total.
    """
    source = open_source(files, data, draws if resample is None else USUAL_DRAWS)
    by_cause = by_cause or causes is not None
    (dim, first), (other, second) = _side(start, source.data), _side(end, source.data)
    if dim != other:
        raise DataError(f"--from is a {dim} and --to a {other}; they must be of one kind.")
    if method == "kitagawa" and (symmetric or by_cause or figure):
        raise DataError("--symmetric, --by-cause and --figure belong to --method arriaga.")
    if by_cause and "cause" not in source.data.dims:
        raise DataError("--by-cause needs deaths by cause, and these data have no causes.")
    if resample is not None and source.drawn is not None:
        raise DataError("--resample is for counts. A saved fit has its own draws.")
    if figure is not None and dim != "year" and len(set(year) or source.years) > 1:
        raise DataError("A figure shows one year. Choose it with --year.")
    if causes is not None:
        groups = int(causes) if causes.isdecimal() else causes
        source.data = demography.group_causes(source.data, groups)

    def split(*sides: xr.Dataset) -> xr.Dataset:
        if resample is not None:
            sides = tuple(demography.resample(one, resample, seed=draws.seed or 0) for one in sides)
        if method == "kitagawa":
            parts = demography.kitagawa(*(_with_exposure(side, source) for side in sides))
        else:
            parts = demography.arriaga(*sides, symmetric=symmetric)
            if figure is not None:
                _draw(parts if by_cause else parts[["total"]], by_cause and total, figure, source)
            parts = parts[["by_cause"] if by_cause else ["direct", "indirect", "total"]]
        return parts.sum("age", skipna=False) if total else parts

    if dim == "year":
        if year:
            raise DataError("--year does not apply when two years are compared.")
        # The later year first, so that one forecast serves both.
        years = sorted({int(first), int(second)}, reverse=True)
        rates = {one: next(iter(source.in_years([one]))) for one in years}
        results = iter([split(rates[int(first)], rates[int(second)])])
    else:
        sides = [DataOptions(select=(f"{dim}={member}",)) for member in (first, second)]
        results = (
            split(*(select_data(rates, side) for side in sides)) for rates in source.in_years(year)
        )
    return print_results(results, source, draws, label="component")


def _draw(parts: xr.Dataset, by_cause: bool, path: Path, source: Source) -> None:
    from bayesmort.report.figures._decompositions import write_arriaga

    write_arriaga(parts, path, by="cause" if by_cause else "age", ok=not source.failed)


def _side(text: str, data: xr.Dataset) -> tuple[str, str]:
    """The dimension and the member that one side of the comparison names."""
    dims = [dim for dim in (*group_dims(data), "year") if dim in data.dims and dim != "cause"]
    dim, equals, member = (part.strip() for part in text.rpartition("="))
    if not equals:
        members = {
            str(label): str(coord.dims[0])
            for coord in data.coords.values()
            if coord.ndim == 1 and coord.dims[0] in dims
            for label in coord.to_numpy()
        }
        if member not in members and not (member.isdecimal() and "year" in dims):
            groups = [name for name in members if members[name] != "year"]
            check_choice("year or group", member, [*groups, "a year"] if "year" in dims else groups)
        dim = members.get(member, "year")
    check_choice("group", dim, dims)
    if dim == "year" and not member.isdecimal():
        raise DataError(f"A year is a whole number, not {member!r}.")
    return dim, member


def _with_exposure(rates: xr.Dataset, source: Source) -> xr.Dataset:
    """Give a fit's draws the age structure of the data that it was fitted to."""
    if source.drawn is None:
        return rates
    if "exposure" not in source.data:
        raise DataError("Kitagawa's method needs the population by age. Use --method arriaga.")
    if "year" in rates.dims and rates["year"].item() not in source.data["year"]:
        raise DataError(
            f"Kitagawa's method needs the population by age, which the fit lacks for "
            f"{rates['year'].item()}. Compare fitted years, or use --method arriaga."
        )
    # A fit's ages may be finer than the data's, start later, and reach further.
    exposure = with_age_width(source.data)["exposure"].sel(age=slice(rates["age"].item(0), None))
    ages = exposure["age"].to_numpy()
    rates = rates.isel(age=rates["age"] < ages[-1] + exposure["age_width"].item(-1))
    rates = regroup(rates, ages=ages.tolist())
    return rates.assign(exposure=exposure.reindex_like(rates))
