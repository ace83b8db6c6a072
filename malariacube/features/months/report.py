"""The page of the `months` command, and the section of a run's report."""

import calendar
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from malariacube.features.months.chart import KEY, chart, month_numbers
from malariacube.features.months.review import month_name
from malariacube.report.section import Drawing, Section
from malariacube.schemas.base import SPECIES_NAMES

_PLACE = ["level", "unit_id", "species"]
_RECENT_MONTHS = 3
_CHEMOPREVENTION_SHARE = 0.6
_MOST_CHARTS_IN_REPORT = 40
_MOST_ROWS_IN_REPORT = 30
_MOST_CHARTS = 1500

Tables = Mapping[str, pd.DataFrame]


def page_sections(tables: Tables, notes: Sequence[str], warnings: Sequence[str]) -> list[Section]:
    months = tables["months"]
    charts = list(_charts(tables, _MOST_CHARTS))
    shown = [_which_charts(months, len(charts)), KEY]
    sections = [
        Section("Summary", [*_summary(tables), *notes]),
        Section("Warnings", warnings),
        Section("Recent alerts", [_ALERTS], tables=[_recent_alerts(months)]),
        Section("Suspect counts", [_SUSPECTS], tables=[_suspects(months)]),
        Section("Each place", shown, charts),
    ]
    return [section for section in sections if section.paragraphs and all(len(table) for table in section.tables)]


def report_section(tables: Tables, notes: Sequence[str]) -> Section:
    months = tables["months"]
    charts = list(_charts(tables, _MOST_CHARTS_IN_REPORT))
    lists = [(_ALERTS, _recent_alerts(months)), (_SUSPECTS, _suspects(months))]
    lists = [(text, table.head(_MOST_ROWS_IN_REPORT)) for text, table in lists if len(table)]
    in_full = f"The tables below have up to {_MOST_ROWS_IN_REPORT} rows, and months.csv has them all."
    paragraphs = [*_summary(tables), *notes, _which_charts(months, len(charts)), KEY]
    paragraphs += [in_full, *(text for text, _ in lists)] if lists else []
    return Section("Months", paragraphs, charts, [table for _, table in lists])


_ALERTS = (
    f"Alerts are listed for the last {_RECENT_MONTHS} months. An alert is a count above the threshold that the months "
    "before it gave. It may be an outbreak, a slip, or a change in who reports."
)
_SUSPECTS = (
    "A count is suspect if it is a spike or a dip that the months beside it and the unit's neighbours lack, a lapse "
    "into zeros, or an incomplete last month. The largest differences come first."
)


def _of_units(table: pd.DataFrame, months: pd.DataFrame) -> pd.DataFrame:
    """Without the places that are sums, of which nothing is expected."""
    return table.merge(months.loc[months["expected"].notna(), _PLACE].drop_duplicates())


def _summary(tables: Tables) -> list[str]:
    months = _of_units(tables["months"], tables["months"])
    past = months[months["status"] != "forecast"]
    first, last = (past.iloc[position] for position in (month_numbers(past).argmin(), month_numbers(past).argmax()))
    statuses = past["status"].value_counts()
    paragraphs = [
        f"{len(past.drop_duplicates(['level', 'unit_id'])):,} units, from {month_name(first.year, first.month)} to "
        f"{month_name(last.year, last.month)}. Of their {len(past):,} months, {statuses.get('suspect', 0):,} are "
        f"suspect, {statuses.get('filled', 0):,} were filled, and {past['alert'].sum():,} raised an alert."
    ]
    peaks = _of_units(tables["peaks"], months).query("months == 4")
    for species, rows in peaks.groupby("species"):
        passing = (rows["share"] >= _CHEMOPREVENTION_SHARE).groupby(rows["measure"])
        tallies = " and ".join(f"{passes.sum()} of {len(passes)} units by {measure}" for measure, passes in passing)
        paragraphs.append(
            f"{_species_name(str(species))}: four months in a row hold {_CHEMOPREVENTION_SHARE:.0%} of the year in "
            f"{tallies}. Seasonal chemoprevention is usually considered from that share."
        )
    return paragraphs


def _species_name(species: str) -> str:
    return SPECIES_NAMES.get(species, "Both species")


def _is_recent_alert(months: pd.DataFrame) -> pd.Series:
    numbers = month_numbers(months)
    return months["alert"] & (numbers > numbers[months["status"] != "forecast"].max() - _RECENT_MONTHS)


def _recent_alerts(months: pd.DataFrame) -> pd.DataFrame:
    rows = months[_is_recent_alert(months)].assign(excess=lambda rows: rows["reported"] - rows["threshold"])
    return _listed(rows.sort_values(["year", "month", "excess"], ascending=False), "threshold", "status")


def _suspects(months: pd.DataFrame) -> pd.DataFrame:
    rows = months[months["reason"] != ""].assign(difference=lambda rows: (rows["reported"] - rows["expected"]).abs())
    return _listed(rows.sort_values("difference", ascending=False), "expected", "reason")


def _listed(rows: pd.DataFrame, figure: str, remark: str) -> pd.DataFrame:
    listed = rows.assign(unit=rows["name"], month=list(map(month_name, rows["year"], rows["month"])))
    listed = listed[["unit", "species", "month", "reported", figure, remark]].round()
    return listed.rename(columns=str.capitalize)


def _which_charts(months: pd.DataFrame, shown: int) -> str:
    places = len(months.drop_duplicates(_PLACE))
    some_only = f" The first {shown:,} of {places:,} are drawn." * (shown < places)
    return f"The largest places come first, and then the units with a recent alert.{some_only}"


def _charts(tables: Tables, most: int) -> Iterator[Drawing]:
    months = tables["months"]
    numbers = month_numbers(months)
    span = int(numbers.min()), int(numbers.max())
    order = months.assign(calm=~_is_recent_alert(months)).groupby(_PLACE, as_index=False)[["calm", "name"]].min()
    order = order.sort_values(["level", "calm", "name", "species"]).head(most)
    by_place = [tables[name].groupby(_PLACE) for name in ("months", "season", "peaks")]
    for place in order[_PLACE].itertuples(index=False, name=None):
        place_months, season, peaks = (groups.get_group(place) for groups in by_place)
        start = peaks["start"][(peaks["months"] == 4) & (peaks["measure"] == "cases")].iloc[0]
        yield Drawing(_caption(season.iloc[0], peaks), chart(place_months, season, start, span))


def _caption(season: pd.Series, peaks: pd.DataFrame) -> str:
    windows: dict[str, list[str]] = {}
    for peak in peaks.itertuples():
        last = (peak.start + peak.months - 2) % 12 + 1
        window = f"{calendar.month_abbr[peak.start]}–{calendar.month_abbr[last]} {peak.share:.0%}"
        windows.setdefault(peak.measure, []).append(window)
    best = " ".join(f"{measure.capitalize()}: {', '.join(shares)}." for measure, shares in windows.items())
    borrowed = " Too few months: the season is in the main its parent's." * (season["basis"] == "parent")
    return f"{season['name']}, {_species_name(season['species'])}. {best}{borrowed}"
