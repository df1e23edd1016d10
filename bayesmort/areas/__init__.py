"""Small areas: what is known of them, their sums, their trends, and the inequality between them."""

from bayesmort.areas._aggregate import aggregate
from bayesmort.areas._inequality import effects, inequality
from bayesmort.areas._trends import trends
from bayesmort.data.areas._attach import attach

__all__ = ["aggregate", "attach", "effects", "inequality", "trends"]
