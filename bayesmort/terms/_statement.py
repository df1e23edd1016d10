"""A sum of terms laid on one population's grid, and the rates that its coefficients give."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
import xarray as xr

from bayesmort._errors import DataError
from bayesmort._threads import in_threads, stretches
from bayesmort._types import Array
from bayesmort.data._limits import check_draws
from bayesmort.terms._axes import Grid
from bayesmort.terms._effects import Effect, Offset, Terms
from bayesmort.terms._laid import Laid

# About as many numbers as stay in the processor's cache.
_CACHED = 200_000


class Statement:
    """`effects` has every effect by name, each after those that its prior depends on.

    Effects are centred, or made loadings, where nothing else would fix their level or their unit.
    """

    def __init__(self, terms: Terms, grid: Grid) -> None:
        self.terms, self.grid = terms, grid
        self.effects: dict[str, Laid] = {}
        self.offsets = [term[0] for term in terms.summands if isinstance(term[0], Offset)]
        laid = [[self._lay(f) for f in term if isinstance(f, Effect)] for term in terms.summands]
        self.added = [term[0] for term in laid if len(term) == 1]
        # The loading comes first.
        self.products = [
            sorted(term, key=lambda each: each.time is not None) for term in laid if len(term) == 2
        ]
        # Effects over age come first, so that one of them carries the level of the rates.
        ordered = sorted(
            self.added, key=lambda each: "age" not in [a.dim for a in each.effect.axes]
        )
        self.carrier = next((each for each in ordered if each.sets_level_over(())), None)
        for place, each in enumerate(ordered):
            self._identify(each, ordered[:place], ())
        for loading, index in self.products:
            self._identify(index, ordered, loading.effect.axes)
            if loading.effect.centred is not False:
                loading.constant = 1.0
                self._centre(loading, loading.effect.axes[:1])

    def _lay(self, effect: Effect) -> Laid:
        if effect.name not in self.effects:
            laid = Laid(effect, self.grid)
            for parent in laid.parents:
                self._lay(parent)
            self.effects.setdefault(effect.name, laid)
        if self.effects[effect.name].effect != effect:
            raise DataError(f"Two different effects are called {effect.name!r}. Rename one.")
        return self.effects[effect.name]

    def _identify(self, laid: Laid, earlier: list[Laid], times: Collection) -> None:
        axes = laid.effect.axes
        if laid.effect.centred is not None:
            self._centre(laid, axes[:1] if laid.effect.centred else ())
            return
        for axis, along in zip(axes, list(laid.alongs), strict=True):
            others = {*axes, *times} - {axis}
            if along.has_level and any(each.sets_level_over(others) for each in earlier):
                self._centre(laid, [axis])

    def _centre(self, laid: Laid, axes: Collection) -> None:
        laid.centre(axes)
        for parent in laid.parents:
            self._centre(self.effects[parent.name], axes)

    def offset(self, grid: Grid) -> Array:
        """The known part of the predictor, which broadcasts against the grid."""
        total = np.zeros([1] * len(grid.dims))
        for each in self.offsets:
            total = total + grid.numbers(each.name).set_dims(grid.dims).to_numpy()
        return total

    def coefficients(self, posterior: xr.Dataset, names: Collection[str]) -> dict[str, Array]:
        """Draws of these effects, as (draw, the effect's axes)."""
        return {
            name: posterior[name]
            .variable.transpose("chain", "draw", *self.effects[name].coords)
            .to_numpy()
            .reshape(-1, *self.effects[name].shape)
            for name in names
        }

    @property
    def in_predictor(self) -> list[str]:
        """The effects that the rates depend on directly."""
        laid = [*self.added, *(each for pair in self.products for each in pair)]
        return list(dict.fromkeys(each.name for each in laid))

    def rates(
        self,
        draws: Mapping[str, Array],
        link: Callable[[Array], Array],
        grid: Grid,
        times: Mapping[str, Array] | None = None,
    ) -> Array:
        """`link` of the predictor, by draw and cell. `times` relabels extended effects."""
        values = {
            name: self.effects[name].evaluator(grid, (times or {}).get(name))
            for name in self.in_predictor
        }
        count, cells = len(draws[self.in_predictor[0]]), math.prod(grid.sizes.values())
        check_draws(count, cells)
        rates, offset = np.empty((count, *grid.sizes.values())), self.offset(grid)

        def fill(some: slice) -> None:
            now = {name: evaluate(draws[name][some]) for name, evaluate in values.items()}
            terms = [now[each.name] for each in self.added]
            terms += [now[left.name] * now[right.name] for left, right in self.products]
            link(_summed([offset, *terms] if self.offsets else terms, rates[some]))

        in_threads(fill, stretches(count, _CACHED // cells), rates.size)
        return rates

    def words(self, called: Mapping[str, str] | None = None) -> str:
        """A sentence on each effect, under its name or what it is `called`."""
        sentences = []
        for name in self.in_predictor:
            laid = self.effects[name]
            clauses = [along.words for along in laid.alongs if along.words] or ["was one number"]
            if laid.constant and laid.centred:
                clauses.append("averaged 1")
            elif laid.centred:
                clauses.append("summed to zero")
            listed = ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))
            sentences.append(f"The {called[name] if called else f'term {name}'} {listed}.")
        return " ".join(sentences)


def _summed(terms: list[Array], out: Array) -> Array:
    """Terms of one shape are added together first, so that few additions span all the cells."""
    by_shape: dict[tuple[int, ...], Array] = {}
    for term in terms:
        by_shape[term.shape] = by_shape[term.shape] + term if term.shape in by_shape else term
    first, *others = by_shape.values()
    np.add(first, others.pop(0) if others else 0, out=out)
    for term in others:
        out += term
    return out
