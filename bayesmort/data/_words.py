"""The words that name things, in English, Spanish, French, German and Portuguese, and the
commonest of them in Italian, Dutch, Polish and the Nordic languages.

Patterns match folded text: lower case, without accents, words apart by one space.
"""

import re
import unicodedata
from functools import lru_cache

COUNTS = ("deaths", "exposure", "initial_exposure", "population", "births")
RATES = ("mx", "qx", "px", "asfr")
VARIABLES = (*COUNTS, *RATES, "ax", "lx", "dx", "Lx", "Tx", "ex", "qx_margin")

_SUPERSCRIPTS = dict.fromkeys(map(ord, "⁰¹²³⁴⁵⁶⁷⁸⁹ºª\u200b\ufeff"))


def plain(text: str) -> str:
    """Without accents and footnote superscripts."""
    if text.isascii():
        return text
    parts = unicodedata.normalize("NFKD", text.translate(_SUPERSCRIPTS))
    return "".join(part for part in parts if not unicodedata.combining(part))


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Text as the patterns expect it: 'AgeGroup' and 'AGE_GROUP' both give 'age group'."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID\b)|(?<=[A-Za-z])(?=\d)", " ", plain(text))
    return " ".join(re.findall(r"[^\W_]+|%", apart.casefold()))


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{pattern})\b")


TOTAL = _words(
    r"(?:grand |sub ?)?tota(?:l|ls|les|ux)(?: general| geral| nacional)?"
    r"(?: all)?(?: ages?| edades| causes| deaths| population| persons| sex| gender)?"
    r"|all(?: ages?| causes?| years| regions| areas| races| origins| groups| deaths)?"
    r"(?: of death| combined)?|tod[oa]s(?: l[oa]s| [oa]s)?(?: edades| idades| causas)?"
    r"|(?:tous|toutes)(?: les)?(?: ages| causes)?|ensemble|insgesamt|zusammen|gesamt|summe|sum"
    r"|alle(?: altersgruppen| todesursachen)?|overall"
    r"|totalt|totaal|totale|i alt|yhteensa|alls|samtals|samtliga|ogołem"
)
ALL_CAUSES = _words(
    rf"(?:{TOTAL.pattern})(?: {TOTAL.pattern})?(?: mortality)?(?: a 00 [a-z] \d\d)?|a 00 [yz] \d\d"
)
UNKNOWN = _words(
    r"(?:age |edad |idade |alter |sexo? )?(?:unknown|unk|ns|not (?:stated|specified|known|reported)"
    r"|unspecified|no (?:especificad[oa]|consta|declarad[oa])|desconocid[oa]|ignorad[oa]|ign"
    r"|sin especificar|inconnue?|non (?:declaree?|precisee?)|indetermin(?:e|ado|ate)"
    r"|unbekannt(?:en)?"
    r"|ohne angabe|desconhecid[oa]|nao (?:informad|declarad)[oa])(?: age| alters)?"
)
SEX_WORDS = {
    "total": _words(
        r"both(?: sexes)?|all (?:sexes|persons|genders)|amb[oa]s(?: os)?(?: sexos)?"
        r"|(?:les )?deux sexes|beide geschlechter|(?:fe)?males? and (?:fe)?males?|men and women"
        r"|wom[ae]n and m[ae]n|mae?nner und frauen|frauen und mae?nner|unisex|hombres y mujeres"
        r"|hommes et femmes|homens e mulheres|mannen en vrouwen|begge kj?ønn?|bada konen"
    ),
    "female": _words(
        r"females?|wom[ae]n|girls|mujer(?:es)?|fem[ei]nin[oae]?|femmes?|weiblich|frau(?:en)?"
        r"|mulher(?:es)?|fem|femmine|vrouwen|kvinn[oe]r|kvinder|naiset|konur|kobiety"
    ),
    "male": _words(
        r"males?|m[ae]n|boys|hombres?|varon(?:es)?|masculin[oa]?|hommes?|ma?e?nnlich|mae?nn(?:er)?"
        r"|home(?:m|ns)|masc|maschi|mannen|menn|mænd|miehet|karlar|mezcz(?:yzni)?"
    ),
}

# The first that matches wins, so that "death rate" is not deaths.
VARIABLE_WORDS = {
    "asfr": _words(r"asfr|fertility(?: rates?)?|(?:tasas?|taux|taxas?) de fec[ou]ndi\w+"),
    "ex": _words(
        r"life ?expectanc(?:y|ies)|expectation of life|lifexp|esperan[zc][ae] de vi(?:da|e)"
        r"|expectativa de vida|speranza di vita|lebenserwartung"
    ),
    "px": _words(r"probsurv|probability of surviv\w+|survival probability|u?e?berlebenswahr\w+"),
    "qx": _words(
        r"probdeath|(?:death|mortality) probabilit(?:y|ies)|probabilit(?:y|ies) of (?:death|dying)"
        r"|probabili\w+ de (?:muerte|morte|morir|deces)|quotients? de mortalite|riesgo de muerte"
        r"|sterbewahrscheinlichkeit(?:en)?|probabilita di morte"
    ),
    "mx": _words(
        r"(?:central |crude )?(?:death|mortality) ?rates?|(?:crude )?rates?|sterbe(?:rate|ziffer)n?"
        r"|(?:tasas?|taux|taxas?)(?: de mortali\w+)?"
    ),
    "Tx": _words(r"totpylived|person years lived above"),
    "Lx": _words(r"pylived|person years lived between|poblacion estacionaria|anni vissuti"),
    "dx": _words(r"number ?dying|defunciones teoricas"),
    "lx": _words(
        r"survivors|number (?:of lives|surviving)|s(?:uper|obre)vivi?entes|survivants|ue?berlebende"
        r"|sopravviventi"
    ),
    "exposure": _words(
        r"exposures?(?: to risk)?|expos?|exposed(?: to risk)?|person ?years?|pyrs?|py|exposicion"
        r"|exposition|exposicao|personnes annees|anos persona|personas? anos?|pessoas? anos?"
        r"|personenjahre|population at risk"
    ),
    "deaths": _words(
        r"deaths?|died|dead|defunci(?:on|ones)|muertes|fallecid[oa]s|fallecimientos|decesos|deces"
        r"|decedes|morts|gestorbenen?|(?:sterbe|todes)fae?lle|verstorbene|tote|obitos?|mortes"
        r"|morti|decessi|overledenen|doda|døde|kuolleet|danir|zgony"
    ),
    "births": _words(r"births|nacimientos|naissances|geburten|lebendgeborene|nascimentos"),
    "population": _words(
        r"populations?|popn?|poblacion|pob|habitant(?:e?s)|populacao|residents|erp|einwohner(?:zahl)?"
        r"|(?:durchschnitts)?bevoe?lkerung(?:sstand)?|popolazione|bevolking|befolkning(?:en)?"
        r"|folkmangd(?:en)?|folkemengde|folketal|vaesto|mannfjoldi"
    ),
}
# Figures about a variable, which are not the variable.
DERIVED = _words(
    r"margin|marge|error|m e|se|sd|ci|lower|upper|lcl|ucl|%|percent\w*|pct|share|proportion|ratio"
    r"|porcentaje|anteil|adjusted|standardi[sz]ed|expected|density|change|growth|log|ln|weights?"
    r"|median|excess|flag"
)
MARGIN_OF_ERROR = _words(r"m e|margins? of error|marges? d erreur")
FILLER = _words(
    r"numbers?|num|no|nr|n|counts?|of|the|in|at|on|by|de|del|des|du|da|la|au|am|der|en|nombre|numero"
    r"|anzahl|zahl|persons?|people|personas|personnes|personen|pessoas|years?|yr|x|size|mid|midyear"
    r"|estimates?|estimated|residente?|registered|registrad[oa]s|observed|value|sexo?|sexe|age|\d+"
    r"|per|thousands?|d|s|st|er|jan|january|july|janvier|annee|ano|jahr"
)

_CODE = r"(?:code|codes|id|no|nr|number|name|names|label|labels|key)?"
ROLE_WORDS = {
    "ignore": re.compile(
        r"^(?:(?:foot)?notes?|notas?|comments?|remarks?|flags?|obs ?(?:flag|status|comment)"
        r"|conf ?status|status|symbole?|dataflow|structure(?: ?id| ?name)?"
        r"|last ?update|freq(?:uency)?"
        r"|dguid|uom(?: ?id)?|scalar ?id|vector|coordinate|terminated|decimals|sort ?order"
        r"|unnamed \d+|index|open ?interval|upper|lower)$"
    ),
    "age_width": re.compile(
        r"^(?:age ?(?:grp ?|group ?)?(?:width|span|int|interval width)|width)$"
    ),
    "age_end": re.compile(
        r"^(?:age (?:group )?(?:to|end|upper|max|hi|high)|(?:end|upper|to|max) age)$"
    ),
    "age": _words(
        rf"ages?(?:group|grp|gp|band|class|cat|range|start|grpstart)?s?{_CODE}|edad(?:es)?|idades?"
        r"|alter|alters(?:gruppen?|jahre?|klassen?)|lebensalter|etari[oa]s?|^x$"
        r"|^(?:alder|aldur|ika|leeftijd|eta|wiek)$"
    ),
    "sex": _words(
        rf"(?:sex|gender){_CODE}|sexos?|sexes?|genero|genre|geschlecht"
        r"|^(?:kon|kj?ønn?|kyn|sukupuoli|geslacht|sesso)$|^płec"
    ),
    "cause": _words(r"causes?|causas?|icd|cie|cid|ucd|todesursachen?"),
    "year": _words(
        rf"years?{_CODE}|yr|anos?|anio|annees?|jahre?|(?:sterbe|berichts|kalender)jahr|periodo?s?"
        r"|periode|time(?:period)?|zeit|stichtag|ref ?date|date|fecha"
        r"|^(?:ar|tid|vuosi|jaar|perioden|anno)$"
    ),
    "region": _words(
        rf"(?:regions?|geo|geography|area|country|state|province|county|district|location){_CODE}"
        r"|loc ?id|iso|fips|nuts|municipality|territory|geographie|pays|departement|commune|pais"
        r"|provincias?|municipios?|entidad|comunidad(?:es)?|departamento|estado|regiao|uf"
        r"|unidade da federacao|land|bundesla?e?nd(?:er)?|kreise?|gemeinden?|ags|^pop ?name$"
        r"|^(?:name|code|entity)$"
    ),
    "variable": re.compile(
        r"^(?:elements?|variable|variavel|indicator(?: name)?|indicador|indic de|measure(?: name)?"
        r"|funciones|merkmal|series)$"
    ),
    "value": re.compile(
        r"^(?:(?:obs ?)?values?|val|valor|valeur|wert|counts?|numbers?|anzahl|nombre|numero)$"
    ),
}

NOTES_SHEET = _words(
    r"contents|not[ae]s|notation|meth?od\w*|read ?me|about|summary|sommaire|inhalt|hinweise"
)
INITIAL = _words(r"initiale?|inicial|init")
CENTRAL = _words(r"centrale?")
AVERAGE = _words(
    r"(?:mean|average[ds]?|avg|moyenne|medi[ao]s?|promedio|mittlere|\w*durchschnitt\w*)"
    r"(?! (?:age|length))|mid (?:period|point)|midpoint"
)
PER_YEAR = _words(r"annual(?:ly)?|yearly|annuel(?:le)?s?|anual(?:es)?|per (?:year|annum)|a year")
SUMMED = _words(r"sum|summed|cumulat\w+|pooled|aggregated?|person years")
ICD = re.compile(r"\b([A-Z]\d\d)(?:\.\d)?(?: ?- ?([A-Z]\d\d))?\b")
COHORT = _words(r"birth|born|cohorte?|naissance|na[cs]+imi?ento|geburtsjahr|generation")
PERCENT = re.compile(
    r"(?<!\d)(?<!\d )(?:%|\b(?:per ?cent|porcent|pourcent|prozent))", re.IGNORECASE
)
PROVISIONAL = _words(r"provisional|provisoire|provisori[oa]s?|preliminar\w*|vorlae?ufig\w*")
_MULTIPLES = {
    1e4: r"tens?(?: of)?[ -]thousands?",
    1e5: r"hundreds?(?: of)?[ -]thousands?|lakhs?",
    1e7: "crores?",
    1e1: "tens|dizaines",
    1e2: "hundreds|centaines",
    1e3: r"thousands?|milliers|miles|milhares|migliaia|tausend|tsd|tusen\w*|ths|'000|'?000s"
    r"|thous|thsd|tys|duizend\w*|mil(?= (?:pessoas|personas|habitantes))",
    1e6: "millions?|millones|milhoes|millionen|mio|mln",
}
_PEOPLE = r" (?:of |de )?(?:pers\w+|people|pessoas|habitant\w+|inhabitants|einwohner)"
_ALONE = r"(?:^|[,:;(\[] ?|- )(?:{}) ?(?:$|[,.;](?!\d)|[)\]])"
_UNITS = [
    *((factor, _ALONE.format(f"(?:{unit})(?:{_PEOPLE})?")) for factor, unit in _MULTIPLES.items()),
    *((factor, rf"\b(?:in|en|em) (?:{unit})\b") for factor, unit in _MULTIPLES.items()),
    (1e3, r"\bthousands of|[_ ]thousands$|\((?:1[ .,]?)?000\)|\[1[ .,]?000\]"),
    (1e4, _ALONE.format(f"10[ .,]?000{_PEOPLE}")),
    (1e4, r"(?:\(in |\b(?:units?|einheit):,? )10[ .,]?000(?![ .,]?\d)"),
    (1e3, _ALONE.format(f"1[ .,]?000{_PEOPLE}")),
    (1e3, r"(?:\bin |\bx ?|\b(?:units?|einheit):,? )1[ .,]?000(?![ .,]?\d)"),
]
_MAY_BE_UNIT = re.compile("|".join(["000", *_MULTIPLES.values()]))
# The 1000 of "1000qx" and "qx*1000".
TIMES = re.compile(r"^(10{2,6}) ?\*? ?(?=n?[mq][_(]?x)|(?<=[x)]) ?\* ?(10{2,6})$")
_BASES = dict.fromkeys(("thousand", "mil", "mille"), 1e3) | {"ten thousand": 1e4, "million": 1e6}
_BASES |= dict.fromkeys(("hundred thousand", "lakh", "100k", "100 k"), 1e5)
_PER = re.compile(rf"\b(?:per|por|pour|je|pro|x) (?:cada )?(1[0 ]*00|{'|'.join(_BASES)})\b")


def per_how_many(text: str) -> float | None:
    """The 1000 of 'per 1,000'."""
    if "‰" in text or "(%)" in text:
        return 1000.0 if "‰" in text else 100.0
    if not (found := _PER.search(fold(TIMES.sub(r" per \1\2 ", text)))):
        return None
    return _BASES.get(found[1]) or float(found[1].replace(" ", ""))


def multiple_in(text: str) -> float | None:
    """The 1000 of 'in thousands', 'Males, thousands' or '(1 000 persons)'."""
    said = plain(text).lower().replace("\u2019", "'").replace("\u2013", "-")
    if not _MAY_BE_UNIT.search(said):
        return None
    return next((factor for factor, unit in _UNITS if re.search(unit, said)), None)


def variables_named(text: str) -> list[str]:
    """Every variable that a title speaks of."""
    rest, names = re.sub(r"\b(?:per|por|pour|je) [\d ]+ \w+", " ", fold(text)), []
    for name, pattern in VARIABLE_WORDS.items():
        rest, found = pattern.subn(" ", rest)
        if found:
            names.append(name)
    return names


def role_named(text: str) -> str | None:
    """What kind of label a column with this heading holds."""
    folded = fold(text)
    found = {role: m.start() for role, words in ROLE_WORDS.items() if (m := words.search(folded))}
    if not found or (COHORT.search(folded) and found.keys() == {"year"}):
        return None
    first = min(found, key=found.__getitem__)
    measures = [m.start() for words in VARIABLE_WORDS.values() if (m := words.search(folded))]
    # "Age at death" labels rows; "Deaths by age" and "Age-specific rate" hold figures.
    if measures and folded.replace(" ", "") != "popname":
        figure = VARIABLE_WORDS["mx"].search(folded) or re.search(r"specific|\bmid\b", folded)
        if figure or min(measures) <= found[first] or VARIABLE_WORDS["population"].search(folded):
            return None
    if first == "year" and "age" in found:  # "Single-Year Ages"
        return "age"
    return first
