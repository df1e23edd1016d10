"""The one look of every figure, applied without touching the user's matplotlib settings."""

import base64
import io
import os
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from PIL import Image

from bayesmort._errors import check_choice
from bayesmort._files import replacing
from bayesmort.report._labels import Group

INK, MUTED, GRID, ALARM = "#1c2430", "#59626e", "#e4e7eb", "#b3261e"
BLUE, ORANGE = "#0f4c81", "#d9680f"
# The text width of an A4 or letter page, in inches.
WIDTH = 6.5
HEIGHT = 3.9
FAILED = "DIAGNOSTICS FAILED: do not rely on these intervals"

_LARGE_PICTURE = 200_000
_TITLE: dict[str, Any] = {"x": 0.012, "ha": "left", "weight": "bold"}
_FONTS = ("Arial", "Liberation Sans", "DejaVu Sans")
_EAST_ASIAN_FONTS = ("Noto Sans CJK JP", "Hiragino Sans", "Microsoft YaHei", "Malgun Gothic")


class Look(NamedTuple):
    """A series differs from the next in hue, lightness, dash and marker, so grey print works."""

    colour: str
    dash: Any
    marker: str


LOOKS = (
    Look(BLUE, "-", "o"),
    Look(ORANGE, (0, (5, 1.4)), "s"),
    Look("#00876c", (0, (1.2, 1.2)), "^"),
    Look("#b5609a", (0, (5, 1.2, 1.2, 1.2)), "D"),
    Look("#3d9bd6", (0, (2.5, 1.2)), "v"),
    Look(INK, (0, (8, 2)), "P"),
)


_BY_SEX = {"male": LOOKS[0], "female": LOOKS[1], "total": LOOKS[2]}


def look_of(sex: Any) -> Look:
    """That of a curve which stands alone."""
    return _BY_SEX.get(sex, LOOKS[0])._replace(dash="-")


def looks_in_turn(count: int) -> list[Look]:
    """For series that are of no sex."""
    return [LOOKS[index % len(LOOKS)] for index in range(count)]


def looks(groups: Sequence[Group]) -> list[Look]:
    """A sex has the same colour in every figure. Dashes and markers tell its series apart."""
    if len(groups) == 1:
        return [look_of(groups[0].sex)]
    if not all(group.sex in _BY_SEX for group in groups):
        return looks_in_turn(len(groups))
    rests = [[label for dim, label in group.labels.items() if dim != "sex"] for group in groups]
    distinct = [rest for at, rest in enumerate(rests) if rest not in rests[:at]]
    if len(distinct) == 1:
        return [_BY_SEX[group.sex] for group in groups]
    colours = [_BY_SEX[group.sex].colour for group in groups]
    if len(set(colours)) == 1:
        colours = [_shade(colours[0], by) for by in np.linspace(0.4, -0.45, len(groups))]
    patterns = looks_in_turn(len(distinct))
    return [
        patterns[distinct.index(rest)]._replace(colour=colour)
        for rest, colour in zip(rests, colours, strict=True)
    ]


def _shade(colour: str, by: float) -> str:
    """Towards white, or below zero towards black."""
    red, green, blue = (1 - abs(by)) * np.array(to_rgb(colour)) + max(by, 0)
    return to_hex((red, green, blue))


@cache
def _settings() -> dict[str, Any]:
    installed = set(font_manager.get_font_names())
    return {
        "font.family": [name for name in _FONTS + _EAST_ASIAN_FONTS if name in installed],
        "font.size": 9,
        "text.color": INK,
        "text.usetex": False,
        "text.parse_math": True,
        "axes.facecolor": "white",
        "axes.edgecolor": MUTED,
        "axes.linewidth": 0.6,
        "axes.labelcolor": INK,
        "axes.labelsize": 9,
        "axes.titlesize": 9.5,
        "axes.titleweight": "bold",
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.spines.left": False,
        "axes.grid": True,
        "axes.grid.axis": "y",
        "axes.axisbelow": True,
        "axes.formatter.useoffset": False,
        "grid.color": GRID,
        "grid.linewidth": 0.6,
        "grid.linestyle": "-",
        "xtick.color": MUTED,
        "ytick.color": MUTED,
        "xtick.labelsize": 8.5,
        "ytick.labelsize": 8.5,
        "xtick.major.width": 0.6,
        "ytick.major.size": 0,
        "ytick.minor.size": 0,
        "legend.frameon": False,
        "legend.fontsize": 8,
        "hatch.linewidth": 0.5,
        "savefig.facecolor": "white",
        "savefig.bbox": "standard",
        # Journals refuse the default Type 3 fonts.
        "pdf.fonttype": 42,
        "svg.hashsalt": "bayesmort",
    }


def styled() -> AbstractContextManager[None]:
    """Our settings, for as long as the block runs."""
    return mpl.rc_context(_settings())  # type: ignore[arg-type]


def blank_figure(width: float, height: float, **options: Any) -> Figure:
    """A figure that pyplot does not know of, so that it needs no display and no closing."""
    return FigureCanvasAgg(Figure(**_figure_options(width, height) | options)).figure


def _figure_options(width: float, height: float) -> dict[str, Any]:
    layout = ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.07)
    return {"figsize": (width, height), "layout": layout, "facecolor": "white"}


@contextmanager
def on_figure(figure: Figure | SubFigure | None, height: float) -> Iterator[Any]:
    """The given figure, or a new one that ``plt.show()`` and Jupyter will show."""
    if figure is None:
        from matplotlib import pyplot

        # Made outside our settings: starting a backend changes settings that must stay changed.
        figure = pyplot.figure(**_figure_options(WIDTH, height))
    with styled():
        yield figure


@contextmanager
def on_axes(ax: Axes | None, height: float = HEIGHT) -> Iterator[Axes]:
    """The given axes, or those of a new figure."""
    with on_figure(None if ax is None else ax.figure, height) as figure:
        yield figure.add_subplot() if ax is None else ax


def literal(text: Any) -> str:
    """Text that matplotlib will not read as mathematics."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text)).replace(
        "$", r"\$"
    )


def wrapped(text: Any, width: int, lines: int = 2) -> str:
    """A `literal` label that cannot squeeze the axes out of the figure."""
    rows = textwrap.wrap(str(text), width)
    return literal(
        "\n".join(rows[:lines]) + ("\N{HORIZONTAL ELLIPSIS}" if len(rows) > lines else "")
    )


def panels(figure: Figure | SubFigure, count: int, columns: int, **options: Any) -> list[Axes]:
    """A grid of axes with shared scales, whose last row may be short."""
    rows = -(-count // columns)
    grid = figure.subplots(rows, columns, sharex=True, squeeze=False, **options).ravel().tolist()
    for ax in grid[count:]:
        ax.remove()
    for ax in grid[:count][-columns:]:
        ax.tick_params(labelbottom=True)
    return grid[:count]


def plain_number(value: float, _: Any = None) -> str:
    """A tick label without an exponent."""
    return f"{value:,.10f}".rstrip("0").rstrip(".").replace("-", "\N{MINUS SIGN}")


def whole_ticks(axis: Any, most: int | str = "auto") -> None:
    """Ticks for years and ages."""
    axis.set_major_locator(ticker.MaxNLocator(most, integer=True, steps=[1, 2, 5, 10]))  # type: ignore[arg-type]


def round_ticks(axis: Any) -> None:
    """Ticks at steps of 1, 2 or 5, with thousands separated."""
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))
    if np.abs(axis.get_view_interval()).max() >= 10_000:
        axis.set_major_formatter(plain_number)


def log_ticks(ax: Axes) -> None:
    """Label a log scale of any span with plain numbers."""
    low, high = ax.get_ylim()
    if high / low < 4:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if high / low < 20 else (1, 2, 5) if high / low < 300 else (1,)
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=steps, numticks=12))
    ax.yaxis.set_major_formatter(plain_number)
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def mark_failed(ax: Axes) -> None:
    """Say inside the axes, where cropping cannot remove it, that the fit is not to be trusted."""
    ax.text(
        0.5,
        0.97,
        FAILED if ax.get_position().width > 0.5 else FAILED.partition(":")[0],
        transform=ax.transAxes,
        ha="center",
        va="top",
        color=ALARM,
        weight="bold",
        fontsize=8.5,
        bbox={"facecolor": "white", "edgecolor": ALARM, "linewidth": 0.8, "pad": 3},
        zorder=10,
        in_layout=False,
    )


def mark_figure_failed(figure: Figure | SubFigure, text: str = FAILED) -> None:
    """The same, above a figure of several panels and under any title that it has."""
    if text not in (title := figure.get_suptitle()):
        figure.suptitle(f"{title}\n{text}".strip(), color=ALARM, size=9.5, **_TITLE)


def title_figure(figure: Figure | SubFigure, title: str, *, failed: bool) -> None:
    """Say what all the panels share, unless the user has titled the figure; and any failure."""
    if title and not figure.get_suptitle():
        figure.suptitle(wrapped(title, 70), size=10.5, **_TITLE)
    if failed:
        mark_figure_failed(figure)


def png(figure: Figure) -> bytes:
    """A `blank_figure` at its own resolution, drawn once where `savefig` would draw it twice."""
    canvas: Any = figure.canvas
    with styled():
        canvas.draw()
    return _encoded(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"), figure.dpi)


def for_page(picture: bytes) -> str:
    """A PNG in base64. A large one is cut to 256 colours, which takes a third of the room."""
    if len(picture) > _LARGE_PICTURE:
        image = Image.open(io.BytesIO(picture)).convert("RGB")
        picture = _encoded(image.quantize(method=Image.Quantize.FASTOCTREE), None)
    return base64.b64encode(picture).decode()


def _encoded(image: Image.Image, dpi: float | None) -> bytes:
    picture = io.BytesIO()
    image.save(picture, "png", compress_level=4, dpi=dpi and (dpi, dpi))
    return picture.getvalue()


def save(
    figure: Axes | Figure | SubFigure, path: str | os.PathLike[str], *, dpi: int = 300
) -> None:
    """Write a figure as PNG, SVG or PDF, with its fonts embedded as journals ask.

    Parameters
    ----------
    figure
        What any of the plotting functions returns.
    path
        Its ending chooses the format.
    dpi
        Dots per inch, for PNG and for the cells of heat maps.
    """
    suffix = Path(path).suffix.lower()
    check_choice("figure format", suffix, (".png", ".svg", ".pdf"))
    undated = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}.get(suffix)
    whole: Any = figure.figure
    # Drawn in memory, since the PDF writer does not survive a failed write.
    picture = io.BytesIO()
    with styled():
        whole.figure.savefig(picture, format=suffix[1:], dpi=dpi, metadata=undated)
    with replacing(path) as partial:
        partial.write_bytes(picture.getvalue())
