"""Factorising the curvature at several points at once."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from bayesmort._threads import in_threads
from bayesmort.inference._density import Density
from bayesmort.inference.factors._blocks import BlockLayout

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")

# Each thread holds a factor of its own.
_MOST_STORED = 20_000_000


def at_each(
    density: Density, function: Callable[[_Item], _Value], items: Sequence[_Item]
) -> list[_Value]:
    """`function` of each item, on threads if it can factorise without changing the density.

    That rules out a Jacobian or prior rows that vary, since `Outer` takes their values in.
    """
    predictor, layout = density.problem.predictor, density.layout
    linear = not predictor.products and predictor.mixture is None and predictor.logistic is None
    fixed = linear and not density.prior.varying and isinstance(layout, BlockLayout)
    shared = fixed and layout.stored <= _MOST_STORED
    return in_threads(function, items, len(items) * layout.stored if shared else 0)
