"""``bayesmort improvement``."""

from bayesmort.cli import _quick_xarray  # noqa: F401

# isort: split
from pathlib import Path

from bayesmort.cli._flags import DataFlags
from bayesmort.cli._mortality import USUAL_DRAWS, conclude, open_source
from bayesmort.data._place import with_place_of
from bayesmort.results._tables import flat_table, print_csv
from bayesmort.workflows._pensions import central_scale
from bayesmort.workflows.recipes._options import NO_OPTIONS


def improvement(
    *files: Path,
    until: int | None = None,
    smoothing: float = 1.0,
    plot: Path | None = None,
    data: DataFlags = NO_OPTIONS,
) -> int:
    """The yearly fall in q, smoothed, as CSV with a row for each age and a column for each year.

    Parameters
    ----------
    files
        Data files, or a saved fit or forecast, whose median rates are used.
    until
        The last year. A fit is forecast to it.
    smoothing
        Above 1 is smoother than usual, and 0 is no smoothing.
    plot
        Draw the scale as a heat map in this PNG, SVG or PDF file.
    """
    source = open_source(files, data, USUAL_DRAWS)
    scale = central_scale(source, until, smoothing)
    if plot is not None:
        from bayesmort.report.figures import _lexis
        from bayesmort.report.figures.drawing import _style

        named = with_place_of(scale, source.data)
        figure = _lexis.improvement(named, figure=_style.blank_figure(_style.WIDTH, 4.6))
        if source.failed:
            _style.mark_figure_failed(figure)
        _style.save(figure, plot)
    table = flat_table(scale.drop_vars("age_width").to_dataset(dim="year"))
    print_csv(table)
    return conclude(source, "The scale is")
