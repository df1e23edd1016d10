"""Effects, and their sums and products."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

from bayesmort._errors import DataError, check_choice
from bayesmort.terms._along import Process
from bayesmort.terms._axes import Axis, Covariate
from bayesmort.terms.processes._plain import Fixed, Linear


class Terms:
    """Anything that can be added to or multiplied by an effect."""

    @property
    def summands(self) -> "tuple[tuple[Effect | Offset, ...], ...]":
        """Each term of the sum, as its one or two factors."""
        raise NotImplementedError

    def __add__(self, other: "Terms") -> "Sum":
        return Sum(self.summands + _checked(other).summands)

    def __mul__(self, other: "Terms") -> "Sum":
        return Sum(tuple(a + b for a in self.summands for b in _checked(other).summands))

    __rmul__ = __mul__

    def __radd__(self, other: Any) -> "Terms":
        # The built-in sum starts from 0.
        return self if isinstance(other, int) and other == 0 else _checked(other) + self

    def __neg__(self) -> NoReturn:
        raise DataError(
            "Terms cannot be subtracted. Add an effect, since it takes whichever sign the data "
            "give it; for an offset, negate the variable in the data."
        )

    def __sub__(self, other: Any) -> NoReturn:
        self.__neg__()

    __rsub__ = __sub__

    def __str__(self) -> str:
        return " + ".join(" * ".join(factor.name for factor in term) for term in self.summands)


def _checked(other: Any) -> Terms:
    if not isinstance(other, Terms):
        raise DataError(
            f"Only effects and offsets can be added and multiplied; got {other!r}. For a known "
            "factor, give the effect a Covariate axis."
        )
    return other


@dataclass(frozen=True)
class Sum(Terms):
    """Effects, offsets and products of two effects, added up."""

    terms: "tuple[tuple[Effect | Offset, ...], ...]"

    def __post_init__(self) -> None:
        for term in self.terms:
            if len(term) > 2 or (len(term) == 2 and not all(isinstance(f, Effect) for f in term)):
                raise DataError(
                    f"A product has two effects; got {' * '.join(f.name for f in term)}. For a "
                    "known factor, give an effect a Covariate axis."
                )

    @property
    def summands(self) -> "tuple[tuple[Effect | Offset, ...], ...]":
        return self.terms

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True)
class Offset(Terms):
    """A known part of the log rate, such as the log of a standard's rates.

    Parameters
    ----------
    name
        The variable of the data that holds it.
    """

    name: str

    @property
    def summands(self) -> "tuple[tuple[Effect | Offset, ...], ...]":
        return ((self,),)


@dataclass(frozen=True, init=False)
class Effect(Terms):
    """A named array of unknowns over some axes, with a process along each.

    Effects are added and multiplied to state the log rate, as in ``a + b * k + g``. In a product,
    the factor that does not vary over time is a loading, whose coefficients average 1.

    Parameters
    ----------
    name
        Its name in the posterior. Its priors are named after it: ``k_sd``, ``k_drift``.
    *over
        Each axis, followed by its process: ``Period(), RandomWalk(), Group("sex"), IID()``. An
        axis without one is `Fixed`, or linear if it is a `Covariate`. With no axis, the effect is
        one number.
    centred
        Whether it sums to zero along its first axis. By default a random walk or a spline does
        where an earlier effect already sets that level. With False, a factor of a product is not
        made a loading either, and its prior must fix its unit.
    names
        Other names for its priors, by what follows the effect's name: ``{"sd": "sigma"}``. Effects
        that give a hyperparameter the same name share it.
    """

    name: str
    axes: tuple[Axis, ...]
    processes: tuple[Process, ...]
    centred: bool | None
    names: tuple[tuple[str, str], ...]

    # The largest size that its default priors suppose.
    typical: ClassVar[float] = 1.0

    def __init__(
        self,
        name: str,
        *over: Axis | Process,
        centred: bool | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        if not isinstance(name, str) or not name.isidentifier():
            raise DataError(
                f"An effect's name is a word such as 'k' or 'area_level'; got {name!r}."
            )
        check_choice("centred", centred, (None, False, True))
        axes: list[Axis] = []
        processes: list[Process] = []
        for place, item in enumerate(over):
            if isinstance(item, Axis):
                axes.append(item)
                processes.append(Linear() if isinstance(item, Covariate) else Fixed())
            elif isinstance(item, Process) and place and isinstance(over[place - 1], Axis):
                processes[-1] = item
            else:
                raise DataError(
                    f"The effect {name} takes each axis followed by its process, as in "
                    f"Effect('k', Period(), RandomWalk()); got {item!r}."
                )
        if len({axis.dim for axis in axes}) < len(axes) or sum(a.is_time for a in axes) > 1:
            raise DataError(f"The effect {name} has an axis twice, or both Period and Cohort.")
        if centred and not axes:
            raise DataError(f"The effect {name} has no axis to be centred along.")
        values = (name, tuple(axes), tuple(processes), centred, tuple(dict(names or {}).items()))
        for key, value in zip(
            ("name", "axes", "processes", "centred", "names"), values, strict=True
        ):
            object.__setattr__(self, key, value)

    @property
    def summands(self) -> "tuple[tuple[Effect | Offset, ...], ...]":
        return ((self,),)

    @property
    def over(self) -> list[Axis | Process]:
        """The axes and processes, as they were given."""
        return [item for pair in zip(self.axes, self.processes, strict=True) for item in pair]

    def name_of(self, role: str) -> str:
        """What one of its priors or hyperparameters is called."""
        return dict(self.names).get(role, f"{self.name}_{role}" if role else self.name)


class Drift(Effect):
    """The mean step of another effect."""

    typical: ClassVar[float] = 0.05
