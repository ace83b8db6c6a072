"""Place a period in the year that it is published under."""

import calendar
from dataclasses import dataclass
from datetime import date, timedelta
from enum import IntEnum
from typing import NamedTuple

from malariacube.readers.tables.periods import ETHIOPIAN_MONTHS, Kind, Period, week_from, weeks_in

_MESKEREM = 7 * 12 + 8
"""The Ethiopian year N starts in September of the Gregorian year N + 7. This is that lag in months."""
WEEK_STARTS = {"monday": 0, "sunday": 6}
"""Of ISO 8601's weeks, and of epidemiological weeks in the Americas and elsewhere."""
_JULY = 7
_SEPTEMBER = 9
_SET_START = "Set `year_starts` to the month in which the table's years start, such as 7 for July"


class Step(IntEnum):
    """What a year is cut into."""

    YEAR = 0
    MONTH = 1
    WEEK = 2
    DAY = 3


class Span(NamedTuple):
    """Steps `first` to `first + length` of a year that has `steps` of them, counted from zero."""

    year: int
    step: Step = Step.YEAR
    first: int = 0
    length: int = 1
    steps: int = 1


class Misfit(ValueError):
    """A period that lies in no one year. The arguments are the cause and the remedy."""


@dataclass(frozen=True)
class Calendar:
    ethiopian: bool = False
    start: int | None = None
    """The Gregorian month in which years start, if the table or its settings say."""
    dates: Step = Step.MONTH
    """How long the period is that a date stands for."""
    weekday: int | None = None
    """On which numbered weeks start, if the settings say. Monday is zero."""

    @property
    def first_month(self) -> int:
        return self.start or (_SEPTEMBER if self.ethiopian else 1)

    def month_number(self, period: Period) -> int:
        """Gregorian months from the start of year zero to the period's. Pagume counts with the month before it."""
        return 12 * period.year + min(period.first, 12) - 1 + _MESKEREM * self.ethiopian

    def span(self, period: Period, holder: Period | None = None) -> Span:
        """`holder` is the row's year, for a period that names none. A span's year is zero if neither does."""
        self._refuse_unreadable(period)
        if holder and not period.year:
            if holder.kind == Kind.FINANCIAL or (holder.kind == Kind.MONTHS and holder.length == 12):
                return self._within(period, self.span(holder).year)
            period = period._replace(year=holder.year + _years_from_date(period, holder))
        if not period.year:
            return self._within(period, 0)
        if period.kind == Kind.WEEKS:
            return self._weeks(period)
        if period.kind == Kind.YEAR and not self.ethiopian:
            return Span(period.year)
        if period.kind == Kind.FINANCIAL and self.first_month == 1:
            raise Misfit("which is a financial year", _SET_START)
        if period.kind == Kind.FINANCIAL:
            return Span(period.year + (self.first_month > _JULY) + 8 * self.ethiopian)
        if period.kind == Kind.YEAR and self.first_month == _JULY:
            return Span(period.year + 7)
        if period.day and self.dates in (Step.WEEK, Step.DAY):
            return self._day(period)
        return self._months(period)

    def step_name(self, step: int, position: int, year: int) -> str:
        if step == Step.WEEK:
            return f"week {position + 1}"
        if step == Step.DAY:
            return str(date(year, 1, 1) + timedelta(position))
        month = (self.first_month - 1 + position) % 12
        return ETHIOPIAN_MONTHS[(month - _MESKEREM) % 12] if self.ethiopian else calendar.month_name[month + 1]

    def describe(self, year: int) -> str:
        """Such as "July 2023 to June 2024"."""
        first_year = year - (self.first_month > _JULY)
        last_month = self.first_month if self.ethiopian else self.first_month - 1 or 12  # its months end near the 10th
        first, last = calendar.month_name[self.first_month], calendar.month_name[last_month]
        return f"{first} {first_year} to {last} {first_year + (self.first_month > 1 or self.ethiopian)}"

    def _refuse_unreadable(self, period: Period) -> None:
        if period.kind == Kind.UNCLEAR:
            raise Misfit("whose day and month could be either way round", 'Set `date_order` to "dmy" or "mdy"')
        if period.kind == Kind.UNFINISHED:
            remedy = 'Name its months, as in "2024 (Jan-Jun)", or leave it out with `without` or `ignore`'
            raise Misfit("which is only a part of a year", remedy)
        if period.calendar and (period.calendar == "ethiopian") != self.ethiopian:
            raise Misfit(f"which is of the {period.calendar.title()} calendar, unlike the table", "Correct `calendar`")
        if period.kind == Kind.MONTHS and period.first == 13 and not self.ethiopian:
            raise Misfit("which is a thirteenth month", 'Correct it, or set `calendar = "ethiopian"`')

    def _months(self, period: Period) -> Span:
        year, first = divmod(self.month_number(period) - (self.first_month - 1), 12)
        year += self.first_month > _JULY
        if first + period.length > 12:
            raise Misfit("which runs from one of the table's years into the next", _SET_START)
        if period.length == 12:
            return Span(year)
        return Span(year, Step.MONTH, first, 0 if period.first == 13 else period.length, 12)

    def _within(self, period: Period, year: int) -> Span:
        """A month, a quarter or a week of a year that is known already, in which quarters count from its start."""
        if period.kind == Kind.WEEKS:
            return Span(year, Step.WEEK, period.first - 1, period.length, max(52, period.first))
        if period.kind == Kind.NUMBERED:
            return Span(year, Step.MONTH, period.first - 1, period.length, 12)
        return self._months(period)._replace(year=year)

    def _weeks(self, period: Period) -> Span:
        if self.first_month != (_SEPTEMBER if self.ethiopian else 1):
            raise Misfit("and weeks cannot be regrouped into other years", "Remove `year_starts`, or give months")
        stated = [day for day in (self.weekday, period.weekday) if day is not None][:1]
        weeks = min(weeks_in(period.year, day) for day in stated or WEEK_STARTS.values())
        steps = max(52 if self.ethiopian else weeks, period.first)
        length = min(period.length, steps - period.first + 1)
        return Span(period.year + 8 * self.ethiopian, Step.WEEK, period.first - 1, length, steps)

    def _day(self, period: Period) -> Span:
        try:
            day = date(period.year, period.first, period.day)
        except ValueError:
            raise Misfit("which is no day of the Gregorian calendar", "Correct the date") from None
        if self.ethiopian or self.first_month != 1:
            raise Misfit("and days or weeks cannot be regrouped into other years", "Give months")
        if self.dates == Step.WEEK:  # the date may be its week's first day or its last, so it counts in its own year
            return self._weeks(week_from(day - timedelta(3)))
        return Span(day.year, Step.DAY, day.timetuple().tm_yday - 1, 1, 365 + calendar.isleap(day.year))


def _years_from_date(period: Period, holder: Period) -> int:
    """A year's last week may have a date in January, and its first a date in December."""
    if period.kind != Kind.WEEKS or not holder.day:
        return 0
    return (period.first == 1 and holder.first == 12) - (period.first >= 52 and holder.first == 1)
