"""The dates on a NetCDF or Zarr time axis, in any CF calendar, or in the names of bands."""

import calendar
import math
import re
from datetime import date
from typing import Any

import cftime
import numpy as np

from malariacube.readers.tables.periods import GREGORIAN_MONTHS
from malariacube.readers.tables.spelling import as_date, dates_in
from malariacube.readers.vocabulary import plain

_CALENDARS = {"360": "360_day", "365": "365_day", "366": "366_day", "no_leap": "noleap"}
_IN_MONTHS = re.compile(r"(month|year)s? +since +(\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?", re.IGNORECASE)
_FIRST_YEAR = 1800  # an axis in the year 0 or 1 is a climatology's


def dates_on(dataset: Any, axis: str) -> list[date]:
    """A date for each step, or none for an axis that is not of dates. Raises `ValueError` if it cannot be read."""
    coordinate = dataset[axis]
    about = coordinate.attrs
    values = coordinate.to_numpy()
    units = str(about.get("units", "")).strip()
    if "climatology" in about or "modulo" in about:
        return []
    if "since" not in units.lower():
        texts = np.datetime_as_string(values, "D") if values.dtype.kind == "M" else values.astype(str)
        dates = [day for text in texts if (day := as_date(text.removesuffix(".0")))]
        return dates if len(dates) == len(texts) else []
    if about.get("bounds") in dataset.variables:  # a month's mean may be stamped with the start of the next
        values = dataset[about["bounds"]].transpose(axis, ...).to_numpy().mean(axis=1)
    name = str(about.get("calendar", "standard")).lower()
    try:
        days = _days(values, units, _CALENDARS.get(name, name))
        return [_nearest_date(*day) for day in days] if min(days)[0] >= _FIRST_YEAR else []
    except (ValueError, OverflowError, TypeError, AttributeError) as error:
        raise ValueError(f"its time axis `{axis}` ({units}, calendar {name}) cannot be read") from error


def dates_in_names(names: list[str]) -> list[date]:
    """A date for each band, or none. Raises `ValueError` if they are the dates of several quantities."""
    dates = [day for name in names if (day := _date_in_name(name))]
    if len(dates) < len(names) or (len(names) > 1 and len(set(dates)) == 1):
        return []
    quantities = {frozenset(re.findall(r"[^\W\d]+", plain(name))).difference(GREGORIAN_MONTHS) for name in names}
    if len(quantities) > 1:
        raise ValueError(f"its bands are the dates of several quantities, such as {', '.join(names[:2])}")
    return dates if len(set(dates)) == len(dates) or all(map(as_date, names)) else []


def _date_in_name(name: str) -> date | None:
    """The fullest of its dates, as in "20230101_rain", "NDVI.2023.017" or "rain March 2023"."""
    run, day = max(dates_in(name), key=lambda pair: len(pair[0][0]), default=(None, None))
    months = [GREGORIAN_MONTHS[word] for word in re.findall(r"[^\W\d]+", plain(name)) if word in GREGORIAN_MONTHS]
    return day.replace(month=months[0]) if run and day and len(run[0]) == 4 and len(months) == 1 else day


def _days(values: np.ndarray, units: str, calendar_name: str) -> list[tuple[int, int, int]]:
    if match := _IN_MONTHS.match(units):
        year, month, day = (int(part or 1) for part in match.groups()[1:])
        months = (
            12 * year + month - 1 + (day - 1) / 31 + values.astype(float) * (12 if match[1].lower() == "year" else 1)
        )
        return [(math.floor(step) // 12, math.floor(step) % 12 + 1, 1 + int(step % 1 * 30)) for step in months + 1e-3]
    zero = {"has_year_zero": True} if re.search(r"since +0+-", units) else {}
    return [(step.year, step.month, step.day) for step in cftime.num2date(values, units, calendar_name, **zero)]


def _nearest_date(year: int, month: int, day: int) -> date:
    """A calendar of 360 days has a 30 February."""
    return date(year, month, min(day, calendar.monthrange(year, month)[1]))
