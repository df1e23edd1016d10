"""``bayesmort report``."""

from pathlib import Path

from bayesmort._errors import DataError
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say

_USUAL_HORIZON = 30


def report(
    fit: Path,
    /,
    *,
    out: Path | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    title: str | None = None,
) -> int:
    """Write the HTML report of a saved fit: one file, which works offline.

    Parameters
    ----------
    fit
        A saved fit, such as out/fit.nc.
    out
        The HTML file, or a folder for report.html. By default it goes beside the fit: report.html
        for fit.nc, and NAME.html for NAME.nc.
    horizon
        Years to forecast: 30 by default, if the model forecasts. 0 reports the fit alone.
    seed
        The seed of the forecast. By default the fit's own.
    title
        The heading of the page, such as the name of the country.
    """
    from bayesmort.models._catalogue import load
    from bayesmort.models._model import Model
    from bayesmort.report._page import write_report

    path = _destination(fit, out)
    if horizon is not None and horizon < 0:
        raise DataError(f"--horizon is a number of years, or 0 for no forecast; got {horizon}.")
    fitted = load(fit)
    if horizon is None:
        forecasts = getattr(type(fitted.model), "_extend", None) is not Model._extend
        horizon = _USUAL_HORIZON if forecasts else 0
    forecast = fitted.forecast(horizon, seed=seed) if horizon else None
    write_report(fitted, path, forecast=forecast, title=title)
    say(f"{fitted.diagnostics}\nWrote {path}.")
    return 0 if fitted.diagnostics.ok else FAILED_DIAGNOSTICS


def _destination(fit: Path, out: Path | None) -> Path:
    if out is None:
        out = fit.parent / ("report.html" if fit.stem == "fit" else f"{fit.stem}.html")
    elif out.is_dir() or not (out.suffix or out.exists()):
        out = out / "report.html"
    if out.suffix.lower() not in (".html", ".htm") or out.resolve() == fit.resolve():
        raise DataError(f"--out takes a folder or a new file ending in .html; got {out}.")
    return out
