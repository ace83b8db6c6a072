"""Notice that a year's counts are of only some of its months, where a title or a note says so."""

import calendar
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import pandas as pd

from malariacube.readers.tables.calendars import Step
from malariacube.readers.tables.captions import Caption, Place
from malariacube.readers.tables.layout import FIRST, LENGTH, STEP, STEPS
from malariacube.readers.tables.periods import GREGORIAN_MONTHS, Kind, as_period
from malariacube.readers.tables.spelling import YEAR_IN_NAME
from malariacube.readers.vocabulary import numbered, pattern, words_of
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.files import TableFile

_YEAR = r"(?:19|20|21)\d\d"
_DAY = r"[0-3]?\d(?:er|st|nd|rd|th)?"
_MONTH = "|".join(GREGORIAN_MONTHS)
_DATE = rf"(?:{_DAY} (?:de |of )?)?({_MONTH})(?: {_DAY})?(?:(?: de| of| tahun)? ?({_YEAR}))?"
_RUN = re.compile(rf"\b{_DATE} (?:{pattern('to')} )?{_DATE}\b")
_UP_TO = re.compile(rf"\b{pattern('up_to')} (?:(?:the )?(?:end of|fin|final de|fim de|akhir|bulan) )?{_DATE}\b")
_ONE_MONTH = re.compile(rf"\b({_MONTH})(?: {_DAY})?(?: de)? ?({_YEAR})\b")
_DIGITS = re.compile(
    rf"(?<!\d)(?:({_YEAR})[-_.]?(0[1-9]|1[01])[-_.]?[0-3]\d|[0-3]?\d[/.-](0?[1-9]|1[01])[/.-]({_YEAR}))(?!\d)"
)
_NUMBER = rf"(?:[1-4](?:er|e|eme|o|st|nd|rd|th)?|{'|'.join(numbered('ordinals'))})"
_DIVISION = pattern("period.quarter", "period.half")
_NUMBERED = re.compile(rf"\b(?:{_NUMBER} {_DIVISION}|{_DIVISION} {_NUMBER}|q[1-4]|h[12]|[st][1-4](?= {_YEAR}))\b")
_WEEKS = re.compile(rf"\b(?:{pattern('period.week')}|se|wk) (?:\w+ica\w* )?(?:\d\d? (?:{pattern('to')} )?)?(\d\d?)\b")
_OPEN = pattern("unfinished")
_UNFINISHED = re.compile(rf"\b(?!12 )(?:{pattern('few_months')}|{_OPEN}(?= {_YEAR}|$)|(?<=\d{{4}} ){_OPEN})\b")


class _Part(NamedTuple):
    year: int
    months: tuple[int, int] | None = None
    """The first and the last, if the words name them."""
    is_stated: bool = False
    """Whether the words give the table's period, and are not just a date."""


def with_part_years(rows: pd.DataFrame, captions: list[Caption], file: TableFile, findings: Findings) -> pd.DataFrame:
    """Rows of whole years become those of the `months_covered`. Words that speak of other such years are reported."""
    years = set(rows["year"][rows[STEP] == Step.YEAR].dropna().astype(int))
    if absent := sorted(set(file.months_covered) - years):
        findings.note(f"{file.path}: has no yearly counts for {some(absent)}, which `months_covered` names.")
    reported = set(file.months_covered)
    for caption in sorted(captions, key=lambda caption: list(Place).index(caption.place)) if years else ():
        parts = [part for part in _parts_in(caption.text, years) if part.year in years - reported]
        for part in (part for part in parts if part.months != (1, 12) and part.year not in reported):
            reported.add(part.year)
            _report(part, caption, file.path, findings)
    for year, (first, last) in file.months_covered.items():
        if (first, last) != (1, 12):
            of_year = (rows["year"] == year) & (rows[STEP] == Step.YEAR)
            rows.loc[of_year, [STEP, FIRST, LENGTH, STEPS]] = [Step.MONTH, first - 1, last - first + 1, 12]
    return rows


def _report(part: _Part, caption: Caption, path: str, findings: Findings) -> None:
    first, last = part.months or (1, 6)
    names = " to ".join(dict.fromkeys(calendar.month_name[month] for month in (first, last)))
    months = f"{names if part.months else 'some months'} of {part.year}"
    cause = f"{caption} speaks of only {months}, but its counts stand for the whole year"
    remedy = (
        f"If they are of a part, give its months, as in `months_covered = {{ {part.year} = [{first}, {last}] }}`, "
        "and set `missing_months`. If the year is whole, give [1, 12]"
    )
    if part.is_stated and (caption.is_of_whole_table or caption.place == Place.HEADING):
        findings.problem(path, cause, remedy)
    else:
        findings.doubt(f"{path}: {cause}. {remedy}.")


def _parts_in(text: str, table_years: Collection[int]) -> Iterator[_Part]:
    """A date, such as that of an export, tells only of the table's last year."""
    words = words_of(re.sub(r"(?<=\d)[º°ª]|(?<=\d{4})(?=[^\W\d])", " ", text))
    named = [int(year) for year in YEAR_IN_NAME.findall(words)]
    last_year = max(table_years)
    years = [year for year in table_years if min(named) <= year <= max(named)] if named else list(table_years)
    latest = max(named, default=last_year)
    if runs := list(_RUN.finditer(words)):
        for run in runs:
            yield from _ends_of_run(run, years if len(runs) == 1 else [], table_years)
    elif up_to := _UP_TO.search(words):
        year = int(up_to[2] or latest)
        yield _Part(year, (1, GREGORIAN_MONTHS[up_to[1]]), is_stated=year == last_year)
    elif periods := [period for match in _NUMBERED.findall(words) if (period := as_period(match))]:
        if all(period.kind == Kind.NUMBERED for period in periods):
            months = periods[0].first, periods[-1].first + periods[-1].length - 1
            yield _Part(latest, (min(months), max(months)), is_stated=True)
    elif _UNFINISHED.search(words) or any(int(week) < 52 for week in _WEEKS.findall(words)):
        yield _Part(latest)
    elif (dates := [(int(year), GREGORIAN_MONTHS[month]) for month, year in _ONE_MONTH.findall(words)]) or (
        dates := [(int(parts[0] or parts[3]), int(parts[1] or parts[2])) for parts in _DIGITS.findall(text)]
    ):
        yield from (_Part(year, (1, month)) for year, month in [max(dates)] if year == last_year)


def _ends_of_run(run: re.Match[str], years: list[int], table_years: Collection[int]) -> Iterator[_Part]:
    """Such as "January 2019 to June 2023". Twelve months that the table gives as one year are a financial year."""
    first, last = GREGORIAN_MONTHS[run[1]], GREGORIAN_MONTHS[run[3]]
    if not run[2] and first <= last:
        follows = run.string[run.end() :]
        of_several = not run[4] or re.match(rf" (?:\w+ )?{_YEAR}", follows)
        yield from (_Part(year, (first, last), True) for year in (years if of_several else [int(run[4])]))
        return
    end_year = int(run[4] or run[2] or 0) + (first > last and not run[4])
    start_year = int(run[2] or end_year - 1)
    if start_year == end_year:
        yield _Part(end_year, (first, last), True)
    elif first != last + 1 or {start_year, end_year} <= set(table_years):
        yield _Part(start_year, (first, 12), True)
        yield _Part(end_year, (1, last), True)
