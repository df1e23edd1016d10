"""Reading one label: an age group, a year or period, a sex."""

import datetime
import math
import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from bayesmort.data._limits import MAX_AGE
from bayesmort.data._words import SEX_WORDS, TOTAL, UNKNOWN, fold, plain


def text(cell: Any) -> str:
    """A cell as a label: 2020.0 is '2020', and a date is in ISO form."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, datetime.date):
        return cell.isoformat()[:10]
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


class Age(NamedTuple):
    """Ages from `start` up to, but without, `end`.

    The kind is "range"; "bare" for a lone number, whose width its neighbours settle; "above" for
    "over 85" and "dash" for "85-", which they also settle; "date" for what a spreadsheet made
    of a range; or, without ages, "open", "total", "unknown" and "detail".
    """

    kind: str
    start: float = math.nan
    end: float = math.nan


_FOOTNOTE = re.compile(r"\s*(?:\((?:\d{1,2}|[a-z])\)|\[(?:note )?\w{1,2}\]|[*†]+)$")
_NOISE = re.compile(
    r"\b(?:years?|yrs?|y|old|of|ages?|aged|anos?|ans?|jahren?|jahr|ja?e?hrige[nr]?|de|d|von|from"
    r"|edad|idade|alter|entre|(?:sub)?total|a(?= *$)"
    r"|ar|ara|aar|aringar|jaar|ann[oi]|vuotta|vuotiaat|lata?|roku?|let|eves|yas|ani|лет|года?)\b"
    r"|[세歳岁歲]"
)
_TO = r"(?:-+|to|a|al|bis|ate|t|through|e|~| )"
_UNDER = r"(?:<|under|less than|below|lt|unter|menos|menor(?:es)?(?: que)?|moins|meno di)"
_AND = r"(?:and|or|o|ou|et|e|und|oder|u|&|og|och|eller|en|i|ve)"
_OVER = r"(?:>|gt|over|above|mas|mais|plus|u?e?ber|mayor(?:es)?)"
_MORE = (
    r"(?:over|older|more|above|up|upwards|plus|mas|mais|mehr|a?e?lter|daru?e?ber|\+|mer|meer|ouder"
    r"|derover|[aæe]ldre|eldri|oltre|piu|wiecej|vice|uzeri|以上|이상)"
)
_AGE_FORMS = [
    (re.compile(pattern), kind, ends)
    for pattern, kind, ends in (
        (r"(\d+)", "bare", lambda a: (a, a + 1)),
        (rf"(\d+) ?{_TO} ?{_UNDER} ?(\d+)", "range", lambda a, b: (a, b)),
        (rf"(\d+) ?{_TO} ?(\d+)", "range", lambda a, b: (a, b + 1)),
        (rf"{_UNDER} ?(\d+)", "range", lambda b: (0, b)),
        (r"(?:<=|le|up to|hasta|ate|bis) ?(\d+)", "range", lambda b: (0, b + 1)),
        (r"(\d+) (?:and|or) (?:under|younger|less)", "range", lambda b: (0, b + 1)),
        (rf"(\d+) ?(?:{_AND} ?)?{_MORE}", "range", lambda a: (a, math.inf)),
        (r"(\d+) ?(?:p|- ?inf|-w)", "range", lambda a: (a, math.inf)),
        (r"(?:>=|ge|ab|\+) ?(\d+)", "range", lambda a: (a, math.inf)),
        (rf"{_OVER} ?(\d+)", "above", lambda a: (a, a)),
        (r"(\d+) ?-", "dash", lambda a: (a, a)),
        (r"\[(\d+) ?, ?(\d+) ?[)\[]", "range", lambda a, b: (a, b)),
        (r"\[(\d+) ?, ?inf ?[)\]]", "range", lambda a: (a, math.inf)),
    )
]  # fmt: skip
_DETAIL = re.compile(
    r"\b(?:days?|weeks?|months?|hours?|dias?|semanas?|mes(?:es)?|horas?|jours?|mois|tagen?|monaten?"
    r"|median|average|mean|moyen)\b"
)
_FIRST_YEAR = re.compile(
    r"(?:(?:on|in|a) )?(?:the )?(?:1 ?st|first|1) (?:year of life|ari)|"
    r"(?:(?:on|in) )?(?:the )?(?:1 ?st|first) year"
)
_YEAR_DAYS = 365.25
_DAYS_IN = {
    r"hours?|horas?|heures?|stunden?": 1 / 24,
    r"days?|dias?|jours?|tag(?:en?)?": 1.0,
    r"weeks?|semanas?|semaines?|wochen?": 7.0,
    r"months?|mes(?:es)?|mois|monat(?:en?)?": _YEAR_DAYS / 12,
    r"years?|anos?|ans?|jahr(?:en?)?": _YEAR_DAYS,
}
_UNIT = "|".join(_DAYS_IN)
_PART_OF_YEAR = re.compile(
    rf"(?:de |von )?(?:(\d{{1,4}}) ?({_UNIT})? ?(?:-|to|a|bis|and|y) ?)?({_UNDER}(?: de| d)?)? ?"
    rf"(\d{{1,4}}) ?({_UNIT})(?: old| of age)?"
)
_MONTHS = (
    "jan|ene", "feb|fev", "mar|mrz", "apr|abr|avr", "may|mai", "jun|juin", "jul|juil",
    "aug|ago|aou", "sep|set", "oct|okt|out", "nov", "dec|dic|dez",
)  # fmt: skip
_DATE_LIKE_GROUPS = ((1, 4), (5, 9), (10, 14), (5, 14), (1, 5), (5, 10), (10, 15), (10, 19), (1, 9))


@lru_cache(maxsize=4096)
def parse_age(label: str) -> Age | None:
    """The ages that a label stands for, or None if it is no age label."""
    label = re.sub(r"^[AÂ]ge [^,\d]+, ", "", label)  # "Age at time of death, 1 to 4 years"
    label = re.sub(r"^\[([^,]*)\]$", r"\1", label.replace("&lt;", "<").replace("&gt;", ">"))
    if len(label) > 60:
        return None
    words = fold(_FOOTNOTE.sub("", label))
    if TOTAL.fullmatch(words) or label == "_T":
        return Age("total")
    if UNKNOWN.fullmatch(words):
        return Age("unknown")
    if words in ("y open", "open ended age class"):
        return Age("open")
    if words in ("infant", "infants") or _FIRST_YEAR.fullmatch(words):
        return Age("range", 0, 1)
    if days := days_of_age(label):
        years = [round(day / _YEAR_DAYS) for day in days]
        whole = all(
            abs(day - year * _YEAR_DAYS) < 1.5 for day, year in zip(days, years, strict=True)
        )
        return Age("range", *years) if whole and years[1] > years[0] else Age("detail")
    short = _shorten(label)
    for pattern, kind, ends in _AGE_FORMS:
        if found := pattern.fullmatch(short):
            start, end = ends(*map(int, found.groups()))
            if start > MAX_AGE or (kind == "range" and end <= start):
                break
            return Age(kind, start, math.inf if end > MAX_AGE and kind == "range" else end)
    if _DETAIL.search(words) and re.search(r"\d|\bage\b", words):
        return Age("detail")
    return _age_from_date(words)


def days_of_age(label: str) -> tuple[float, float] | None:
    """Where a group such as '7-27 days' or '28 days to under 1 year' starts and ends, in days."""
    dashed = re.sub("[\u2010-\u2015]", "-", plain(label).lower())
    if not (found := _PART_OF_YEAR.fullmatch(dashed)):
        return None
    first, first_unit, under, last, last_unit = found.groups()
    start_unit, end_unit = (
        next(days for names, days in _DAYS_IN.items() if re.fullmatch(names, unit))
        for unit in (first_unit or last_unit, last_unit)
    )
    if start_unit == _YEAR_DAYS:
        return None
    start = int(first) * start_unit if first else 0 if under else int(last) * end_unit
    # "28 days to 1 year" ends at the first birthday.
    return start, (int(last) + (not under and end_unit != _YEAR_DAYS)) * end_unit


def _shorten(label: str) -> str:
    short = _FOOTNOTE.sub("", plain(label).lower()).strip("'\"= ")
    if re.fullmatch(r"\d+[.,]\d+", short):
        return re.sub(r"[.,]0+$", "", short)
    short = re.sub("[\u2010-\u2015\u2212]", "-", short).replace("≥", ">=").replace("≤", "<=")
    short = re.sub(r"(?<=\d)-(?=ja| bis)|[._']|(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", " ", short)
    short = re.sub(r"\b(?:one|un|um|einem)\b", "1", short)
    short = re.sub(r"\b(und|oder|u) alter\b", r"\1 mehr", " ".join(short.split()))
    return " ".join(_NOISE.sub(" ", unicodedata.normalize("NFC", short)).split())


def _month(word: str) -> int | None:
    return next((i for i, names in enumerate(_MONTHS, 1) if re.match(names, word)), None)


def _age_from_date(words: str) -> Age | None:
    """The group that a spreadsheet showed as 1-Apr, Oct-14 or 2024-09-05."""
    parts = re.sub(r"(?: t)?(?: 0?0){2,3}$", "", words).split()
    numbers = [int(part) if part.isdecimal() else _month(part) for part in parts]
    named = not all(part.isdecimal() for part in parts)
    if None in numbers or len(numbers) not in ((2, 3) if named else (3,)):
        return None
    years = [n for n in numbers if n and n > 1900]
    small = {n for n in numbers if n and n <= 1900}
    # In "Oct-14" the 14 became the year, and the day is the first.
    for have in (small, (small - {1}) | {year % 100 for year in years}):
        for first, last in _DATE_LIKE_GROUPS:
            if {first, last} <= have:
                return Age("date", first, last + 1)
    return None


class Period(NamedTuple):
    """Calendar years. The mark is "january", "december" or "mid-year" for a day in the year,
    "before" for HMD's 1959-, the count before a change of territory, and "split" for one year
    that straddles two, such as 2018/19."""

    first: int
    last: int
    mark: str = ""

    @property
    def year(self) -> int:
        return (self.first + self.last) // 2


YEAR = r"(?<!\d)(?:1[6-9]|2[0-2])\d\d(?!\d)"
PERIOD = re.compile(
    rf"({YEAR})(?: ?(?:[-/_\u2013\u2014]|to|a|à|bis) ?({YEAR}|\d\d(?![\d/.-])))?", re.IGNORECASE
)
_YEAR_NOISE = re.compile(
    r"\b(?:x|y|yr|year|ano|annee|jahr|de|au|on|am|at|er|st|t|p|r|e|mid|and|partial|provisional"
    r"|provisoire|preliminary|final|revised|ytd)\b"
)


def period_of(found: re.Match[str]) -> Period | None:
    """The period in a match of `PERIOD`."""
    first = int(found[1])
    last = int(found[2] or first)
    if last < 100:
        last = first + (last - first) % 100
    split = last == first + 1 and ("/" in found[0] or len(found[2]) == 2)
    return (
        Period(first, last, "split" if split else "")
        if 0 <= last - first <= (10 if len(found[2] or "") == 2 else 100)
        else None
    )


@lru_cache(maxsize=4096)
def parse_year(label: str) -> Period | None:
    """The year, period or date in a label that holds nothing else."""
    label = _FOOTNOTE.sub("", plain(label)).strip("'\"= ")
    if found := re.fullmatch(rf"({YEAR})(?:[.,]0+|[.,]5|\+|(-))?(?: \[YR\d+\])?", label):
        return Period(int(found[1]), int(found[1]), "before" if found[2] else "")
    if found := re.fullmatch(rf"({YEAR})\. ?(0[1-9]|1[0-2])", label):  # a year and its month
        mark = {"01": "january", "12": "december"}.get(found[2], "mid-year")
        return Period(int(found[1]), int(found[1]), mark)
    if len(label) > 40 or re.fullmatch(r"[A-WZ]\d+", label) or not (found := PERIOD.search(label)):
        return None
    period = period_of(found)
    if period and not _YEAR_NOISE.sub("", fold(label.replace(found[0], " "))).strip():
        return period
    rest = re.sub(r"[ T]\d\d:\d\d.*", "", label).replace(found[1], " ", 1)
    parts = _YEAR_NOISE.sub("", fold(re.sub(r"(?<=\d)(?=[a-z])", " ", rest))).split()
    numbers = {int(part) if part.isdecimal() else _month(part) for part in parts}
    named = not all(part.isdecimal() for part in parts)
    if len(parts) not in ((1, 2) if named else (2,)) or not all(n and n <= 31 for n in numbers):
        return None
    mark = "january" if numbers == {1} else "december" if numbers == {12, 31} else "mid-year"
    return Period(int(found[1]), int(found[1]), mark)


_MONTH_NAME = (
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec|january|february|march|april|june|july"
    r"|august|september|october|november|december|janvier|enero|janeiro|januar|mars|marzo|marco"
    r"|marz|juin|junio|junho|juni|septembre|septiembre|setembro)"
)
_PART = re.compile(
    r"\b(?:ytd|to date|so far|[qh] [1-4](?: q [1-3])?|(?:first|1st) (?:half|quarter)"
    r"|weeks 0?1 (?:to )?(?:[1-4]?\d|5[01])"
    rf"|({_MONTH_NAME}) (?:(?:to|through|a|bis) )?({_MONTH_NAME}))\b"
)


def part_of_year(label: str) -> str | None:
    """The words, such as 'Jan-Jun', 'Q1' or 'YTD', by which a label covers less than a year."""
    folded = re.sub(r"\btab\w* [qh] \d", "", fold(label))  # "Table H1"
    if re.search(r"\bq 1 (?:to )?q 4\b|\b(?:years?|months) (?:end\w+|to (?!date))", folded):
        return None
    if not (found := _PART.search(folded)):
        return None
    whole = found[1] and ((_month(found[1]) or 0) - (_month(found[2]) or 0)) % 12 == 1
    return None if whole else found[0]


_SEX_LETTERS = {"f": "female", "w": "female", "h": "male", "m": "male"}
_SEX_LETTERS |= dict.fromkeys(("t", "b", "persons", "people", "hm", "mf"), "total")


def parse_sex(label: str, *, m_is_female: bool = False) -> str | None:
    """'female', 'male', 'total' or 'unknown'. Beside H for hombre, M is mujer."""
    words = re.sub(r"^sex[eo]? ", "", fold(_FOOTNOTE.sub("", label)))
    if words in _SEX_LETTERS:
        return "female" if words == "m" and m_is_female else _SEX_LETTERS[words]
    if UNKNOWN.fullmatch(words) or words == "u":
        return "unknown"
    if TOTAL.fullmatch(words):
        return "total"
    return next((sex for sex, pattern in SEX_WORDS.items() if pattern.fullmatch(words)), None)
