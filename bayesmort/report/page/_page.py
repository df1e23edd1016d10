"""The HTML report."""

import base64
import os

from jinja2 import Environment, PackageLoader, StrictUndefined

from bayesmort._errors import DataError
from bayesmort._files import replacing
from bayesmort.report import _labels, _summaries
from bayesmort.report.figures._headline import headline_png
from bayesmort.report.page import _findings, _methods
from bayesmort.report.page._payload import payload
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast


def write_report(
    fit: Fit | Forecast,
    path: str | os.PathLike[str],
    *,
    forecast: Forecast | None = None,
    title: str | None = None,
) -> None:
    """Write one HTML file that needs no network: findings, charts, tables, checks and methods.

    Parameters
    ----------
    fit
        Any fit. A forecast here stands for itself and its fit.
    path
        The file to write.
    forecast
        A forecast of this fit, to lead the report with.
    title
        Such as the name of the country.
    """
    fitted, own = _summaries.parts(fit)
    forecast = own if forecast is None else forecast
    if fitted is None or (forecast is not None and getattr(forecast, "fit", None) is not fitted):
        raise DataError(
            "A report needs a fit, and any forecast must come from that fit's forecast(). "
            "Other results can be shown with plot.fan and write_table."
        )
    measure = _findings.measure_of(fitted, forecast)
    paragraphs, references = _methods.methods(fitted, forecast)
    templates = Environment(
        loader=PackageLoader("bayesmort.report", "assets"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("report.html").render(
        title=title or ("Mortality estimates" if forecast is None else "Mortality forecast"),
        provenance=_labels.provenance(fitted),
        findings=_findings.findings(measure),
        context=_findings.context(measure, fitted, forecast),
        scenario=_methods.scenario(forecast),
        table=_findings.key_table(measure, fitted),
        diagnostics=fitted.diagnostics,
        checks=list(_methods.checks(fitted.diagnostics)),
        is_forecast=forecast is not None,
        paragraphs=paragraphs,
        references=references,
        record=_methods.record(fitted, forecast),
        data=payload(fitted, forecast),
        picture=base64.b64encode(headline_png(fitted, forecast)).decode(),
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
