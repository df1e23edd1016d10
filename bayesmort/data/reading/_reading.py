"""One call of `read`: what the user asked for, and what was found on the way."""

import codecs
import numbers
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bayesmort._errors import DataError, check_choice
from bayesmort.data._labels import parse_age, parse_sex, text
from bayesmort.data._words import COUNTS, VARIABLES
from bayesmort.data.reading._grid import Grid

ROLES: tuple[str, ...] = (*VARIABLES, "age", "age_width", "year", "sex", "region", "cause", "group")
ROLES += ("variable", "value", "sum", "ignore")


class NoTableError(DataError):
    """Nothing here is a table by age, as with the notes sheet of a workbook."""


def listed(items: Iterable[Any], limit: int = 6) -> str:
    """A few items for a message."""
    names = [str(item)[:60] for item in items]
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


def flag(name: str, value: Any) -> str:
    """An option as it is typed in a shell."""
    typed = shlex.quote("".join(c if c.isprintable() else "?" for c in str(value)))
    return f"--{name}{'=' if str(value).startswith('-') else ' '}{typed}"


def as_list(value: Any) -> list[Any]:
    """One value, several or none, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


@dataclass(kw_only=True)
class Reading:
    """The options of `read`, checked, with the findings that `read` and `inspect` report."""

    columns: Any = None
    labels: Any = None
    select: Any = None
    sheet: Any = None
    decimal: str | None = None
    encoding: str | None = None
    sex_codes: Any = None
    last_age_open: bool | None = None
    population_date: str | None = None
    rates_per: float | None = None
    unknown_age: str = "omit"
    empty_deaths: str = "missing"
    completeness: Any = None
    header_row: Any = None
    cells: Any = None
    age_labels: Any = None
    multiplier: Any = None
    missing: Any = None

    # Dictionaries serve as ordered sets: the sheets of a workbook repeat their findings.
    notes: dict[str, None] = field(default_factory=dict, init=False)
    left_out: dict[str, None] = field(default_factory=dict, init=False)
    checks: dict[str, None] = field(default_factory=dict, init=False)
    mapping: dict[str, dict[str, str]] = field(default_factory=dict, init=False)
    used: set[tuple[str, str]] = field(default_factory=set, init=False)
    years: tuple[int | None, int | None] = field(default=(None, None), init=False)
    sheets_seen: list[str] = field(default_factory=list, init=False)
    cohorts: set[str] = field(default_factory=set, init=False)  # files by year of birth
    causes: int = field(default=0, init=False)  # how many there were before any was chosen
    unpacked: int = field(default=0, init=False)
    grids: dict[str, Grid] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for name in ("columns", "labels", "select", "sex_codes", "age_labels"):
            if not isinstance(getattr(self, name) or {}, Mapping):
                raise DataError(f"{name} must be a dictionary, not {getattr(self, name)!r}.")
        self.columns = _roles_by_name(self.columns or {})
        self.labels = {str(name).lower(): value for name, value in (self.labels or {}).items()}
        self.select = {k: [text(v) for v in as_list(vs)] for k, vs in (self.select or {}).items()}
        self.sheet = as_list(self.sheet)
        self.header_row = [text(rows) for rows in as_list(self.header_row)]
        self.cells = [text(cells) for cells in as_list(self.cells)]
        self.missing = [text(sign).strip() for sign in as_list(self.missing)]
        self.multiplier = _multipliers(self.multiplier)
        self.age_labels = {
            " ".join(text(label).split()): text(age)
            for label, age in (self.age_labels or {}).items()
        }
        for label, age in self.age_labels.items():
            if age != "ignore" and not parse_age(age):
                raise DataError(
                    f"The age label {label!r} cannot mean {age!r}. Give an age such as 0, 1-4 or "
                    "90+, or total, unknown or ignore."
                )
        codes = {text(code).lower(): str(sex) for code, sex in (self.sex_codes or {}).items()}
        self.sex_codes = {code: parse_sex(sex) or sex for code, sex in codes.items()}
        for sex in self.sex_codes.values():
            check_choice("sex", sex, ("female", "male", "total", "unknown"))
        check_choice("decimal mark", self.decimal or ".", (".", ","))
        check_choice(
            "population_date", self.population_date or "january", ("mid-year", "january", "average")
        )
        check_choice("unknown_age", self.unknown_age, ("omit", "spread"))
        check_choice("empty_deaths", self.empty_deaths, ("missing", "zero"))
        if self.rates_per is not None and not 0 < self.rates_per < float("inf"):
            raise DataError(f"rates_per must be positive, such as 1000, not {self.rates_per}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise DataError(f"Unknown encoding {self.encoding!r}: try utf-8 or cp1252.") from None

    @contextmanager
    def undone_on_error(self) -> Iterator[None]:
        """Forget the findings about a sheet that turns out to hold no data."""
        mapping = {file: dict(roles) for file, roles in self.mapping.items()}
        before = dict(self.notes), dict(self.left_out), mapping
        try:
            yield
        except DataError:
            self.notes, self.left_out, self.mapping = before
            raise

    def wants_year(self, year: int) -> bool:
        """Whether this very year was asked for."""
        return self.years == (year, year) or str(year) in self.select.get("year", ())

    def note(self, message: str) -> None:
        """Record an assumption or a change that the user must hear of."""
        self.notes[message] = None

    def omit(self, message: str, *, tell: bool = False) -> None:
        """Record what is left out. `tell` is for data; the rest shows only in `inspect`."""
        self.left_out[message] = None
        if tell:
            self.note(message)


def tell_flags(file: str, flags: set[str], reading: Reading) -> None:
    """Flags are left out, but the user hears of provisional figures."""
    if flags:
        reading.omit(f"{file}: the flags beside figures, such as provisional.")
    if any(re.fullmatch("[bde]*p[a-z]?|v|prov.*", sign.lower()) for sign in flags):
        reading.note(f"{file}: some figures are flagged as provisional, and may be revised.")


def tell_partial(file: str, years: Iterable[Any], reading: Reading, *, left_out: bool) -> None:
    """Say what became of years that are not over."""
    found = f"{file}: {listed(sorted(years))} is a partial year"
    if left_out:
        reading.omit(f"{found} and is left out; select= (--select year=...) reads it.", tell=True)
    else:
        reading.note(f"{found}. Its deaths are those of only a part of it.")


def _multipliers(given: Any) -> dict[str, float]:
    """By variable. One number is for all counts, and has the key ''."""
    factors = dict(given) if isinstance(given, Mapping) else {} if given is None else {"": given}
    for name, factor in factors.items():
        check_choice("count to multiply", name or COUNTS[0], COUNTS)
        if not isinstance(factor, numbers.Real) or not 0 < float(factor) < float("inf"):
            raise DataError(f"A multiplier must be a positive number, such as 1000: {factor!r}.")
    return factors


def _roles_by_name(columns: Mapping[Any, Any]) -> dict[str, str]:
    """Accept {role: name}, {role: [names]} and, as pandas' rename has it, {name: role}."""
    roles: dict[str, str] = {}
    for key, value in columns.items():
        names = [text(name) for name in as_list(value)]
        if key not in ROLES and len(names) == 1 and names[0] in ROLES:
            key, names = names[0], [text(key)]
        check_choice("column role", key, ROLES)
        roles |= dict.fromkeys(names, key)
    return roles
