"""Give each row its year, and the part of that year which it covers."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping
from contextlib import suppress
from datetime import date

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables.calendars import WEEK_STARTS, Calendar, Misfit, Span, Step
from malariacube.readers.tables.layout import HEADING_PERIOD, ROW, SPAN, STEP, STEPS
from malariacube.readers.tables.periods import Kind, Period, read_periods, weeks_in
from malariacube.readers.tables.spelling import is_blank, is_total, plain, rows_named
from malariacube.readers.vocabulary import is_called, says
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.files import TableFile

HEADINGS = {
    "week": "epiweek isoweek weekno weeknumber wk se semanaepidemiologica",
    "month": "monthname monthno monthnumber monthyear yearmonth reportingmonth",
    "period": "periodid pe periodcode periodname reportingperiod timeperiod time",
    "quarter": "",
    "half": "",
    "date": "weekending weekstarting weekstart weekend startdate weekenddate weekendingdate weekstartdate",
}
"""The roles of the columns that can date a row, with the headings, without spaces, that they have besides the
vocabulary's. The first that names a part of a year is used."""
_NOT_WHEN = {"per", "par", "por", "peak", "largest", "max", "min", "first", "last", "start", "end", "cases", "age"}

Periods = dict[str, dict[str, Period | None]]
"""By column, and then by spelling."""


def date_columns(cells: pd.DataFrame, schema: pa.DataFrameSchema, others: Collection[str] = ()) -> dict[str, str]:
    """The role of each column that dates the rows, unless the schema reads months for itself.

    A column with a role's own name must hold periods. One with a like name counts only if it does.
    """
    if "year" not in schema.columns or any(name in schema.columns for name in ("month", "date", "period")):
        return {}
    free = [name for name in cells if name not in schema.columns and name not in others]
    roles = {HEADING_PERIOD: "period"} if HEADING_PERIOD in cells else {}
    for role in HEADINGS:
        for name in (name for name in free if name not in roles and _is_called(name, role)):
            if name == role or _holds_periods(cells[name], role):
                roles[name] = role
    return roles | ({"year": "year"} if "year" in cells else {})


def is_date_heading(name: str) -> bool:
    """Whether a heading is just the name of a kind of period, in whatever spelling."""
    return any(_is_just(name, role) for role in HEADINGS)


def _is_just(name: str, role: str) -> bool:
    return plain(name).replace(" ", "") in HEADINGS[role].split() or is_called(name, f"period.{role}")


def _is_called(name: str, role: str) -> bool:
    """The vocabulary's words also count as one of several, as in "Month of report". Dates have other uses."""
    is_one_word = role != "date" and says(name, f"period.{role}") and _NOT_WHEN.isdisjoint(plain(name).split())
    return _is_just(name, role) or is_one_word


def _holds_periods(column: pd.Series, role: str) -> bool:
    texts = [text for text in column.unique()[:5000] if not is_blank(text) and not is_total(text)]
    return 2 * sum(map(bool, read_periods(texts, role).values())) > len(texts)


def has_years(cells: pd.DataFrame, roles: Mapping[str, str]) -> bool:
    """Whether any of the columns that date the rows names a year."""
    periods = (period for name, role in roles.items() for period in read_periods(cells[name].unique(), role).values())
    return any(period and period.year for period in periods)


def dated(
    cells: pd.DataFrame, roles: Mapping[str, str], file: TableFile, findings: Findings
) -> tuple[pd.DataFrame, Calendar]:
    """Turn periods into `year` and the `SPAN` columns. Rows with a faulty period are reported and left out."""
    if not roles or cells.empty:
        cells = cells.assign(year="") if roles and "year" not in cells else cells
        return cells.assign(**dict(zip(SPAN, Span(0)[1:], strict=True))), Calendar()
    periods = {name: read_periods(cells[name].unique(), role, file.date_order) for name, role in roles.items()}
    all_dates = list(periods)
    periods = _with_year_stamps(_without_print_dates(periods, roles), file.path, findings)
    calendar = _calendar(cells, periods, file)
    if not calendar.ethiopian:
        _doubt_years(cells, [name for name in all_dates if name not in periods], list(periods), file, findings)
    names = list(periods)
    group = cells.groupby(names, sort=False).ngroup().to_numpy()
    spans = []
    faults = defaultdict(list)
    for number, texts in enumerate(cells[names].drop_duplicates().to_numpy()):
        try:
            spans.append(_span(dict(zip(names, texts, strict=True)), periods, calendar))
        except Misfit as misfit:
            spans.append(Span(-1))
            faults[misfit.args[1:]].append((number, misfit.args[0]))
    for (cause, remedy), faulty_groups in faults.items():
        rows = cells[ROW][np.isin(group, [number for number, _ in faulty_groups])]
        findings.problem(f"{file.path}, {rows_named(rows)}", f"{faulty_groups[0][1]}, {cause}", remedy)

    table = pd.DataFrame(np.array(spans, int)[group], cells.index, ["year", *SPAN])
    table[STEPS] = table.groupby(["year", STEP])[STEPS].transform("max")  # a week 53 in any row lengthens its year
    _say_how_dated(table, periods, calendar, file, findings)
    if "year" not in cells and (table["year"] == 0).all():
        return cells.join(table[SPAN]), calendar
    years = table["year"].astype(str).where(table["year"] > 0, cells.get("year", ""))
    return cells.assign(year=years).join(table[SPAN])[table["year"] >= 0], calendar


def _span(texts: dict[str, str], periods: Periods, calendar: Calendar) -> Span:
    """Raises `Misfit` with the faulty cell, the cause and the remedy."""
    row_periods = {name: period for name, text in texts.items() if (period := periods[name][text])}
    parts = [name for name, period in row_periods.items() if period.kind not in (Kind.YEAR, Kind.FINANCIAL)]
    years = sorted((name for name in row_periods if row_periods[name].year), key=lambda name: name != "year")
    chosen = next(iter(parts + years), None)
    name = chosen
    try:
        for name, text in texts.items():
            if name in parts:
                break
            if name not in row_periods and name != "year" and not is_blank(text) and not is_called(text, "whole_year"):
                remedy = "Write it as in 2020-01, 2020Q1 or 2020W1, with all four digits of the year"
                raise Misfit("which is not a month or a date", f"{remedy}, or pass over the column with `ignore`")
        if (name := chosen) is None or ("year" in texts and "year" not in row_periods and not is_blank(texts["year"])):
            return Span(0)  # the year is then reported as any faulty number is
        holder = row_periods[years[0]] if years else None
        span = calendar.span(row_periods[name], holder)
        if holder and row_periods[name].year not in (0, holder.year) and calendar.span(holder).year != span.year:
            raise Misfit("which is not in the row's year", "Correct one of them, or pass over a column with `ignore`")
        return span
    except Misfit as misfit:
        what = "a heading" if name == HEADING_PERIOD else f"`{name}`"
        raise Misfit(f"{what} is {texts[str(name)][:80]!r}", *misfit.args) from None


def _without_print_dates(periods: Periods, roles: Mapping[str, str]) -> Periods:
    """Dates that all lie after the table's years say when it was made."""

    def years(name: str) -> list[int]:
        return [period.year for period in periods[name].values() if period and period.year]

    last = max(years("year"), default=9999) if "year" in periods else 9999
    late = [name for name in periods if roles[name] == "date" and min(years(name), default=0) > last]
    financial = any(period and period.kind == Kind.FINANCIAL for period in periods.get("year", {}).values())
    return {name: spellings for name, spellings in periods.items() if name not in late or financial}


def _doubt_years(
    cells: pd.DataFrame, late_dates: list[str], period_columns: list[str], file: TableFile, findings: Findings
) -> None:
    """A column of years may be of another calendar, by its heading or by the dates that go with each week or month."""
    heading = str(file.columns.get("year", "year"))
    for name in late_dates:
        dates_in_period = cells.groupby(period_columns)[name].nunique()
        if len(period_columns) > 1 and cells[name].nunique() == dates_in_period.sum() == len(dates_in_period) > 3:
            clash = f'"{heading}" is {cells["year"].iloc[0]} where `{name}` is {cells[name].iloc[0]}'
            remedy = "To go by the dates, leave that column out of `columns` or name it in `ignore`; or set `calendar`"
            findings.doubt(f"{file.path}: {clash}, so its years may be of another calendar. {remedy}.")
            return
    if says(heading, "financial") and not file.year_starts and cells["year"].str.fullmatch(r"\d{4}").all():
        remedy = "Set `year_starts` to their first month, and write them as in 2020/21 unless that is 1"
        findings.doubt(f'{file.path}: "{heading}" speaks of financial years, but is read as calendar years. {remedy}.')


def _with_year_stamps(periods: Periods, path: str, findings: Findings) -> Periods:
    """Dates stand for whole years if all are 1 January or 31 December or, under `year`, the same day of several."""
    for name, spellings in periods.items():
        dates = {text: period for text, period in spellings.items() if period}
        days = {(period.first, period.day) for period in dates.values() if period.kind != Kind.YEAR}
        same_day = len(days) == 1 and all(day for _, day in days)
        if name != "month" and (days in ({(1, 1)}, {(12, 31)}) or (same_day and name == "year" and len(dates) > 1)):
            periods = periods | {name: spellings | {text: Period(Kind.YEAR, dates[text].year) for text in dates}}
            message = f"{path}: dates such as {next(iter(dates))} are taken to stand for whole years."
            findings.note(message, warn=name != "year")
    return periods


def _calendar(cells: pd.DataFrame, periods: Periods, file: TableFile) -> Calendar:
    """As the settings say, or else as the periods show."""
    all_periods = [period for spellings in periods.values() for period in spellings.values() if period]
    named = any(period.calendar == "ethiopian" for period in all_periods)
    ethiopian = file.calendar == "ethiopian" if file.calendar else named
    years = [period for period in all_periods if period.kind == Kind.MONTHS and period.length == 12]
    starts = {Calendar(ethiopian).month_number(period) % 12 + 1 for period in years}
    start = file.year_starts or (starts.pop() if len(starts) == 1 else None)
    week_starts = file.week_starts or ("monday" if any("iso" in name for name in periods) else "")
    return Calendar(ethiopian, start, _step_of_dates(cells, periods), WEEK_STARTS.get(week_starts))


def _step_of_dates(cells: pd.DataFrame, periods: Periods) -> Step:
    """A date stands for its month, unless most units have a date for each week or each day."""
    for name, spellings in periods.items():
        days: dict[str, date] = {}
        for text, period in spellings.items():
            with suppress(ValueError):
                days |= {text: date(period.year, period.first, period.day)} if period and period.day else {}
        if days:
            rows = cells.loc[cells[name].isin(days)]
            dated_units = set(zip(rows.get("unit_id", [""] * len(rows)), rows[name], strict=True))
            in_month = Counter((unit, days[text].year, days[text].month) for unit, text in dated_units)
            usual = np.median(list(in_month.values()))
            if len({day.weekday() for day in days.values()}) == 1 and max(in_month.values()) > 1:
                return Step.WEEK
            return Step.DAY if usual >= 20 else Step.MONTH
    return Step.MONTH


def _say_how_dated(
    table: pd.DataFrame, periods: Periods, calendar: Calendar, file: TableFile, findings: Findings
) -> None:
    marked = [text for spellings in periods.values() for text, period in spellings.items() if period and period.remark]
    if marked:
        findings.note(f"{file.path}: periods with a mark or a remark are read as any other: {some(marked)}.", warn=True)
    for step in sorted(set(table[STEP]) - {Step.YEAR}):
        columns = some("the headings" if name == HEADING_PERIOD else f"`{name}`" for name in periods)
        findings.note(f"{file.path}: {Step(step).name.lower()}s were added up to years, as dated by {columns}.")
    of_52_weeks = table["year"][(table[STEP] == Step.WEEK) & (table[STEPS] == 52) & (table["year"] > 0)].unique()
    if not calendar.ethiopian and (years := [year for year in sorted(of_52_weeks) if weeks_in(year, 0) == 53]):
        reason = "as they do where weeks start on Sunday (`week_starts`), though ISO 8601 has 53"
        findings.note(f"{file.path}: 52 weeks make the whole of {some(years)}, {reason}.")
    if (calendar.ethiopian or calendar.first_month > 1) and (year := int(table["year"].max())) > 0:
        kind = "of the Ethiopian calendar (`calendar`)" if calendar.ethiopian else "financial years (`year_starts`)"
        message = f"{file.path}: the years are {kind}. What is published as {year} is {calendar.describe(year)}."
        findings.note(message, warn=True)
