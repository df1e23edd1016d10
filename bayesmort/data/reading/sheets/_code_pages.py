"""Telling the code page of text that is not Unicode.

Statistical detectors go wrong on a table's few place names. So a page is taken when it alone spells
all the words with one language's letters, in places where that language has them.
"""
# ruff: noqa: RUF001

import re
from typing import NamedTuple

from bayesmort._errors import DataError


class _Language(NamedTuple):
    """The letters beyond ASCII; what is `never` written; and what makes the language `sure`."""

    letters: str
    never: str = "$^"
    sure: str = ""


_WESTERN = (
    _Language("äöüßåé", sure=r"(?<![aeiou])[äöüåé]|ß|eå\b"),  # German, Swedish, Finnish
    _Language("æøåéóôáüö", sure="(?<![aeiou])[æøå](?![aeiou])"),  # Danish, Norwegian
    _Language(  # French, with Swiss and Belgian names
        "àâæçéèêëîïôœùûüÿäö",
        never="ç(?![aouû])|aè|è[aeiouk]|[aeiou]æ",
        sure=r"[éèôç]|œu|\bîle|n[îê]m|ch[âê]|aï|oë",
    ),
    _Language("àèéìòùóäöü", never=r"[àèìòù]\B|[aeo][ìòè]"),  # Italian
    _Language(
        "áéíóúñüàèòïç", never="ç[^aou ]|ñ(?![aeiouáéíóú])|[ao]è|è[aeiouk]|eò|\\bè"
    ),  # Spanish, Catalan
    _Language(
        "áàâãçéêíóôõúü", never=r"ç(?![aouãõáóú])|õ(?!e)|ã(?![oes]|\b)|zê", sure="[áãçéíóôõú]"
    ),  # Portuguese
    _Language("ëïéèâêôûú", never="è[aeiouk]|[ao]è", sure=r"[aeiou][ëï]|ân\b"),  # Dutch, Albanian
    _Language("õäöüšž", sure="ä"),  # Estonian
    _Language(  # Icelandic, Faroese
        "áðéíóúýþæöø",
        never=r"\bð|þ(?![aeiouyáéíóúýæöjrv])|\bý[^d]|ý\b|ýu|ø[eií]",
        sure=r"[áéíóú].*[ðþ]|[ðþ].*[áéíóú]|[^aeiou]æ|\b(?:nor|su)ður|firðir",
    ),
)
_ANY = (_Language("àáâãäåæçèéêëìíîïñòóôõöøœùúûüÿß", never=r"[^\x00-\x7f]{3}"),)
_CENTRAL = (
    _Language("ąćęłńóśźż", never=r"[ćńśź][aeiouy]|\bą"),  # Polish
    _Language("áčďéěíňóřšťúůýž", never=r"[^\Waeiouyáéíěůý]ř(?![aeiouáéí])"),  # Czech
    _Language("áäčďéíĺľňóôŕšťúýž", never=r"(?:\b|[aeiou])[ĺŕ]|[ĺŕ](?:\b|[aeiou])"),  # Slovak
    _Language("áéíóöőúüű"),  # Hungarian
    _Language("čćđšž", never="jć"),  # Slovene, Croatian, Bosnian
    _Language("ăâîşţ", sure="[ăşţ]"),  # Romanian
)
_TURKISH = (_Language("çğıöşüâîû", never="(?<![aeıioöuüâ])ğ", sure="[ğış]"),)
_BALTIC = (_Language("ąčęėįšųūž"), _Language("āčēģīķļņšūž"), _Language("õäöüšž"))
_USUAL = "cp1252"
_LATIN_PAGES = {
    _USUAL: _WESTERN,
    "cp1250": _CENTRAL,
    "cp1254": _TURKISH,
    "cp1257": _BALTIC,
    "iso8859-2": _CENTRAL,
    "cp850": _WESTERN,
    "cp852": _CENTRAL,
    "mac-roman": _WESTERN,
}
_OTHER_SCRIPTS = [
    *("cp1251", "koi8_r", "cp866", "cp1253", "cp1255", "cp1256", "cp874"),
    *("cp932", "euc_jp", "gb18030", "cp950", "cp949"),
]
_JOINING, _OPENING = "’´·–—\xa0\xad", "‘“„«»¿¡°µ•§"
_SIGNS = f"{_JOINING}{_OPENING}”ºª©®™±×¹²³¼½¾€£¥…†‡‰"
_LETTER = rf"[^\W\d_{_SIGNS}]"
_MISPLACED = re.compile(
    rf"{_LETTER}(?![{_JOINING}])[{_SIGNS}]{_LETTER}|(?![{_JOINING}{_OPENING}])[{_SIGNS}]{_LETTER}"
    rf"|[aeiouAEIOU][ºª]|[¥¿°µ]\W*[¥¿°µ]|[^\x00-\x7f{_SIGNS}]{{5}}"
)
_ODDLY_JOINED = re.compile(r"[a-z][–—][a-z]|[a-z]{2}’(?![st]\b)[a-z]")
_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
_MOST_WORDS = 2000
# On the detector's scale of disorder, on which it gives up at 0.2.
_CLEAR_LEAD = 0.1


def code_page(name: str, content: bytes) -> tuple[str, str]:
    """The code page, and a few words as it spells them. Where the text leaves it open, asks."""
    lines = list(dict.fromkeys(line for line in content.splitlines() if not line.isascii()))
    words = list(dict.fromkeys(_WORD.findall(b" ".join(lines))))[:_MOST_WORDS]
    texts = {page: b" ".join(words).decode(page, "replace") for page in _LATIN_PAGES}
    pages = _latin_pages(texts) or _other_pages(lines[:_MOST_WORDS])

    def sample(page: str) -> str:
        if page not in texts:
            return repr(lines[0].decode(page, "replace")[:40])
        # The words on which the pages disagree come first.
        shown = sorted(words, key=lambda w: -len({w.decode(each, "replace") for each in pages}))
        return ", ".join(repr(word.decode(page, "replace")[:40]) for word in shown[:3])

    if len(pages) == 1:
        return pages[0], sample(pages[0])
    readings = "; ".join(f"{page} gives {sample(page)}" for page in pages or [_USUAL, "cp1250"])
    raise DataError(
        f"{name} is not UTF-8, and its words do not tell which code page it has: {readings}. Name "
        "it with encoding= (--encoding), or save the file again as UTF-8."
    )


def _latin_pages(texts: dict[str, str]) -> list[str]:
    """The pages that could be meant, one for each distinct spelling."""
    if _spells(texts[_USUAL], _WESTERN, surely=True):
        return [_USUAL]
    spellings = {texts[_USUAL]: _USUAL} if _spells(texts[_USUAL], _WESTERN) else {}
    for page, languages in _LATIN_PAGES.items():
        if _spells(texts[page], languages, surely=True):
            spellings.setdefault(texts[page], page)
    if spellings:
        return list(spellings.values())
    # A list of countries has words of many languages, and some names belong to none.
    mixed = [
        page
        for page, languages in _LATIN_PAGES.items()
        if all(_spells(word, languages) for word in texts[page].split(" "))
    ]
    return [_USUAL] if _USUAL in mixed or (not mixed and _spells(texts[_USUAL], _ANY)) else []


def _spells(text: str, languages: tuple[_Language, ...], *, surely: bool = False) -> bool:
    pairs = re.findall(r"(?=(\w[^\x00-\x7f]))", text)
    if _MISPLACED.search(text) or any(a.islower() and b.isupper() for a, b in pairs):
        return False
    if surely and _ODDLY_JOINED.search(text):
        return False
    text = re.sub(f"[{_SIGNS}]", " ", text.replace("İ", "ı")).lower()
    letters = {letter for letter in text if not letter.isascii()}
    return not letters or any(
        letters <= set(language.letters)
        and not re.search(language.never, text)
        and (not surely or re.search(language.sure, text))
        for language in languages
    )


def _other_pages(lines: list[bytes]) -> list[str]:
    """Whole words of another script give a detector enough to go on."""
    from charset_normalizer import from_bytes

    words = b" ".join(dict.fromkeys(re.findall(rb"[\x80-\xff][\x40-\xff]*", b" ".join(lines))))
    if len(re.findall(rb"[\x80-\xff]", words)) < 0.6 * len(words):
        return []
    matches = list(from_bytes(words, cp_isolation=_OTHER_SCRIPTS))
    return [match.encoding for match in matches if match.chaos < matches[0].chaos + _CLEAR_LEAD]
