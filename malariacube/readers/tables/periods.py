"""How people write years, months, quarters, weeks and dates, in each language of the vocabulary."""

import re
from collections.abc import Collection, Iterable
from datetime import date, timedelta
from enum import Enum, auto
from typing import NamedTuple

from malariacube.readers.vocabulary import is_called, numbered, pattern, plain


class Kind(Enum):
    YEAR = auto()
    MONTHS = auto()
    """One month or a run of them, which may pass into the next year."""
    NUMBERED = auto()
    """A quarter or a half, whose months depend on when the year starts."""
    WEEKS = auto()
    FINANCIAL = auto()
    """Such as 2022/23, which does not say when it starts."""
    UNFINISHED = auto()
    """Such as "2024 to date"."""
    UNCLEAR = auto()
    """Such as 01/02/2020."""


class Period(NamedTuple):
    kind: Kind
    year: int = 0
    """In which it starts, or zero if that is not written."""
    first: int = 1
    """Its first month or week."""
    length: int = 12
    day: int = 0
    """Of the month, if it is written as a date."""
    weekday: int | None = None
    """On which its weeks start, if that is written. Monday is zero."""
    calendar: str = ""
    """If its words show it."""
    remark: str = ""
    """A footnote mark, or a word such as "provisional"."""


class Style(NamedTuple):
    """What one period leaves open, and the others in its column settle."""

    order: str | None = None
    s_is_week: bool = False
    """S1 is a *semaine*, and not a semester."""
    joined_is_financial: bool = True
    """2023July is DHIS2's financial year, and not a month."""
    dash_is_financial: bool = False
    """2011-12 is a financial year, and not December."""


_ETHIOPIAN_NAMES = (
    "meskerem meskrem መስከረም|tikimt tikemet tikemt tikimit tekemt tiqimt ጥቅምት|hidar hedar ኅዳር ህዳር ሕዳር"
    "|tahsas tahesas tahisas tahasas tahsass ታኅሣሥ ታኅሳስ ታህሳስ|tir ter tirr ጥር|yekatit yakatit የካቲት|megabit መጋቢት"
    "|miyazya miazia miyazia miaziya miazya miyaziya ሚያዝያ ሚያዚያ|ginbot genbot ግንቦት|sene senie ሰኔ"
    "|hamle hamlie ሐምሌ ሀምሌ|nehase nehasse nehassie nehasie ነሐሴ ነሀሴ|pagume pagumen puagme ጳጉሜ ጳጉሜን"
)
ETHIOPIAN_MONTHS = tuple(names.split()[0].title() for names in _ETHIOPIAN_NAMES.split("|"))
GREGORIAN_MONTHS = {
    name[:length]: month
    for name, month in numbered("months").items()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"
}
"""The number of each month's name and abbreviation."""
_MONTHS = {name: (month, "gregorian") for name, month in GREGORIAN_MONTHS.items()} | {
    name: (month, "ethiopian") for month, names in enumerate(_ETHIOPIAN_NAMES.split("|"), 1) for name in names.split()
}
_ORDINALS = {word: str(number) for word, number in numbered("ordinals").items()}
_WEEKDAYS = {"mon": 0, "iso": 0, "wed": 2, "thu": 3, "fri": 4, "sat": 5, "sun": 6}
_FILLERS = {"de", "del", "du", "of", "m", "to", "a", "au", "ke", "tahun"}

_YEAR = r"(?:19|20|21)\d\d"
_ISO_DATE = rf"({_YEAR})-(\d\d)-(\d\d)"
_TIME = re.compile(r"[t ]\d\d?:\d\d.*$")
_REMARK = re.compile(
    r"[*^†‡§#¹²³⁰⁴-⁹]+|\[\w{1,2}\]|\([a-z]\)|(?<=\d{4}) ?\(\d\)|(?<=(?<!\d)\d{4}) ?[per]$|\b(?:fy|cy)(?= ?\d{4}$)"
    r"|\(?\b(?:prov(?:is[oó]\w+|isional)?|pr[eé]l(?:im\w*)?|est(?:im\w+)?|revised|final|tentative)\b\.?\)?"
)
_UNFINISHED = re.compile(rf"\b{pattern('unfinished', 'up_to')}\b")
_FEW_MONTHS = re.compile(rf"({_YEAR}) (?!12 )(?:1 month|{pattern('few_months')})")
_FINANCIAL = re.compile(rf"(?:fy ?)?({_YEAR}) ?[-/–_ ] ?(\d\d|{_YEAR})(?: ?fy)?")
_JOINED = re.compile(rf"({_YEAR})(feb|april|july|aug|sep|oct|nov)(?:([sq])([1-4]))?")
_WEEK = re.compile(rf"({'|'.join(_WEEKDAYS)})? ?(bi ?)?(?:epi ?)?(w|wk|{pattern('period.week')})")
_MOST_LETTERS = 80


def read_periods(texts: Collection[str], role: str = "period", order: str | None = None) -> dict[str, Period | None]:
    """A column's spellings. Its `role`, such as `month` or `week`, says what a bare number counts."""
    style = _style_shown([text.lower() for text in texts], role, order)
    return {text: _numbered(text, role) or as_period(_without_serial(text, role), style) for text in texts}


def as_period(text: str, style: Style = Style()) -> Period | None:  # noqa: B008
    if len(text) > _MOST_LETTERS:
        return None
    text = _TIME.sub("", text.lower())
    remark = " ".join(mark.strip() for mark in _REMARK.findall(text))
    text, calendar = re.subn(r"(?<![a-z])e\.? ?c\b\.?|ዓ[./]?ም\.?", "", _REMARK.sub(" ", text))
    text = text.strip(" ,.:")
    period = _coded(text, style) or _in_words(text, style)
    return period and period._replace(remark=remark, calendar="ethiopian" if calendar else period.calendar)


def _numbered(text: str, role: str) -> Period | None:
    if not (match := re.fullmatch(r"(\d\d?)(?:\.0+)?", _ORDINALS.get(text.lower(), text))):
        return None
    number = int(match[1])
    if role == "month" and 1 <= number <= 13:
        return Period(Kind.MONTHS, 0, number, 1)
    return _counted(role, number, 0, Style()) if role in ("week", "quarter", "half") else None


def _without_serial(text: str, role: str) -> str:
    """A spreadsheet's count of days, such as 43831, as a date."""
    match = role == "date" and re.fullmatch(r"([2-6]\d{4})(\.\d+)?", text)
    return str(date(1899, 12, 30) + timedelta(int(match[1]))) if match else text


def _style_shown(texts: list[str], role: str, order: str | None) -> Style:
    semaines = any(re.search(r"(?<![a-z])s(?:em)?\W?(?:0\d|[3-9]|[1-5]\d)(?!\d)", text) for text in texts)
    joined = {match[1] for text in texts if (match := re.fullmatch(rf"{_YEAR}([^\W\d]+)", text))}
    dashed = [match for text in texts if (match := re.fullmatch(rf"({_YEAR})[-/](\d\d)", text))]
    consecutive = len(dashed) > 1 and all((int(match[1]) + 1) % 100 == int(match[2]) for match in dashed)
    return Style(order or _order_shown(texts), semaines or role == "week", len(joined) < 2, consecutive)


def _order_shown(texts: Iterable[str]) -> str | None:
    """The order of day and month, if the dates show it: by a day above 12, or by all being a month's first day."""
    pairs = [(int(m[1]), int(m[2])) for text in texts if (m := re.match(r"(\d\d?)\D(\d\d?)\D\d{4}", text))]
    first = {pair[0] for pair in pairs}
    second = {pair[1] for pair in pairs}
    day_first = max(first, default=0) > 12 or (first == {1} and len(second) > 1)
    month_first = max(second, default=0) > 12 or (second == {1} and len(first) > 1)
    return None if day_first == month_first else "dmy" if day_first else "mdy"


def _coded(text: str, style: Style) -> Period | None:
    """The forms in which punctuation matters, which include DHIS2's codes."""
    if match := re.fullmatch(rf"({_YEAR})(?:[.,]0+)?", text):
        return Period(Kind.YEAR, int(match[1]))
    if match := re.fullmatch(rf"({_YEAR})(0[1-9]|1[0-3])([0-3]\d)?", text):
        return Period(Kind.MONTHS, int(match[1]), int(match[2]), 1, int(match[3] or 0))
    if match := re.fullmatch(rf"({_YEAR})0([1-6])b", text):
        return Period(Kind.MONTHS, int(match[1]), 2 * int(match[2]) - 1, 2)
    if match := re.fullmatch(rf"efy ?({_YEAR})|({_YEAR}) ?efy", text):
        return Period(Kind.MONTHS, int(match[1] or match[2]) - 1, 11, 12, calendar="ethiopian")
    if (match := _JOINED.fullmatch(text)) and (style.joined_is_financial or match[3]):
        length = {"s": 6, "q": 3, None: 12}[match[3]]
        offset = (int(match[4] or 1) - 1) * length
        year, month = divmod(12 * int(match[1]) + _MONTHS[match[2]][0] - 1 + offset, 12)
        # DHIS2 names November's years by their end, and the others by their start.
        return Period(Kind.MONTHS, year - (match[2] == "nov"), month + 1, length) if offset < 12 else None
    if (match := _FINANCIAL.fullmatch(text)) and int(match[2]) in (int(match[1]) + 1, (int(match[1]) + 1) % 100):
        could_be_month = 1 <= int(match[2]) <= 12 and "fy" not in text and not style.dash_is_financial
        return None if could_be_month else Period(Kind.FINANCIAL, int(match[1]))
    if match := re.fullmatch(rf"(?:[a-z -]+\d\d?\W+)?{_ISO_DATE}(?:\W+|\W+to\W+){_ISO_DATE}\)?", text):
        return _between([int(part) for part in match.groups()])
    return None


def _between(parts: list[int]) -> Period | None:
    """Two dates that span a week, two weeks or whole months."""
    try:
        start, stop = date(*parts[:3]), date(*parts[3:]) + timedelta(1)
    except ValueError:
        return None
    if (stop - start).days in (7, 14):
        return week_from(start)._replace(length=(stop - start).days // 7)
    months = 12 * (stop.year - start.year) + stop.month - start.month
    whole = start.day == stop.day == 1 and 0 < months <= 12
    return Period(Kind.MONTHS, start.year, start.month, months) if whole else None


def week_from(start: date) -> Period:
    """A week belongs to the year that holds its fourth day, as in ISO 8601."""
    middle = start + timedelta(3)
    return Period(Kind.WEEKS, middle.year, (middle.timetuple().tm_yday + 6) // 7, 1, weekday=start.weekday())


def weeks_in(year: int, weekday: int) -> int:
    """How many of the weeks that start on this day belong to the year."""
    last_days = (date(year, 12, 31) - timedelta(back) for back in range(3, 10))
    return next(week_from(day).first for day in last_days if day.weekday() == weekday)


def _in_words(text: str, style: Style) -> Period | None:
    text = plain(re.sub(r"(?<=\d)(?:st|nd|rd|th|ere?|[eè]me|e|\.?[º°ª]|[dtr]?o)(?![^\W\d])", " ", text))
    if match := _FEW_MONTHS.fullmatch(text):
        return Period(Kind.UNFINISHED, int(match[1]))
    text, unfinished = _UNFINISHED.subn("", text)
    words = [word for word in re.findall(r"[0-9]+|[^\W0-9]+", text) if word not in _FILLERS]
    words = [_ORDINALS.get(word, word) for word in words if not word.endswith("day")]
    years = [int(word) for word in words if re.fullmatch(_YEAR, word)]
    small = [int(word) for word in words if re.fullmatch("[0-9]{1,2}", word)]
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    others = [word for word in words if word not in _MONTHS and not re.fullmatch(rf"{_YEAR}|[0-9]{{1,2}}", word)]
    if others:
        counted = len(small) == 1 and len(years) < 2 and not months and not unfinished
        return _counted(" ".join(others), small[0], sum(years), style) if counted else None
    if unfinished:
        if len(years) == len(months) == 1 and not small and months[0][1] == "gregorian":
            return Period(Kind.MONTHS, years[0], 1, months[0][0], calendar="gregorian")
        return Period(Kind.UNFINISHED, years[0]) if years else None
    if months:
        return _named(months, years, small)
    if len(years) == 1 and len(small) in (1, 2):
        return _in_digits(years[0], small, "mdy" if len(words[0]) == 4 else None, style)
    return None


def _counted(word: str, number: int, year: int, style: Style) -> Period | None:
    """Such as week 12, or the third quarter."""
    if word in ("s", "sem") and (style.s_is_week or number > 2):
        word = "week"
    elif word in ("se", "semana epidemiologica"):
        word = "sun week"
    if week := _WEEK.fullmatch(word):
        length = 2 if week[2] else 1
        first = (number - 1) * length + 1
        is_iso_code = week[3] == "w" and year > 0
        weekday = _WEEKDAYS.get(week[1], 0 if is_iso_code else None)
        return Period(Kind.WEEKS, year, first, length, weekday=weekday) if 0 < first < 54 else None
    if word in ("q", "t", "tri", "trim", "trimester") or is_called(word, "period.quarter"):
        length = 3
    elif word in ("s", "sem", "h") or is_called(word, "period.half"):
        length = 6
    else:
        return None
    return Period(Kind.NUMBERED, year, (number - 1) * length + 1, length) if 0 < number * length <= 12 else None


def _named(months: list[tuple[int, str]], years: list[int], small: list[int]) -> Period | None:
    """One month, a date in it, or the run from one month to another."""
    first, calendar = months[0]
    last = months[-1][0]
    if len(months) == 1:
        if len(years) > 1 or len(small) > len(years) or not all(0 < day < 32 for day in small):
            return None
        return Period(Kind.MONTHS, sum(years), first, 1, sum(small), calendar=calendar)
    wraps = last < first
    if len(months) > 2 or small or len(years) > 2 or (len(years) == 2 and years[1] - years[0] != wraps):
        return None
    year = years[0] if len(years) == 2 else years[0] - wraps if years else 0
    return Period(Kind.MONTHS, year, first, (min(last, 12) - first) % 12 + 1, calendar=calendar)


def _in_digits(year: int, small: list[int], order: str | None, style: Style) -> Period | None:
    if len(small) == 1:
        return Period(Kind.MONTHS, year, small[0], 1) if 1 <= small[0] <= 12 else None
    if order is None and (max(small) > 12 or small[0] == small[1]):
        order = "dmy" if small[0] > 12 else "mdy"
    order = order or style.order
    if order is None:
        return Period(Kind.UNCLEAR, year)
    month, day = small[::-1] if order == "dmy" else small
    return Period(Kind.MONTHS, year, month, 1, day) if 1 <= month <= 12 and 1 <= day <= 31 else None
