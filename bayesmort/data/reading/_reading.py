"""One call of `read`: what the user asked for, and what was found on the way."""

import codecs
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from bayesmort._errors import DataError, check_choice
from bayesmort.data._labels import parse_sex, text
from bayesmort.data._words import VARIABLES

ROLES: tuple[str, ...] = (*VARIABLES, "age", "age_width", "year", "sex", "region", "cause", "group")
ROLES += ("variable", "value", "sum", "ignore")


class NoTableError(DataError):
    """Nothing here is a table by age, as with the notes sheet of a workbook."""


def listed(items: Iterable[Any], limit: int = 6) -> str:
    """A few items for a message."""
    names = [str(item)[:60] for item in items]
    more = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + more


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

    def __post_init__(self) -> None:
        for name in ("columns", "labels", "select", "sex_codes"):
            if not isinstance(getattr(self, name) or {}, Mapping):
                raise DataError(f"{name} must be a dictionary, not {getattr(self, name)!r}.")
        self.columns = _roles_by_name(self.columns or {})
        self.labels = {str(name).lower(): value for name, value in (self.labels or {}).items()}
        self.select = {k: [text(v) for v in as_list(vs)] for k, vs in (self.select or {}).items()}
        self.sheet = as_list(self.sheet)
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

    def note(self, message: str) -> None:
        """Record an assumption or a change that the user must hear of."""
        self.notes[message] = None

    def omit(self, message: str, *, tell: bool = False) -> None:
        """Record what is left out. `tell` is for data; the rest shows only in `inspect`."""
        self.left_out[message] = None
        if tell:
            self.note(message)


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
