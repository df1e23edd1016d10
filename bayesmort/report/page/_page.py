"""The HTML report."""

import os

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesmort._errors import DataError
from bayesmort._files import replacing
from bayesmort.evaluation._result import Backtest
from bayesmort.report import _labels, _summaries
from bayesmort.report.figures._headline import headline_png
from bayesmort.report.figures._maps import maps_png
from bayesmort.report.figures.drawing._style import for_page
from bayesmort.report.page import _checks, _findings, _methods
from bayesmort.report.page._area_tables import area_tables
from bayesmort.report.page._payload import payload
from bayesmort.report.page._residuals import residual_map
from bayesmort.report.page._track_record import own_backtest, track_record
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast


def write_report(
    fit: Fit | Forecast,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    title: str | None = None,
    backtest: bool | Backtest = False,
) -> None:
    """Write one HTML file that needs no network: findings, charts, tables, checks and methods.

    Parameters
    ----------
    fit
        Any fit or forecast. A forecast stands for itself and its fit, if it has one.
    path
        The file to write.
    forecast
        A forecast of this fit, to lead the report with.
    title
        By default it names the place, where the data are of one and say which.
    backtest
        Whether to add a track record: the model is fitted three more times, to earlier years of its
        data, and scored on the later ones. Or your own `bayesmort.backtest` of this model and data.
    """
    own = _summaries.parts(fit)[1]
    if forecast is not None and forecast is not own:
        _check_pair(_summaries.fit_behind(fit), forecast)
    result = fit if forecast is None else forecast
    fitted, forecast = _summaries.parts(result)
    backtest = own_backtest(result) if backtest is True else backtest
    track = track_record(result, backtest) if backtest else None
    measure = _findings.measure_of(fitted, forecast)
    paragraphs, references = _methods.methods(result)
    templates = Environment(
        loader=PackageLoader("bayesmort.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    usual_title = "Mortality estimates" if forecast is None else "Mortality forecast"
    page = templates.get_template("report.html").render(
        title=title or _labels.with_place(usual_title, result, "{title}: {place}"),
        provenance=_labels.provenance(result),
        findings=_findings.findings(measure),
        context=_findings.context(measure, fitted, forecast),
        weights=result.diagnostics._weights,
        scenario=_methods.scenario(forecast),
        table=_findings.key_table(measure, fitted),
        diagnostics=result.diagnostics,
        checks=list(_checks.checks(result.diagnostics)),
        is_forecast=forecast is not None,
        paragraphs=paragraphs,
        references=references,
        record=_methods.record(result),
        data=payload(fitted, forecast),
        residuals=residual_map(fitted),
        track=track,
        maps=for_page(maps_png(result) or b""),
        area_tables=area_tables(result),
        picture=for_page(headline_png(result)),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")


def _check_pair(fit: Fit | None, forecast: Forecast) -> None:
    """A loaded forecast has a copy of its fit, so the draws decide."""
    own = getattr(forecast, "fit", None)
    if fit is None or own is None or not (own is fit or own.posterior.equals(fit.posterior)):
        raise DataError(
            "With a fit, any forecast must come from that fit's forecast(). Give another forecast "
            "alone; Forecast.from_rates makes one of any draws of rates."
        )
