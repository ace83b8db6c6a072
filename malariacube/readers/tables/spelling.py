"""How people write ids, species and numbers, and the dates in names of files."""

import math
import re
from collections.abc import Iterable
from datetime import date, timedelta

import pandas as pd

from malariacube.readers.vocabulary import pattern, says, without
from malariacube.readers.vocabulary import plain as plain
from malariacube.schemas.errors import some

DASHES = ("-", "–", "—", "−", "--")
_NO_VALUE = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nd", "n/d", ".", "..", "...", "…", *DASHES}
_SPECIES = re.compile(r"(?:(?:p|plasmodium) ?)?(?:(f|fal|falc|falciparum)|(v|viv|vivax))")
_MIXED = re.compile(r"(?:p )?(?:mix|mixed|mixtes?|mixt[ao]s?|mist[ao]s?|campuran)(?: pf pv)?|p ?f (?:and )?p ?v|f v")
_BESIDE_SPECIES = re.compile(rf"\b(?:no|of|de|infections?|{pattern('total', 'malaria', 'cases', 'confirmed')})\b")
_TOTAL = re.compile(rf"{pattern('total')}(?: .*)?|.* (?:sub)?total")

_FOOTNOTE = re.compile(r"""(?<=\d)\s*[*^ˆ+~$£‡†§#@"¹²³⁰⁴-⁹][*^ˆ+~$£‡†§#@",¹²³⁰⁴-⁹]*$""")
_TWO_WAYS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}\s'’]\d{{3}})+|(?:,\d\d)+,\d{{3}}))(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}

_YEAR = r"((?:19|20|21)\d\d)"
YEAR_IN_NAME = re.compile(rf"(?<!\d){_YEAR}(?!\d)")

_FIGURE = r"\d(?:[\d.,\s'’]*\d)?\s?%?"
_INTERVAL = rf"(?:\d\d\s?%\s*)?{pattern('interval')}\s*(?:\d\d\s?%)?\s*[:=]?\s*"
_WITH_BOUNDS = re.compile(
    rf"({_FIGURE})\s*(?:[\[(]\s*(?:{_INTERVAL})?|[,;]\s*{_INTERVAL})"
    rf"({_FIGURE})(?:\s*[-–—;]\s*|,\s+|\s+(?:à|até|{pattern('to')})\s+)({_FIGURE})\s*[\])]?",
    re.IGNORECASE,
)


def rows_named(rows: Iterable[int]) -> str:
    numbers = list(dict.fromkeys(rows))
    return f"row{'s' * (len(numbers) > 1)} {some(numbers)}"


def as_id(values: pd.Series) -> pd.Series:
    """Ids as text. `007` stays as it is, and `12.0` becomes `12`."""
    text = values.astype(str).str.strip().str.normalize("NFC")
    return text.str.replace(r"^(-?\d+)(?:\.0+|,00?)$", r"\1", regex=True)


def as_species(text: str) -> str:
    """`pf`, `pv` or `mixed`, or else the text in lower case."""
    words = " ".join(_BESIDE_SPECIES.sub("", plain(without_magnitude(text).replace("%", " percent "))).split())
    if _MIXED.fullmatch(words):
        return "mixed"
    match = _SPECIES.fullmatch(words)
    return text.lower() if not match else "pf" if match[1] else "pv"


def is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(plain(text)))


def is_rate(heading: str) -> bool:
    """Whether a heading speaks of a rate or a share, and so not of a count."""
    return says(heading, "denominator", "rate", "percent", "prevalence")


def is_blank(text: str) -> bool:
    """Whether a cell that should hold a number says that there is none."""
    return text.lower() in _NO_VALUE


def without_footnote(text: str) -> str:
    return _FOOTNOTE.sub("", text)


def with_bounds(text: str) -> tuple[str, str, str]:
    """The value and the bounds of a cell such as "12.5 (10.5-14.5)". Any other cell is its value, with blank bounds."""
    match = _WITH_BOUNDS.fullmatch(text) if 5 < len(text) < 100 else None
    if not match:
        return text, "", ""
    value, lower, upper = (figure.rstrip("% \xa0") + "%" * match[1].endswith("%") for figure in match.groups())
    return value, lower, upper


def is_number(text: str) -> bool:
    """Whether a cell holds a number, with either decimal mark, and perhaps with bounds, a footnote mark or %."""
    bare = without_footnote(with_bounds(text)[0]).rstrip("% ")
    return any(not math.isnan(as_number(bare, mark)) for mark in ".,")


def without_magnitude(heading: str) -> str:
    """A heading without a last word or bracket such as "('000)"."""
    match = re.fullmatch(r"(.+?)\s*([\[(][^\[(]+[\])]|(?<=\s)\S+)", heading) if len(heading) < 200 else None
    return match[1] if match and not without(match[2], "thousands", "millions", "in") else heading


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


def dates_in(text: str) -> list[tuple[re.Match[str], date]]:
    """Each run of digits in a name that reads as a date, such as that of "20230101_rain"."""
    runs = re.finditer(r"(?<!\d)(?:19|20|21)\d\d(?:[-_.]?\d{2,3}){0,2}(?!\d)", text)
    return [(run, day) for run in runs if (day := as_date(run[0]))]


def as_date(text: str) -> date | None:
    """A date in a file's or a band's name: 2020, 2020-03, 20200315 or the day of the year, as in 2020075."""
    match = re.fullmatch(rf"{_YEAR}(?:[-_.]?(\d{{3}})|[-_.]?(\d\d)(?:[-_.]?(\d\d))?)?", text)
    if not match:
        return None
    year, day_of_year, month, day = (int(part or 1) for part in match.groups())
    try:
        full_date = date(year, month, day) + timedelta(day_of_year - 1)
    except ValueError:
        return None
    return full_date if full_date.year == year else None
