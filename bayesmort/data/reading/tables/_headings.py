"""What a heading says: a variable, a sex, a year, an age, and whatever is left."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from bayesmort.data import _words as words
from bayesmort.data._labels import PERIOD, parse_age, parse_sex, parse_year, period_of

_SYMBOL = re.compile(r"(?<![^\W_])n?([mqpaldten])(?:_?x| ?\( ?x(?: ?, ?n)? ?\))n?(?![^\W_])", re.I)
_SPACED_SYMBOL = re.compile(r"(n ?)?([mqpaldteLT]) x")
_LETTERS = {"D": "deaths", "E": "exposure", "N": "population"}
_NOT_A_PERIOD = re.compile(
    r"modifi|releas|updat|export|generat|creat|download|extract|publi|print|©|copyright|stand:"
    r"|revision|prospects|table:|tabelle:|source|\d[./-]\d\d?[./-]\d",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Facets:
    """The parts of a heading. `symbol` is such as 'Dx', whose meaning its neighbours settle."""

    variable: str | None = None
    symbol: str | None = None
    sex: str | None = None
    year: str | None = None
    age: str | None = None
    margin: str | None = None  # "total" or "unknown", of whatever the other headings split by
    derived: bool = False
    rest: str = ""

    @property
    def says_something(self) -> bool:
        return any((self.variable, self.symbol, self.sex, self.year, self.age, self.margin))


def _closed_up(cell: str) -> str:
    cell = words.TIMES.sub("", cell)
    return cell.replace(" ", "") if _SPACED_SYMBOL.fullmatch(cell) else cell


def lone_symbol(cell: str) -> str | None:
    """The q of a heading that is only 'qx', 'q(x)' or 'q x'."""
    found = _SYMBOL.fullmatch(_closed_up(cell))
    return found[1] if found else None


def parse_heading(cell: str, *, ages: bool = False, m_is_female: bool = False) -> Facets:
    """Take one heading cell apart. Ages are looked for only if no column holds them."""
    cell = _closed_up(cell)
    folded = words.fold(cell)
    age = parse_age(cell) if ages else None
    if parse_year(cell):
        return Facets(year=cell)
    if age and age.kind not in ("total", "unknown"):
        return Facets(age=cell)
    if cell in _LETTERS:
        return Facets(variable=_LETTERS[cell])
    if words.UNKNOWN.fullmatch(folded):
        return Facets(margin="unknown")
    found: dict[str, str] = {}
    rest = cell
    is_code = re.fullmatch(r"[A-EG-LN-Z][A-Z]?\d+", cell)
    if (match := PERIOD.search(rest)) and period_of(match) and not is_code:
        found["year"], rest = match[0], rest.replace(match[0], " ")
    if ages and (match := re.search(r"(?<![\d,.])\d{1,3}(?:[-_]\d{1,3}|\+|_?plus)?$", rest)):
        found["age"], rest = match[0], rest[: match.start()]
    derived = bool(words.DERIVED.search(folded))
    if re.search(r"\(%\)$", cell) and (_SYMBOL.search(rest) or "probab" in folded):
        derived, rest = False, rest.replace("(%)", "")
    if symbols := list(_SYMBOL.finditer(rest)):
        found["symbol"] = symbols[-1][1]
        if found["symbol"].lower() == "q" and words.MARGIN_OF_ERROR.search(folded):
            return Facets(variable="qx_margin", sex=sex_in([cell]), year=found.get("year"))
        rest = _SYMBOL.sub(" ", rest)
        if len(words.fold(rest).split()) > 3:  # "Number of survivors at age x (lx)"
            rest = sex_in([rest]) or ""
    rest = words.fold(rest)
    for name, pattern in words.VARIABLE_WORDS.items():
        if pattern.search(rest):
            found["variable"], rest = name, pattern.sub(" ", rest)
            break
    if found.get("variable") == "exposure" or found.get("symbol") == "E":
        if words.INITIAL.search(rest):
            found["variable"] = "initial_exposure"
            found.pop("symbol", None)
        rest = words.CENTRAL.sub(" ", words.INITIAL.sub(" ", rest))
    if found.get("variable") in ("deaths", "births") and words.per_how_many(cell.replace("%", "")):
        found["variable"] = "mx" if found["variable"] == "deaths" else "asfr"
    for sex, pattern in words.SEX_WORDS.items():
        if pattern.search(rest):
            found["sex"], rest = sex, pattern.sub(" ", rest)
            break
    if words.TOTAL.search(rest) or folded == "persons":
        found["margin"], rest = "total", words.TOTAL.sub(" ", rest)
    rest = " ".join(words.FILLER.sub(" ", rest).split())
    if (
        len(rest) == 1
        and "sex" not in found
        and (letter := parse_sex(rest, m_is_female=m_is_female))
    ):
        found["margin" if letter in ("total", "unknown") else "sex"], rest = letter, ""
    if not found and (rest or words.ICD.fullmatch(cell)):
        rest = cell
    return Facets(**found, derived=derived, rest=rest)


def merge_facets(levels: Sequence[Facets]) -> Facets:
    """The facets of a column from those of the cells above it; lower cells win."""
    found = {
        name: value
        for level in levels
        for name, value in vars(level).items()
        if value and name != "rest"
    }
    return Facets(**found, rest=" ".join(level.rest for level in levels if level.rest))


def resolve_symbols(columns: Sequence[Facets]) -> list[Facets]:
    """Settle lx against Lx, dx against Dx (deaths) and ex against Ex (exposure).

    Letter case decides where the table uses both cases, and otherwise the company they keep.
    """
    letters = [facets.symbol for facets in columns if facets.symbol]
    named = {facets.variable for facets in columns if not facets.symbol}
    kinds = {letter.lower() for letter in letters}
    life_table = bool(kinds & {"l", "t"})
    cased = any(letter.islower() for letter in letters)
    has_exposure = bool(named & {"exposure", "initial_exposure", "population"}) or "n" in kinds
    observed = not life_table or has_exposure or {"e", "E"} <= set(letters) or "d" in letters
    has_deaths = "deaths" in named or ("d" in kinds and not life_table)
    has_deaths |= cased and observed and "D" in letters
    seen: set[Facets] = set()
    resolved = []
    for facets in columns:
        letter = facets.symbol or ""
        capital = letter.isupper() and observed and (cased or not life_table)
        match letter.lower():
            case "":
                name = facets.variable
            case "d":
                counted = not life_table and (has_exposure or "e" in kinds) and "q" not in kinds
                name = "deaths" if (capital or counted) and "deaths" not in named else "dx"
            case "e":
                paired = capital or not (life_table or kinds & {"m", "q"} or "E" in letters)
                alone = letter == "E" and len(kinds) == 1 and facets.variable is None
                name = "exposure" if (has_deaths or alone) and paired and not has_exposure else "ex"
            case "l":
                both_cases = {"l", "L"} <= set(letters)
                second = facets in seen if not both_cases else letter == "L"
                name = "Lx" if second or (letter == "L" and (cased or len(kinds) == 1)) else "lx"
            case "p":
                counted = has_deaths and not (has_exposure or life_table or kinds & {"q", "e"})
                counted |= letter == "P" and {"D", "d"} <= set(letters) and not has_exposure
                name = "population" if counted else "px"
            case other:
                name = {"t": "Tx", "n": "population"}.get(other, f"{other}x")
        seen.add(facets)
        resolved.append(replace(facets, variable=name))
    return resolved


def sex_in(lines: Sequence[str]) -> str | None:
    """The one sex that a title or a name speaks of."""
    folded = words.fold(" ".join(lines)).replace("isle of man", "")
    if words.SEX_WORDS["total"].search(folded):
        return "total"
    sexes = [sex for sex, pattern in words.SEX_WORDS.items() if pattern.search(folded)]
    return sexes[0] if len(sexes) == 1 else None


def names_all_persons(line: str) -> bool:
    """Whether a name or title says 'Persons' or 'Total' where its neighbours name a sex."""
    return any(parse_sex(piece.strip()) == "total" for piece in re.split(r"[,:;(]| - ", line))


def year_in(lines: Sequence[str]) -> str | None:
    """The one year or period that a title or a name speaks of, dates of publication aside."""
    found = {
        period: match[0]
        for line in lines
        if not _NOT_A_PERIOD.search(line)
        for match in PERIOD.finditer(line)
        if (period := period_of(match))
    }
    return next(iter(found.values())) if len(found) == 1 else None


def population_date_in(text: str) -> str | None:
    """When a heading or title says that the population was counted."""
    folded = words.fold(text)
    first = r"\b0?1(?:st|er| o)? (?:de |of )?(?:jan|enero)|\bjan(?:uary)? 1(?:st)?\b"
    if re.search(first, folded):
        return "january"
    if re.search(r"\b31 (?:12|(?:de )?d[ei][cz])|\bdec(?:ember)? 31\b|jahresende", folded):
        return "december"
    middle = (
        r"\bmid|\b1(?:st|er)? (?:de )?jui?l|\bjuly 1|30 june|mitad|average|moyenne|durchschnitt"
    )
    if re.search(middle, folded):
        return "mid-year"
    folded = re.sub(
        r"\b(?:age|aged|financial|fiscal)(?: reached)?(?: at)?(?: the)? \w+", "", folded
    )
    if re.search(r"\b(?:beginning|start) of (?:the )?year\b|jahres(?:anfang|beginn)", folded):
        return "january"
    return "december" if re.search(r"\byear end\b|\bend of (?:the )?year\b", folded) else None
