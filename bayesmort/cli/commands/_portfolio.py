"""``bayesmort portfolio``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from bayesmort._errors import DataError
from bayesmort.cli._basis import NO_BASIS, BasisFlags
from bayesmort.cli._console import say
from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, DrawFlags, open_source, print_results
from bayesmort.data.reading._selection import _pairs
from bayesmort.workflows import _pensions
from bayesmort.workflows.recipes._options import NO_OPTIONS


def portfolio(
    *files: Path,
    members: Annotated[Path, Parameter(name="--members")],
    member_column: tuple[str, ...] = (),
    date_format: str | None = None,
    year: int | None = None,
    cohort: bool | None = None,
    simulations: int | None = None,
    cash_flows: bool = False,
    by_member: bool = False,
    plot: Path | None = None,
    basis: BasisFlags = NO_BASIS,
    draws: DrawFlags = USUAL_DRAWS,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """A scheme's best estimate, its spread from trend and from luck, and its 99.5% point, as CSV.

    Parameters
    ----------
    files
        The mortality: data files, or a saved fit or forecast, which adds the risk of the trend.
    members
        A file with the columns age (or birth), amount and groups such as sex; and perhaps
        start_age, count, partner_age, partner_sex and partner_share.
    member_column
        Say what a column of the members holds, as ROLE=NAME. May be repeated.
    date_format
        Such as %d/%m/%Y, for dates of birth that are not written as 1950-12-31.
    year
        The valuation is on 1 January of this year: by default the last observed one.
    cohort
        Follow each cohort through the years ahead. By default, where there are any.
    simulations
        For mortality without draws; 4,000 by default.
    cash_flows
        Give the payments by year instead, with intervals.
    by_member
        Give each member's expected value instead, in the order of the rows.
    plot
        Draw the distribution and the cash flows in this PNG, SVG or PDF file.
    """
    interest = basis.discounting()
    if cash_flows and by_member:
        raise DataError("Choose either --cash-flows or --by-member.")
    # The seed and the levels are the lifetimes'. A fit is forecast with its own seed.
    given = open_source(files, data, replace(draws, seed=None, levels=()))
    source, year = _pensions.on_scale(given, basis.scale, basis.base_year, year)
    result = _pensions.portfolio(
        source,
        members,
        interest,
        year=year,
        cohort=cohort,
        columns={
            role: names[-1] for role, names in _pairs("--member-column", member_column).items()
        },
        date_format=date_format,
        simulations=simulations,
        seed=draws.seed,
        **basis.payments(),
    )
    say(f"The lifetimes were simulated with --seed {result.attrs['seed']}.")
    if plot is not None:
        from bayesmort.report.figures import _portfolios
        from bayesmort.report.figures.drawing import _style

        result.attrs |= {"diagnostics": "failed"} if given.failed else {}
        _style.save(
            _portfolios.portfolio(result, figure=_style.blank_figure(_style.WIDTH, 3.4)), plot
        )
    if cash_flows or by_member:
        shown = result[["cash_flow" if cash_flows else "member_value"]]
    else:
        shown = result[[name for name, values in result.items() if not values.ndim]]
    return print_results([shown], given, draws)
