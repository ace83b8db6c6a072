"""How people write ids, species, numbers and dates."""

import math
import re
import unicodedata
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

import pandas as pd

from malariacube.schemas.errors import some

_NO_VALUE = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nd", "n/d", "-", "–", "—", ".", "..", "...", "…"}
_SPECIES = re.compile(r"(?:total |no )?(?:(?:p|plasmodium) ?)?(?:(f|fal|falc|falciparum)|(v|viv|vivax))(?: cases)?")
_TOTAL = re.compile(r"(?:grand|sub|sous)? ?tota(?:l|ls|ux|is|les)(?: .*)?|.* (?:sub)?total")

_FOOTNOTE = re.compile(r"""(?<=\d)\s*[*^ˆ+~$£‡†§#@"¹²³⁰⁴-⁹][*^ˆ+~$£‡†§#@",¹²³⁰⁴-⁹]*$""")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}\s'’]\d{{3}})+|(?:,\d\d)+,\d{{3}}))(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}

_MONTH_NAMES = (
    "january janvier janeiro enero", "february fevrier fevereiro febrero", "march mars marco marzo",
    "april avril abril", "may mai maio mayo", "june juin junho junio", "july juillet julho julio",
    "august aout agosto", "september septembre setembro septiembre", "october octobre outubro octubre",
    "november novembre novembro noviembre", "december decembre dezembro diciembre",
)  # fmt: skip
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_TIME = re.compile(r"[t ]\d\d?:\d\d.*$", re.IGNORECASE)
_YEAR = r"((?:19|20|21)\d\d)"


def plain(text: str) -> str:
    """Lower-case words without accents or punctuation."""
    letters = "".join(c for c in unicodedata.normalize("NFKD", text) if not "\u0300" <= c <= "\u036f")
    return " ".join(re.findall(r"(?:[^\W_]|[\u0900-\u1dff])+", letters.casefold()))


def rows_named(rows: Iterable[int]) -> str:
    numbers = list(dict.fromkeys(rows))
    return f"row{'s' * (len(numbers) > 1)} {some(numbers)}"


def as_id(values: pd.Series) -> pd.Series:
    """Ids as text. `007` stays as it is, and `12.0` becomes `12`."""
    text = values.astype(str).str.strip().str.normalize("NFC")
    return text.str.replace(r"^(-?\d+)(?:\.0+|,00?)$", r"\1", regex=True)


def as_species(text: str) -> str:
    """`pf` or `pv`, or else the text in lower case."""
    match = _SPECIES.fullmatch(plain(text))
    return text.lower() if not match else "pf" if match[1] else "pv"


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(plain(text)))


def is_blank(text: str) -> bool:
    """Whether a cell that should hold a number says that there is none."""
    return text.lower() in _NO_VALUE


def without_footnote(text: str) -> str:
    return _FOOTNOTE.sub("", text)


def as_number(text: str, mark: str) -> float:
    """The value with this decimal mark and any usual thousands mark, or NaN."""
    text = text.replace("−", "-")
    if not _NUMBER[mark].fullmatch(text) or (mark == "," and text.count(",") > 1):
        return math.nan
    value = float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
    return value if math.isfinite(value) else math.nan


def reads_two_ways(text: str) -> bool:
    """Such as 1,234 and 1.234."""
    return bool(_TWO_WAYS.fullmatch(text))


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of the numbers can only be read with."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            possible = [mark for mark in ".," if not math.isnan(as_number(text, mark))]
            marks.update(possible if len(possible) == 1 else ())
    return marks


class Period(NamedTuple):
    """A year, a month of a year, or a month alone. Zero stands for the part not given."""

    year: int
    month: int


def as_period(text: str, order: str | None = None) -> Period | None:
    """The year and month of a date. `order` is `dmy` or `mdy`; without it, 01/02/2020 has month -1."""
    if match := re.fullmatch(rf"{_YEAR}(?:[.,]0+)?|{_YEAR}(0[1-9]|1[0-2])(?:[0-3]\d)?", text):
        return Period(int(match[1] or match[2]), int(match[3] or 0))
    words = re.findall(r"\d+|[^\W\d]+", plain(re.sub(r"(?<=\d)(st|nd|rd|th|er)\b", "", _TIME.sub("", text))))
    words = [word for word in words if word not in ("de", "of", "m") and not word.endswith("day")]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    years = [int(word) for word in words if re.fullmatch(_YEAR, word)]
    small = [int(word) for word in words if word.isdecimal() and len(word) <= 2]
    if len(months) + len(years) + len(small) != len(words) or len(months) > 1 or len(years) > 1 or len(words) > 3:
        return None
    if months:
        return Period(years[0], months[0]) if years else None if small else Period(0, months[0])
    if not years or not small:
        return None
    if len(small) == 1 or len(words[0]) == 4:
        month = small[0]
    elif min(small) <= 12 < max(small) or small[0] == small[1]:
        month = min(small)
    elif order is None and max(small) <= 12:
        return Period(years[0], -1)
    else:
        month = small[order == "dmy"]
    return Period(years[0], month) if 1 <= month <= 12 and max(small) <= 31 else None


def without_serial(text: str) -> str:
    """A spreadsheet's count of days, such as 43831, as a date. Other text stays as it is."""
    match = re.fullmatch(r"([2-6]\d{4})(\.\d+)?", text)
    return str(date(1899, 12, 30) + timedelta(int(match[1]))) if match else text


def order_shown(texts: Iterable[str]) -> str | None:
    """The order of day and month, if the dates show it: by a day above 12, or by all being a month's first day."""
    pairs = [(int(m[1]), int(m[2])) for text in texts if (m := re.match(r"(\d\d?)\D(\d\d?)\D\d{4}", text))]
    first, second = {pair[0] for pair in pairs}, {pair[1] for pair in pairs}
    day_first = max(first, default=0) > 12 or (first == {1} and len(second) > 1)
    month_first = max(second, default=0) > 12 or (second == {1} and len(first) > 1)
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def as_date(text: str) -> date | None:
    """A date in a file's or a band's name: 2020, 2020-03, 20200315 or the day of the year, as in 2020075."""
    match = re.fullmatch(rf"{_YEAR}(?:[-_.]?(\d{{3}})|[-_.]?(\d\d)(?:[-_.]?(\d\d))?)?", text)
    if not match:
        return None
    year, day_of_year, month, day = (int(part or 1) for part in match.groups())
    try:
        found = date(year, month, day) + timedelta(day_of_year - 1)
    except ValueError:
        return None
    return found if found.year == year else None
