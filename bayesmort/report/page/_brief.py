"""A short report, for results that are no fit: what was done, figures, and one table."""

import base64
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayesmort.report.figures import _style

REPORT = "report.html"
_MOST_ROWS = 200


def write_brief(
    folder: Path,
    title: str,
    paragraphs: Sequence[str],
    figures: Mapping[str, Figure],
    table: pd.DataFrame,
    *,
    ok: bool,
) -> None:
    """Write each figure as a PNG file of its name, and one page that holds them all."""
    pictures = {}
    for name, figure in figures.items():
        _style.save(figure, folder / name, dpi=200)
        pictures[name] = base64.b64encode((folder / name).read_bytes()).decode()
    loader = PackageLoader("bayesmort.report", "assets")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    page = templates.get_template("brief.html").render(
        title=title,
        failed="" if ok else _style.FAILED,
        paragraphs=list(filter(None, paragraphs)),
        pictures=pictures,
        headings=[str(name).replace("_", " ") for name in table],
        rows=[list(map(_shown, row)) for row in table.head(_MOST_ROWS).itertuples(index=False)],
        left_out=max(len(table) - _MOST_ROWS, 0),
    )
    (folder / REPORT).write_text(page, encoding="utf-8")


def _shown(cell: object) -> str:
    if pd.isna(cell):
        return ""
    if not isinstance(cell, float):
        return str(cell)
    return f"{cell:z,.{0 if abs(cell) >= 200 else 3 if abs(cell) < 2 else 2}f}"
