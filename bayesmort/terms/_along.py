"""What a process is, once it is laid along an axis: a basis, prior rows, and a next step.

An effect's prior has one block of rows for each way of taking a `Piece` from each of its axes: the
Kronecker product of those pieces. So no class is needed for any pair of processes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from scipy import sparse

from bayesmort._errors import DataError
from bayesmort._types import Array
from bayesmort.inference._problem import Power
from bayesmort.terms._axes import Axis, Positions

if TYPE_CHECKING:
    from bayesmort.terms._effects import Effect

Matrix = Any  # Dense or sparse.
Powers = tuple[Power, ...]
Kind = Literal["estimated", "named", "known"]


class Part(NamedTuple):
    """Rows that are multiplied by powers of hyperparameters, or that act on another effect."""

    rows: Matrix
    powers: Powers = ()
    of: "Effect | None" = None


@dataclass(frozen=True, eq=False)
class Piece:
    """``rows @ unknowns + the other parts ~ Normal(mean, sd scale)``, row by row.

    The scale is a hyperparameter if the kind is ``"estimated"``, and 1 if ``"known"``. A
    ``"named"`` piece has a `Prior` that the user may replace. Either is called after the effect
    and the `role`. `typical` and `unit` set only the size of default priors. A power names one of
    `Along.hypers` or, as ``sd:ROLE``, the scale of another piece. A fit has the value of a named
    piece of one row that is `kept`.
    """

    rows: Matrix
    role: str = ""
    kind: Kind = "estimated"
    sd: Array | float = 1.0
    mean: float = 0.0
    others: Sequence[Part] = ()
    stretch: Powers = ()
    nu: float | None = None
    rank: int | None = None
    typical: float = 1.0
    unit: float = 1.0
    kept: bool = False

    def through(self, matrix: Matrix) -> "Piece":
        """The same piece, for unknowns that `matrix` turns into the present ones."""
        others = [
            part if part.of else part._replace(rows=part.rows @ matrix) for part in self.others
        ]
        return replace(self, rows=self.rows @ matrix, others=others)


class Step(NamedTuple):
    """A recurrence in time: ``sum of taps . (x(t), x(t - 1), ...) = drivers + noise``.

    Each part's `rows` are its taps; the first part's begin with 1, and the others' with 0. A driver
    has one weight, for its value at ``t - 1``, or its only value if it does not vary over time.
    """

    parts: Sequence[Part]
    noise: Piece

    @property
    def lags(self) -> int:
        return max(len(part.rows) for part in self.parts if not part.of) - 1

    def piece(self, axis: Axis, count: int, times: Sequence[int] | None = None) -> Piece:
        """The recurrence as prior rows: at these `times`, or all that have their lags."""
        at = np.arange(self.lags, count) if times is None else np.array(times, int)
        identity = np.eye(count)

        def rows(part: Part) -> Matrix:
            if not part.of:
                return sum(tap * identity[at - lag] for lag, tap in enumerate(part.rows))
            values = identity[at - 1] if axis in part.of.axes else np.ones((len(at), 1))
            return -part.rows[0] * values

        first, *others = (part._replace(rows=rows(part)) for part in self.parts)
        return replace(self.noise, rows=first.rows, others=others)


class Site(NamedTuple):
    """Where a process is laid. `constant` gives the effect that has only the other axes."""

    name: str
    axis: Axis
    positions: Positions
    constant: Callable[[str], "Effect"]

    def ordered(self, process: "Process") -> Array:
        """The positions as numbers."""
        if self.positions.at is None:
            raise DataError(
                f"The members of {self.axis.dim!r} have no order, so {self.name} cannot follow "
                f"{type(process).__name__} over them. Use Fixed, IID, ICAR or BYM2."
            )
        return self.positions.at


class Process(ABC):
    """The prior of an effect along one axis. Public ones are frozen dataclasses of plain values."""

    @abstractmethod
    def along(self, site: Site) -> "Along":
        """Lay the process along the site's axis."""


@dataclass(frozen=True, eq=False)
class Along(Process):
    """A process on its axis. A built-in model may state one directly.

    The effect's values are ``basis(positions) @ free @ unknowns``, and the pieces act on the
    unknowns. The coefficients, ``free @ unknowns``, are what a fit keeps. Without a `basis` there
    is one for each position; with one they lie along `dim`, which a single coefficient does
    without. `hypers` gives the kind of each hyperparameter that is not a scale.
    """

    pieces: Sequence[Piece]
    words: str
    basis: Callable[[Positions], Array] | None = None
    dim: str | None = None
    labels: Array | None = None
    free: Matrix | None = None
    hypers: Mapping[str, str] = field(default_factory=dict)
    step: Step | None = None

    def along(self, site: Site) -> "Along":
        return self

    @property
    def unknowns(self) -> int:
        return self.pieces[0].rows.shape[1]

    @property
    def coefficients(self) -> int:
        return self.unknowns if self.free is None else self.free.shape[0]

    @property
    def has_level(self) -> bool:
        """Whether only a vague prior holds the level of an otherwise tied-together effect."""
        return any(piece.role == "level" for piece in self.pieces)

    def centred(self) -> "Along":
        """With coefficients that sum to zero."""
        if self.free is not None:
            return self
        if self.hypers and not self.has_level:
            raise DataError(
                "An autoregression or a correlated effect already has mean zero, so it cannot be "
                "centred or be a loading. Use Fixed, IID, RandomWalk or Spline."
            )
        free = zero_sum(self.unknowns)
        pieces = [piece.through(free) for piece in self.pieces if piece.role != "level"]
        if not self.has_level and len(pieces) == 1:
            pieces = [replace(pieces[0], rank=free.shape[1])]
        return replace(self, pieces=pieces, free=free)


def zero_sum(size: int) -> sparse.csr_array:
    """A sparse basis, `size` by ``size - 1``, of the vectors that sum to zero."""
    return sparse.csr_array(identity(size)[:, :-1] - identity(size)[:, 1:])


def identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")
