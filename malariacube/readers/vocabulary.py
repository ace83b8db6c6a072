"""Look up a file's words in `vocabulary.toml`, which all the readers share."""

import re
import tomllib
import unicodedata
from functools import cache, lru_cache, reduce
from importlib.resources import files
from typing import Any

VOCABULARY: dict[str, Any] = tomllib.loads((files(__package__) / "vocabulary.toml").read_text(encoding="utf-8"))

_SIGNS = {
    r"(?<![\d<>])(?:\d\d|100)(?:[.,]\d+)? ?%": " ",  # a figure, as in "95% CI", and not a unit
    r"%": " percent ",
    r"‰": " per 1000 ",
    r"/ ?(?=10{2,}(?!\d)|10?[ ,.]000)": " per ",
    r"(?<!\d)['’‘(] ?000(?![\d,. ]*\d)s?": " thousands ",
    r"×": " x ",
    r"[<≤] ?(?=\d)": " under ",
    r"[>≥] ?(?=\d)": " over ",
    r"(?<=\d) ?\+": " plus ",
    r"(?<=[a-z]{2})(?=[A-Z][a-z])": " ",
}
_MOST_LETTERS = 1000


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not "\u0300" <= c <= "\u036f")
    return " ".join(re.findall(r"(?:[^\W_]|[\u0900-\u1dff])+", letters.casefold()))


@lru_cache(maxsize=10_000)
def words_of(text: str) -> str:
    """As `plain`, but signs such as % are spelt out, and words that only a capital parts are set apart."""
    text = text[:_MOST_LETTERS]
    for sign, word in _SIGNS.items():
        text = re.sub(sign, word, text)
    return plain(text)


@cache
def pattern(*terms: str) -> str:
    """A regular expression, without groups, for any of the terms in any language. A term is such as `heading.year`."""
    entries = dict.fromkeys(entry for term in terms for entry in _languages(term).values())
    return "(?:" + re.sub(r"\((?!\?)", "(?:", "|".join(entries)) + ")"


def says(text: str, *terms: str) -> bool:
    """Whether any of the terms stands somewhere in the text."""
    return bool(_compiled(*terms).search(words_of(text)))


def is_called(text: str, *terms: str) -> bool:
    """Whether the whole text is one of the terms."""
    return bool(_compiled(*terms).fullmatch(plain(text)))


def without(text: str, *terms: str) -> str:
    """The text's words, but for the terms."""
    return " ".join(_compiled(*terms).sub(" ", words_of(text)).split())


def numbered(term: str) -> dict[str, int]:
    """The number, from 1, of each word of a list that is in order, such as the months."""
    lists = (entry.split("|") for entry in _languages(term).values())
    return {word: number for entries in lists for number, words in enumerate(entries, 1) for word in words.split()}


def _languages(term: str) -> dict[str, str]:
    return reduce(dict.__getitem__, term.split("."), VOCABULARY)


@cache
def _compiled(*terms: str) -> re.Pattern[str]:
    return re.compile(rf"\b{pattern(*terms)}\b")
