"""The words that say what kind of place a name is, such as "District"."""

import re
from functools import lru_cache

from malariacube.readers.tables.spelling import plain

# "City", "Town", "Urban" and "Rural" are not here, as Gulu City and Gulu District are different places.
_KINDS = {
    "district": "district|distrito|distrik|dist|ds|dho",
    "province": "province|provincia|provinsi|prov|dps",
    "region": "regional state|region|regiao|drs",
    "state": "state|estado|etat",
    "department": "department|departement|departamento",
    "subcounty": "sub ?county",
    "county": "county",
    "zone": "zone|zona|zs",
    "municipio": "municipio",
    "prefecture": "prefecture",
    "governorate": "governorate",
    "division": "division",
    "cercle": "cercle",
    "commune": "commune",
    "chiefdom": "chiefdom",
    "woreda": "woreda|wereda",
    "lga": "local government area|lga",
}
_KIND = "|".join(f"(?P<{kind}>{words})" for kind, words in _KINDS.items())
_PHRASE = rf"(?:health )?(?:{_KIND})(?: (?:de sante|sanitaire|sanitario|de saude|de salud|health office))?"
_BEFORE = re.compile(rf"^{_PHRASE}(?: (?:of|de|du|d|da|do|del))? ")
_AFTER = re.compile(rf" {_PHRASE}$")
_HEADING = re.compile(
    rf"(?:(?:name|nom|nome|nombre) (?:\w\w )?)?(?:{_PHRASE}|country|pays|pais|uf|parent|municipality)(?: ?name)?"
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
    for pattern in (_AFTER, _BEFORE):
        if match := pattern.search(words):
            return name_key(pattern.sub("", words)), str(match.lastgroup)
    return name_key(words) or name, ""


def bare_key(name: str) -> str:
    return split_kind(name)[0]


def is_place_heading(heading: str) -> bool:
    return bool(_HEADING.fullmatch(plain(heading)))
