"""Figures, in one style that suits colour-blind readers and grey print.

A figure of one panel takes ``ax=`` and returns the Axes. One of several panels takes ``figure=``
and returns the Figure. Curves of several places get a panel each, and the first Axes is returned.
None changes matplotlib's settings.
"""

from bayesmort.report.figures._backtests import coverage, pit
from bayesmort.report.figures._decompositions import arriaga
from bayesmort.report.figures._excess import excess
from bayesmort.report.figures._fans import fan
from bayesmort.report.figures._health import healthy
from bayesmort.report.figures._lexis import improvement, residuals
from bayesmort.report.figures._maps import maps
from bayesmort.report.figures._parameters import parameters
from bayesmort.report.figures._portfolios import portfolio
from bayesmort.report.figures._pyramids import pyramid
from bayesmort.report.figures._rankings import ranking
from bayesmort.report.figures._schedules import schedule, survival
from bayesmort.report.figures.drawing._style import save

__all__ = [
    "arriaga",
    "coverage",
    "excess",
    "fan",
    "healthy",
    "improvement",
    "maps",
    "parameters",
    "pit",
    "portfolio",
    "pyramid",
    "ranking",
    "residuals",
    "save",
    "schedule",
    "survival",
]
