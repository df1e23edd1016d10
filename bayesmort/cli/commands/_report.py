"""``bayesmort report``."""

from pathlib import Path

from bayesmort._errors import DataError
from bayesmort.cli._console import FAILED_DIAGNOSTICS, say
from bayesmort.workflows._saved import description, forecast_as_recorded, recorded_forecast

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
        A saved fit, such as out/fit.nc, or its folder.
    out
        The HTML file, or a folder for report.html. By default it goes beside the fit: report.html
        for fit.nc, and NAME.html for NAME.nc. Another forecast than that of the tables there gets
        a name of its own, such as report-2050.html.
    horizon
        Years to forecast; 0 reports the fit alone. By default as in the recipe beside the fit, or
        else 30 if the model forecasts.
    seed
        The seed of the forecast. By default the fit's own.
    title
        The heading of the page, such as the name of the country.
    """
    from bayesmort.evaluation._forecasters import can_forecast
    from bayesmort.models._loading import load
    from bayesmort.report.page._page import write_report

    fit = fit / "fit.nc" if fit.is_dir() else fit
    path = _destination(fit, out)
    if horizon is not None and horizon < 0:
        raise DataError(f"--horizon is a number of years, or 0 for no forecast; got {horizon}.")
    fitted = load(fit)
    recorded = recorded_forecast(fit, fitted)[0]
    if horizon is None:
        horizon = recorded or _USUAL_HORIZON * can_forecast(fitted.model)
    reseeded = seed not in (None, fitted.seed)
    if out is None and recorded and (horizon != recorded or reseeded):
        last = fitted.data["year"].max().item() + horizon
        path = path.with_stem(f"report-{last}" + f"-seed-{seed}" * reseeded)
    forecast = forecast_as_recorded(fit, fitted, horizon, seed) if horizon else None
    done = "Replaced" if path.exists() else "Wrote"
    try:
        write_report(fitted, path, forecast=forecast, title=title)
    except OSError as error:
        raise DataError(f"Cannot write {path} ({error.strerror}). Give another --out.") from error
    say(f"{description(fitted)}.\n{fitted.diagnostics}\n{done} {path}.")
    return 0 if fitted.diagnostics.ok else FAILED_DIAGNOSTICS


def _destination(fit: Path, out: Path | None) -> Path:
    if out is None:
        out = fit.parent / ("report.html" if fit.stem == "fit" else f"{fit.stem}.html")
    elif out.is_dir() or not (out.suffix or out.exists()):
        out = out / "report.html"
    if out.suffix.lower() not in (".html", ".htm") or out.resolve() == fit.resolve():
        raise DataError(f"--out takes a folder or a new file ending in .html; got {out}.")
    return out
