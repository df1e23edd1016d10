"""A short report, for results that are no fit: what was done, figures, and one table."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayesmort.report._labels import in_words
from bayesmort.report._printed import printed
from bayesmort.report.figures.drawing import _style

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
    level: float | None = None,
) -> None:
    """Write each figure as a PNG file of its name, and one page that holds them all.

    `level` is that of any columns ``lower`` and ``upper``.
    """
    pictures = {}
    for name, figure in figures.items():
        _style.save(figure, folder / name, dpi=200)
        pictures[name] = _style.for_page((folder / name).read_bytes())
    loader = PackageLoader("bayesmort.report", "assets")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    labels = [name for name in table if table[name].dtype.kind != "f"]
    if "quantity" in labels:
        table = table.assign(quantity=table["quantity"].astype(str).map(in_words))
    page = templates.get_template("brief.html").render(
        title=title,
        failed="" if ok else _style.FAILED,
        paragraphs=list(filter(None, paragraphs)),
        pictures=pictures,
        table=printed(table.head(_MOST_ROWS), labels=labels, level=level, separator=","),
        left_out=max(len(table) - _MOST_ROWS, 0),
    )
    (folder / REPORT).write_text(page, encoding="utf-8")
