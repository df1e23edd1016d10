"""The HTML report."""

import base64
import io
import os
from html import escape

from bayesmort._files import replacing
from bayesmort.report import _labels, _style
from bayesmort.report._headline import headline_figure
from bayesmort.results._fit import Fit
from bayesmort.results._forecast import Forecast


def write_report(
    fit: Fit, path: str | os.PathLike[str], *, forecast: Forecast | None = None
) -> None:
    """Write one self-contained HTML page."""
    picture = io.BytesIO()
    with _style.styled():
        headline_figure(fit, forecast).savefig(picture, format="png", dpi=130)
    texts = (str(fit.diagnostics), _labels.provenance(fit), fit.model._methods(fit.data)[0])
    page = (
        '<!doctype html><meta charset="utf-8"><title>Mortality report</title>'
        + "".join(f"<p>{escape(text)}</p>" for text in texts)
        + f'<img alt="" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">'
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8")
