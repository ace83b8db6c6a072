"""The words that say what kind of place a name is, such as "District"."""

import re
from functools import lru_cache

from malariacube.readers.vocabulary import VOCABULARY, pattern, plain, says

_COARSE = [f"place.{kind}" for kind in ("province", "region", "state", "governorate")]
_FINE = [f"place.{kind}" for kind in ("district", "municipio", "commune", "woreda", "lga", "kabupaten", "kecamatan")]
_KIND = "|".join(f"(?P<{kind}>{pattern(f'place.{kind}')})" for kind in VOCABULARY["place"])
_PHRASE = rf"(?:health )?(?:{_KIND})(?: (?:de sante|sanitaire|sanitario|de saude|de salud|health office))?"
_BEFORE = re.compile(rf"^{_PHRASE}(?: (?:of|de|du|d|da|do|del))? ")
_AFTER = re.compile(rf" {_PHRASE}$")
_HEADING = re.compile(
    rf"(?:(?:name|nom|nome|nombre|nama) (?:\w\w )?)?(?:{_PHRASE}|country|pays|pais|uf|parent|municipality)"
    r"(?: ?name| kota)?"
    r"|(?:adm|admin|name|orgunitlevel|level) ?\d(?: ?(?:name|en|fr|pt|es))?"
)


@lru_cache(maxsize=100_000)
def name_key(name: str) -> str:
    """Punctuation tells numbers apart, as in 1.11 and 11.1, so it becomes a space there and nothing elsewhere."""
    return re.sub(r"(?<!\d) | (?!\d)", "", plain(name.replace("&", " and "))) or name


@lru_cache(maxsize=100_000)
def split_kind(name: str) -> tuple[str, str]:
    """The key of the bare name, and its kind or nothing. DHIS2's prefixes, as in "kl Bagata", go too."""
    words = plain(re.sub(r"^[a-z]{2} (?=[^\Wa-z\d])|^[Tt]he ", "", name).replace("&", " and "))
    for phrase in (_AFTER, _BEFORE):
        if match := phrase.search(words):
            return name_key(phrase.sub("", words)), str(match.lastgroup)
    return name_key(words) or name, ""


def bare_key(name: str) -> str:
    return split_kind(name)[0]


def without_label(text: str) -> str:
    """The name in a cell such as "Region : Ambara"."""
    label, colon, name = text.partition(":")
    is_label = is_place_heading(re.sub(r"s\b|\(.*\)", "", label)) or is_place_heading(label)
    return name.strip() if colon and is_label and name.strip() else text


def names_fine_places(heading: str) -> bool:
    """Whether a column is headed as one of districts or the like, and not of provinces."""
    return says(heading, *_FINE) and not says(heading, *_COARSE)


def is_place_heading(heading: str) -> bool:
    return bool(_HEADING.fullmatch(plain(heading)))
