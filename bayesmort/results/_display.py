"""How models, fits and forecasts look in Jupyter."""

from collections.abc import Mapping
from html import escape
from typing import Any

from bayesmort.results._diagnostics import Diagnostics

_CELL = "text-align:left;vertical-align:top;white-space:pre-line"


def summary_html(
    title: str, rows: Mapping[str, Any], diagnostics: Diagnostics | None = None
) -> str:
    """A titled table of facts. Failed diagnostics come first, in red."""
    alert = ""
    if diagnostics is not None and diagnostics.ok:
        rows = {**rows, "Diagnostics": diagnostics}
    elif diagnostics is not None:
        style = f"{_CELL};border-left:4px solid #b3261e;padding-left:.6em"
        alert = f'<p role="alert" style="{style}">{escape(str(diagnostics))}</p>'
    body = "".join(
        f'<tr><th style="{_CELL}">{escape(name)}</th>'
        f'<td style="{_CELL}">{escape(str(value))}</td></tr>'
        for name, value in rows.items()
    )
    return f"<div><p><strong>{escape(title)}</strong></p>{alert}<table>{body}</table></div>"


def model_html(specification: Mapping[str, Any], docstring: str) -> str:
    """A model's purpose and options."""
    options = dict(specification)
    name, priors = options.pop("name"), options.pop("priors")
    rows = {key: _shortened(value) for key, value in options.items()}
    rows |= {f"prior of {key}": _shortened(prior) for key, prior in priors.items()}
    rows |= {} if priors else {"priors": "defaults"}
    return summary_html(name, {"Model": docstring.partition("\n")[0], **rows})


def _shortened(value: Any) -> str:
    text = str(value)
    return text if len(text) <= 120 else f"{text[:117]}..."
