"""``bayesmort report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayesmort._errors import DataError
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say

if TYPE_CHECKING:
    from bayesmort.results._fit import Fit
    from bayesmort.results._forecast import Forecast


def report(
    fit: Path,
    /,
    *,
    out: Path | None = None,
    horizon: int | None = None,
    until: int | None = None,
    seed: int | None = None,
    scenario: bool = True,
    title: str | None = None,
    backtest: bool = False,
) -> int:
    """Write the HTML report of a saved fit or forecast: one file, which works offline.

    Parameters
    ----------
    fit
        A saved fit, such as out/fit.nc, or its folder; or a saved forecast.
    out
        The HTML file, or a folder for report.html. By default it goes beside the fit: report.html
        for fit.nc, and NAME.html for NAME.nc. Among a command's results, any other report than
        theirs gets a name of its own, such as report-2050.html.
    horizon
        Years to forecast; 0 reports the fit alone. By default as many as when it was saved, or else
        30 if the model forecasts.
    until
        Instead of --horizon, the last year to forecast.
    seed
        The seed of the forecast. By default the fit's own.
    scenario
        Forecast a fit with the shocks or jump-off of the command that saved it.
    title
        The heading of the page, such as the name of the country.
    backtest
        Add a track record: fit the model to earlier years of its data, and score its forecasts.
    """
    from bayesmort.report.page._page import write_report
    from bayesmort.workflows._outputs import BACKTEST, written_in
    from bayesmort.workflows._saved import FIT, description, open_saved, to_report

    fit = fit / FIT if fit.is_dir() else fit
    path = _destination(fit, out)
    shown = to_report(open_saved(fit, seed=seed, scenario=scenario), horizon, until)
    if path != out and path.stem == "report" and written_in(path.parent)[0]:
        # The folder's own report.html is replaced only by the same report.
        own = fit.resolve() == (path.parent / FIT).resolve()
        marks = _differences(shown, scenario) if own else [fit.resolve().parent.name]
        if backtest != (BACKTEST in written_in(path.parent)[1]):
            marks.append("backtest" if backtest else "no-backtest")
        path = path.with_stem("-".join(["report", *marks]))
    done = "Replaced" if path.exists() else "Wrote"
    try:
        write_report(shown, path, title=title, backtest=backtest)
    except OSError as error:
        raise DataError(f"Cannot write {path} ({error.strerror}). Give another --out.") from error
    say(f"{description(shown)}.\n{shown.diagnostics}\n{done} {path}.")
    return 0 if shown.diagnostics.ok else FAILED_DIAGNOSTICS


def _destination(fit: Path, out: Path | None) -> Path:
    if out is None:
        out = fit.parent / ("report.html" if fit.stem == "fit" else f"{fit.stem}.html")
    elif out.is_dir() or not (out.suffix or out.exists()):
        out = out / "report.html"
    if out.suffix.lower() not in (".html", ".htm") or out.resolve() == fit.resolve():
        raise DataError(f"--out takes a folder or a new file ending in .html; got {out}.")
    return out


def _differences(shown: "Fit | Forecast", scenario: bool) -> list[str]:
    """Words for a file name, where the forecast is not the one that was written with the fit."""
    fit: Any = getattr(shown, "fit", shown)
    if not hasattr(shown, "options"):
        return [str(fit.data["year"].max().item())] if fit.forecast_arguments else []
    words = [] if scenario else ["no-scenario"]
    if shown.seed != fit.seed:
        words += ["seed", str(shown.seed)]
    if words or shown.mx.sizes["year"] != fit.forecast_arguments.get("horizon"):
        return [str(shown.mx["year"].item(-1)), *words]
    return []
