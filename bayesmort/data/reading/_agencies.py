"""What publishers' conventions add to a table. Each adapter leaves other tables alone."""

import re

import numpy as np
import pandas as pd

from bayesmort._errors import DataError
from bayesmort.data._labels import YEAR, text
from bayesmort.data._meaning import is_all_causes
from bayesmort.data._words import PERCENT, fold, multiple_in, role_named, variables_named
from bayesmort.data.reading._reading import Reading, listed, tell_flags
from bayesmort.data.reading.formats._hmd import hmdhfdplus, stmf
from bayesmort.data.reading.formats._who import who
from bayesmort.data.reading.sheets._layout import Table
from bayesmort.data.reading.sheets._numbers import decimal_marks, parse_figures
from bayesmort.data.reading.tables._headings import lone_symbol
from bayesmort.data.reading.tables._keys import convert

_EUROSTAT = {
    "pjan": "population", "r_d2jan": "population", "magec": "deaths", "mager": "deaths",
    "hlth_cd_aro": "deaths", "frate": "asfr", "mlexpec": "ex",
}  # fmt: skip
_HMD_FILES = {"fltper": "female", "mltper": "male", "bltper": "total"}
_HMD_FILES |= {"fltcoh": "female", "mltcoh": "male", "bltcoh": "total"}
_WONDER_CAUSE = re.compile(r"ICD-(?:10|9|8)\b|Injury (?:Intent|Mechanism)|Induced Causes")


def adapt(table: Table, reading: Reading) -> None:
    """Apply every convention that the table shows signs of."""
    for adapter in (_hmd, _wonder, _eurostat, _sdmx, _statcan, _wpp, _genesis, _latin_america):
        adapter(table, reading)
    for rule in (who, stmf, hmdhfdplus, _powers_of_ten, _units, _triangles, _commutation):
        rule(table, reading)


def _first(table: Table, column: int | None) -> str:
    return "" if column is None else text(table.body[0, column])


def _ignore(table: Table, *names: str) -> None:
    for name in names:
        if (column := table.find(name)) is not None:
            table.roles[column] = "ignore"


def _units(table: Table, reading: Reading) -> None:
    """Counts, thousands, rates and percentages may share a column, told apart by their unit."""
    unit = table.find("unit", "units", "metric", "metricname", "unitofmeasure", "uom")
    if unit is None or table.find("indicde", "element") is not None:
        return
    counts = pd.Series(table.body[:, unit]).isin(["Number", "NR"]).to_numpy()
    if counts.any() and not counts.all() and table.find("uom") is None:
        others = listed(pd.unique(table.body[~counts, unit]))
        reading.omit(f"{table.sheet.file}: the rows in {others} are left out.", tell=True)
        table.keep_rows(counts)
    if table.scale is None:
        table.scale = _multiples(table, unit)
    if all(PERCENT.search(text(cell)) or cell == "PC" for cell in pd.unique(table.body[:, unit])):
        table.title.append("Unit: percent")


def _multiples(table: Table, column: int) -> np.ndarray:
    def multiple(cell: object) -> float:
        return multiple_in(text(cell).replace("_PER", "")) or 1.0

    return convert(table.body[:, column], multiple).astype(float)


def _triangles(table: Table, reading: Reading) -> None:
    """Lexis triangles add up. A population beside the upper one is that of 1 January."""
    triangle = table.find("triangle", "lexis", "lexistriangle", "tri")
    if triangle is None or table.header[-1][triangle] in reading.columns:
        return
    shapes = convert(table.body[:, triangle], lambda cell: text(cell).lower())
    if not set(shapes) <= {"1", "2", "tl", "tu", "rr", "l", "u", "lower", "upper"}:
        return
    table.roles[triangle] = "sum"
    reading.note(f"{table.sheet.file}: the Lexis triangles of each age and year are added up.")
    places = [table.find(name) for name in ("year", "age", "cohort")]
    _ignore(table, "cohort")
    if (population := table.find("population", "pop")) is None:
        return
    year, age, cohort = (
        pd.to_numeric(convert(table.body[:, i], lambda c: text(c).rstrip("+")), errors="coerce")
        if i is not None
        else np.nan
        for i in places
    )
    upper = np.isin(shapes, ["tu", "u", "upper"]) | (year - age - cohort == 1)
    if not upper.any():
        raise DataError(
            f"{table.sheet.where} has a population by Lexis triangle, and does not show which is "
            "that of 1 January. Give the population in another file, and leave this one out with "
            f"columns= (--column ignore={table.address(population)})."
        )
    table.body[~upper & (shapes != "rr"), population] = 0.0
    table.population_date = "january"
    reading.omit(
        f"{table.sheet.file}: the population is that of the upper triangles, on 1 January; the "
        "lower ones, which count birthdays, are left out.",
        tell=True,
    )


def _commutation(table: Table, reading: Reading) -> None:
    """Where N(x) is the sum of D(x) from x on, they are actuarial functions, and no counts."""
    symbols = [lone_symbol(cell) for cell in table.header[-1]]
    if "D" not in symbols or "N" not in symbols or len(table.body) < 3:
        return
    cells = [table.body[:6, symbols.index(symbol)] for symbol in "DN"]
    marks = decimal_marks(cells, table.sheet.delimiter)
    try:
        d, n = (
            parse_figures(c, mark or ".", table.place).bounded[0]
            for c, mark in zip(cells, marks, strict=True)
        )
    except DataError:
        return
    if not (d[0] > 0 and np.allclose((n[:-1] - n[1:])[:2], d[:2], rtol=2e-3)):
        return
    functions = [
        i
        for i, cell in enumerate(table.header[-1])
        if re.fullmatch(r"(?:[DNCMRSAä]|\d*a)(?:_?x|\(x\))", cell)
    ]
    table.roles |= dict.fromkeys(functions, "ignore")
    named = listed((table.header[-1][i] for i in functions), 12)
    reading.omit(
        f"{table.sheet.file}: {named} are actuarial functions, and are left out.", tell=True
    )


def _hmd(table: Table, reading: Reading) -> None:
    """The Human Mortality and Fertility Databases name the place, the variable and the sex."""
    title = " ".join(table.title)
    for stem, sex in _HMD_FILES.items():
        if stem in table.sheet.file.lower():
            table.labels["sex"] = sex
    by_name = re.search(r"\b(?:c(?:Mx|Exposures)|[fmb]ltcoh)_\d+x\d+", table.sheet.file)
    if by_name or re.search(r"\(cohort\b", title, re.IGNORECASE):
        reading.cohorts.add(table.sheet.file)
        reading.note(f"{table.sheet.file} is by cohort: its years are years of birth.")
    if not re.search(r"last modified|methods protocol|\((?:period|cohort) \d+x\d+\)", title, re.I):
        return
    table.decimal = "." if table.sheet.delimiter == " " else None
    table.population_date = "january"
    what = r",\s*(?=deaths?|exposure|population|life|births|period|cohort)"
    place, *rest = re.split(what, title, maxsplit=1, flags=re.IGNORECASE)
    if rest:
        table.labels["region"] = place.strip()
        table.variable = next(iter(variables_named(rest[0])), None)
        if found := re.search(r"\), *(females|males|total)", rest[0], re.IGNORECASE):
            table.labels["sex"] = found[1]


def _wonder(table: Table, reading: Reading) -> None:
    """CDC WONDER leaves the labels of a total blank, and describes the query below the table."""
    notes = table.find("notes")
    query = dict(line.split(": ", 1) for line in table.footer if ": " in line)
    if notes is not None and table.find("deaths") is not None:
        totals = np.flatnonzero([text(cell).lower() == "total" for cell in table.body[:, notes]])
        labels = table.body[totals, : table.find("deaths")]
        table.body[totals, : labels.shape[1]] = np.where(labels == "", "Total", labels)
    if "Group By" not in query:
        return
    table.decimal, table.population_date = ".", "mid-year"
    table.rates_per = float(re.sub(r"\D", "", query.get("Calculate Rates Per", "")) or 100_000)
    hidden = [query.get(f"Show {what}") == "False" for what in ("Zero Values", "Suppressed")]
    if any(hidden):
        table.hidden_rows = (0 if hidden[0] else 1, 9 if hidden[1] else 0)
    for name, key in (("sex", "Sex"), ("sex", "Gender"), ("region", "States")):
        if key in query and ";" not in query[key]:
            table.labels[name] = query[key]
    causes = [value for key, value in query.items() if _WONDER_CAUSE.search(key) and len(key) < 50]
    causes = [value for value in causes if value != "All" and not is_all_causes(value)]
    if causes and not any(role_named(cell) == "cause" for cell in table.header[-1]):
        table.labels["cause"] = causes[0]
    years = sorted(set(re.findall(YEAR, query.get("Year/Month", ""))))
    if years and table.find("year", "yearcode") is None:
        table.labels["year"] = years[0] if len(years) == 1 else f"{years[0]}-{years[-1]}"


def _eurostat(table: Table, reading: Reading) -> None:
    """Eurostat's TSV packs the labels into its first column; only a code names the variable."""
    corner = table.header[-1][0]
    packed = "\\" in corner and "," in corner
    if packed:
        names = corner.split("\\")[0].split(",")
        parts = pd.Series(table.body[:, 0]).astype(str).str.split(",", expand=True).fillna("")
        if parts.shape[1] != len(names):
            raise DataError(f"{table.sheet.where}: the first column must hold {', '.join(names)}.")
        table.body = np.hstack([parts.to_numpy(dtype=object), table.body[:, 1:]])
        table.header = [names + table.header[-1][1:]]
        table.mark(0, "labels")
        table.sources = [*[()] * len(names), *table.sources[1:]]
        table.decimal = "."
    for i, heading in enumerate(table.header[-1]):
        if re.search(r"\\time", heading, re.IGNORECASE):
            table.header[-1][i] = heading.split("\\")[0]
    for line in table.title:
        if line.startswith("Geopolitical entity"):
            table.labels["region"] = line.partition(", ")[2]
    flow = _first(table, table.find("dataflow", "structureid"))
    for clue in (flow, *table.title, table.sheet.file):
        code = re.search(r"(?:demo|hlth)_\w+", clue.lower())
        for part, variable in _EUROSTAT.items():
            if code and part in code[0] and not table.variable:
                table.variable, table.population_date = variable, "january"
    if packed or flow.upper().startswith("ESTAT"):
        table.population_date = "january"
        if table.variable == "deaths" and "mager" in (flow + table.sheet.file).lower():
            reading.note(f"{table.sheet.file} is by age reached in the year, not age at death.")


def _sdmx(table: Table, reading: Reading) -> None:
    """SDMX-CSV may write 'code: label', in headings and cells."""
    if table.find("dataflow", "structure") is None:
        return
    table.decimal = "." if table.sheet.delimiter == "," else None
    table.title.append(_first(table, table.find("structurename", "dataflow")))
    table.header[-1] = [heading.split(":")[0] for heading in table.header[-1]]
    if (flags := table.find("obsflag", "obsstatus")) is not None:
        signs = {text(cell).split(":")[0] for cell in pd.unique(table.body[:, flags])}
        tell_flags(table.sheet.file, signs - {""}, reading)
    _ignore(table, "observationvalue", "timefrequency", "unitofmeasure", "action")
    for i in range(table.body.shape[1]):
        if found := re.match(r"\w+: ?(?=\D|\d+\D)", _first(table, i)):
            codes, cells = pd.factorize(table.body[:, i])
            labels = [text(cell).split(":", 1)[-1].strip() for cell in cells]
            if not found[0].startswith("ESTAT"):
                table.body[:, i] = np.array(labels, dtype=object)[codes]


def _powers_of_ten(table: Table, reading: Reading) -> None:
    """SDMX's UNIT_MULT is 3 for thousands, also in extracts without the other SDMX columns."""
    if (power := table.find("unitmult")) is not None:
        table.roles[power] = "ignore"
        powers = {str(n): 10.0**n for n in range(10)}
        stated = convert(table.body[:, power], lambda cell: powers.get(text(cell), 1.0))
        table.scale = stated.astype(float) * _multiples(table, power)


def _statcan(table: Table, reading: Reading) -> None:
    """Statistics Canada: the table's number names the variable, and a title the province."""
    if (factor := table.find("scalarfactor", "facteurscalaire")) is not None:
        _ignore(table, "scalarfactor", "facteurscalaire", "unitedemesure", "vecteur", "coordonnees")
        _ignore(table, "identificateurdunitedemesure", "identificateurscalaire", "statut")
        _ignore(table, "termine", "decimales")
        table.scale = _multiples(table, factor)
        table.decimal = "." if table.sheet.delimiter == "," else None
        if re.search(r"17100005|17100057", table.sheet.file):
            table.variable, table.population_date = "population", "mid-year"
        status, value = table.find("status", "statut"), table.find("value", "valeur")
        if status is not None and value is not None:
            symbol = table.find("symbol", "symbole")
            marks = table.body[:, [i for i in (status, symbol) if i is not None]]
            tell_flags(table.sheet.file, set(map(text, pd.unique(marks.ravel()))) - {""}, reading)
            signs = pd.Series(table.body[:, status]).isin(["x", "..", "...", "F"]).to_numpy()
            signs = signs & (table.body[:, value] == "")
            table.body[signs, value] = table.body[signs, status]
    for line in table.title:
        if found := re.match(
            r"Table\w* \d+\w?\. .*(?:life table|mortalité)[^,]*, [^,]+, (.+)", line
        ):
            table.labels["region"] = found[1]
        if re.match(r"Table: \d\d-\d\d-\d{4}", line):
            table.decimal = "."


def _wpp(table: Table, reading: Reading) -> None:
    """The UN's World Population Prospects count in thousands, and identify places many times."""
    if any("World Population Prospects" in line for line in table.title):
        _ignore(table, "locationcode", "iso3alphacode", "iso2alphacode", "sdmxcode", "type")
        _ignore(table, "parentcode")
    code, name = table.find("locid"), table.find("location")
    if code is None or name is None or table.find("agegrp") is None:
        return
    _ignore(table, "iso3code", "iso2code", "sdmxcode", "loctypeid", "loctypename", "parentid")
    _ignore(table, "varid", "midperiod", "sexid", "agegrpstart", "agegrpspan", "sx")
    if len(pd.unique(table.body[:, code])) == len(pd.unique(table.body[:, name])):
        table.roles[code] = "ignore"
    table.decimal = "." if table.sheet.delimiter == "," else None
    table.scale = 1000.0
    table.population_date = "january" if "january" in table.sheet.file.lower() else "mid-year"
    for i, heading in enumerate(table.header[-1]):
        heading = re.sub(r"(?i)^(pop|death)(?=male|female|total)", r"\1 ", heading)
        if "exposure" in table.sheet.file.lower():
            heading = re.sub(r"(?i)^pop ", "exposure ", heading)
        table.header[-1][i] = heading


def _genesis(table: Table, reading: Reading) -> None:
    """Destatis writes zero as a dash. Its flat files name each label column in another column."""
    around = " ".join([*table.title, *table.footer])
    flat = table.find("statistikcode", "statisticscode") is not None
    if flat or re.search(r"GENESIS|Destatis|Statistisches (?:Bundes|Landes)amt", around):
        table.dash_is_zero = True
    if not flat:
        return
    headings = table.header[-1]
    for i, heading in enumerate(list(headings)):
        words = fold(heading)
        if re.fullmatch(r"\d+ (?:auspraegung|variable attribute) label", words):
            headings[i] = _first(table, i - 2)
            table.body[table.body[:, i] == "", i] = "Total"
        elif words == "value variable label":
            headings[i] = "variable"
        elif "__" in heading and not heading.endswith("__q"):
            headings[i] = heading.split("__")[1]
        elif words not in ("zeit", "time", "value"):
            table.roles[i] = "ignore"


def _latin_america(table: Table, reading: Reading) -> None:
    """INEGI dates a census in its credit. IBGE and DATASUS write zero as a dash."""
    for line in table.footer:
        if found := re.search(rf"INEGI\. (?:Censo|Conteo)\D*({YEAR})", line):
            table.labels["year"] = found[1]
        table.dash_is_zero |= bool(re.search(r"\b(?:IBGE|DATASUS|MS/SVSA?)\b", line))
    for line in table.title:
        if found := re.match(r"Ent\w* y mun[^:]*: *(.+)", line):
            table.labels["region"] = found[1]
