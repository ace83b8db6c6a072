"""Read counts and rain by month: for the places that a table names, or for the units of a run."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.features.months.counts import MonthlyCounts
from malariacube.features.months.panel import Panel
from malariacube.features.months.periods import CASES, COVERED, as_months, by_month
from malariacube.planning.count_errors import country_names
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.calendars import Step
from malariacube.readers.tables.layout import LENGTH, ROW, SPAN, STEP
from malariacube.readers.tables.names import match_units
from malariacube.readers.tables.species import BOTH, CASES_TO_SPLIT
from malariacube.readers.tables.sums import Sums
from malariacube.readers.tables.table import read_dated
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.months import MonthsCommandSettings
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.tables import LEVEL, YEAR, count, text

LEAST_MONTHS = 12
_MOST_YEARS = 50
_YEARS_BESIDE_RUN = 10
_NAMED = " named"
"""A row's unit before it is matched. Names that turn out to be of one unit are parts of its count."""
_WITH_PARENTS = CASES_TO_SPLIT.add_columns({"parent_id": text(required=False, blank=True)})
_RAIN = pa.DataFrameSchema({"unit_id": text(), "level": LEVEL, "year": YEAR, "rain": count(blank=True)})
_TOTAL, _PARENT, _UNIT = range(3)
GIVE_MONTHS = "Give a row for each unit and month or week, dated by `year` and `month`, or by `period`"


@dataclass(frozen=True)
class PeriodRows:
    """A table's rows for parts of years, indexed by their number in the file."""

    file: TableFile
    rows: pd.DataFrame
    places: list[str]
    """The columns that name what a unit lies in."""
    parts: list[str]
    first_month: int

    @property
    def is_monthly(self) -> bool:
        """Whether any row is for a month or less."""
        return bool(((self.rows[STEP] != Step.MONTH) | (self.rows[LENGTH] == 1)).any())

    def by_month(self, keys: list[str]) -> pd.DataFrame:
        """Only the years that have a count."""
        years = by_month(self.rows.reset_index(drop=True), [*keys, "year"], self.parts)
        years = years[years[COVERED].any(axis=1)].reset_index(drop=True)
        if self.file.missing_months == "zero":
            years[COVERED] = _until_last_count(years).astype(float)
            years[CASES] = years[CASES].fillna(0).where(years[COVERED].to_numpy() > 0)
        return years

    def matched(self, units: Units, findings: Findings) -> "PeriodRows":
        return replace(self, rows=match_units(self.rows, units, self.file.path, findings))


def _month_numbers(years: pd.DataFrame) -> np.ndarray:
    return 12 * years[["year"]].to_numpy(int) + np.arange(12)


def _until_last_count(years: pd.DataFrame) -> np.ndarray:
    numbers = _month_numbers(years)
    return numbers <= numbers[years[COVERED] > 0].max(initial=0)


def _period_rows(rows: pd.DataFrame, sums: Sums) -> PeriodRows:
    """From what `read_dated` gives."""
    file = sums.file
    if file.add_up is True:
        rows = sums.added(rows, [*sums.keys, *sums.places, *sums.parts, *SPAN])
    is_yearly = rows[STEP] == Step.YEAR
    if 0 < is_yearly.sum() < len(rows):
        sums.findings.warn(f"{file.path}: {is_yearly.sum():,} rows are for whole years, and say nothing of the months.")
    rows = rows[~is_yearly].set_index(ROW).rename_axis(None)
    rows[_NAMED] = rows["unit_id"]
    return PeriodRows(file, rows, list(sums.places), [*sums.parts, _NAMED], sums.calendar.first_month)


def _read_rain(file: TableFile | None, cases: PeriodRows, findings: Findings) -> PeriodRows | None:
    """The rain is in the column `cases`. A case table repeats it in the rows of each species and part."""
    if file is None and "rain" not in cases.rows:
        return None
    file = file or cases.file
    faults = findings if file is not cases.file else Findings()  # the case table's warnings were given already
    rows, sums = read_dated(file, _RAIN, faults)
    findings.problems += [problem for problem in faults.problems if problem not in findings.problems]
    rows = rows[(rows[STEP] > Step.YEAR) & rows["rain"].notna()].assign(cases=lambda given: given["rain"])
    if sums.calendar.first_month != cases.first_month:
        findings.problem(file.path, "has other years than the case table", "Give both the same `year_starts`")
    elif rows.empty and file is not cases.file:
        findings.problem(file.path, "has no rain by month or week", GIVE_MONTHS)
    rows = rows.set_index(ROW).rename_axis(None)
    return PeriodRows(file, rows, list(sums.places), [], cases.first_month) if len(rows) else None


def _rain_by_month(rain: PeriodRows | None, key: str) -> pd.DataFrame | None:
    """Several rows for one unit and period are averaged."""
    if rain is None:
        return None
    means = rain.rows.groupby([key, "year", *SPAN], as_index=False)["cases"].mean()
    return by_month(means, [key, "year"], [])


def _counts(
    years: pd.DataFrame, key: str, places: pd.DataFrame, rain: pd.DataFrame | None, first_month: int, last: int
) -> MonthlyCounts:
    """`places` is indexed by `key`. Its `above` lists the keys of the places that hold each, the nearest first.

    `last` is the number of the table's last month.
    """
    units = pd.Index(years[key].unique()).sort_values()
    above = places["above"].loc[units]
    summed = pd.Index(sorted({place for holders in above for place in holders if places["is_sum"].loc[place]}))
    holders = np.full((len(units), max(map(len, above))), -1)
    number = {place: len(units) + position for position, place in enumerate(summed)}
    for unit, unit_holders in enumerate(above):
        holders[unit, : len(unit_holders)] = [number.get(place, -1) for place in unit_holders]
    first_year = int(years["year"].min())
    shape = len(units), last + 1 - 12 * first_year
    cases, covered = as_months(years, units.get_indexer(years[key]), first_year, shape)
    parent = pd.factorize(above.map(lambda keys: keys[0] if keys else -1))[0]
    monthly_rain = None
    if rain is not None:
        fallen, measured = as_months(rain, units.get_indexer(rain[key]), first_year, shape)
        monthly_rain = np.where(measured > 0.5, fallen / measured.clip(0.5), np.nan)
    named = places.loc[[*units, *summed], ["unit_id", "level", "name"]]
    species = years["species"].iloc[0]
    return MonthlyCounts(species, Panel(cases, covered, parent), named, holders, first_year, first_month, monthly_rain)


def _last_month(years: pd.DataFrame) -> int:
    return int(_month_numbers(years)[years[COVERED] > 0].max())


def read_run_counts(file: TableFile, settings: RunSettings, units: Units, findings: Findings) -> list[MonthlyCounts]:
    """The months of each species, country and level. Their `places` are indexed as the units are."""
    if file in findings.yearly_tables:
        return []
    block = settings.months
    names = {*units.table["unit_id"], *units.table["name"]}
    repeated = Findings()  # all this was said when the table was read by year
    cases = _period_rows(*read_dated(file, CASES_TO_SPLIT, repeated, names))
    if cases.rows.empty:
        return []
    cases = cases.matched(units, repeated)
    years = cases.by_month(["unit", "species"])
    is_near = years["year"].between(settings.years[0] - _YEARS_BESIDE_RUN, settings.years[1] + _YEARS_BESIDE_RUN)
    years = years[is_near & years["species"].isin([*settings.species, BOTH])]
    if years.empty or (block and not cases.is_monthly):
        return []
    rain = _read_rain(block.rain, cases, findings) if block else None
    if rain:
        rain = rain.matched(units, repeated if rain.file == file else findings)
    monthly_rain = _rain_by_month(rain, "unit")
    places = pd.DataFrame(units.table[["unit_id", "level", "name"]])
    places["above"] = list(_ancestors(units.tree.parent))
    country = country_names(units.table, units.tree)[years["unit"]]
    groups = years.groupby([years["species"], country, places["level"].to_numpy()[years["unit"]]])
    every = []
    for (species, _, _), rows in groups:
        is_member = np.isin(places.index, rows["unit"])
        is_other = np.isin(places.index, years["unit"][years["species"] == species]) & ~is_member
        places["is_sum"] = ~is_member & (units.tree.total(is_other.astype(float)) == 0)
        every.append(_counts(rows, "unit", places, monthly_rain, cases.first_month, _last_month(rows)))
    return every


def _ancestors(parent: np.ndarray) -> Iterator[list[int]]:
    above: list[list[int]] = []
    for unit_parent in parent.tolist():  # a parent comes before its units
        above.append([unit_parent, *above[unit_parent]] if unit_parent >= 0 else [])
        yield above[-1]


def read_table_counts(settings: MonthsCommandSettings, findings: Findings) -> list[MonthlyCounts]:
    """A table's months for each species, with no boundaries: its own rows say what the places are."""
    assert settings.cases is not None
    path = settings.cases.path
    dated_rows, sums = read_dated(settings.cases, _WITH_PARENTS, findings)
    sums.of(dated_rows)  # which refuses rows that repeat or overlap
    cases = _period_rows(dated_rows, sums)
    findings.stop_on_problems()
    if not cases.is_monthly or cases.rows["cases"].isna().all():
        raise InputError(Problem(path, "has no count for a month or a week", GIVE_MONTHS))
    if np.ptp(year := cases.rows["year"]) >= _MOST_YEARS:
        cause = f"runs from {year.min():.0f} (row {year.idxmin()}) to {year.max():.0f} (row {year.idxmax()})"
        raise InputError(Problem(path, cause, f"Correct the years, or give at most {_MOST_YEARS}"))
    rain = _read_rain(settings.rain, cases, findings)
    findings.stop_on_problems()
    rows = _with_parents(cases, findings)
    units = rows[["unit_id", "parent_id"]].drop_duplicates().sort_values(["parent_id", "unit_id"], ignore_index=True)
    rows["place"] = (
        rows[["unit_id", "parent_id"]].merge(units.reset_index(names="place"), how="left")["place"].to_numpy()
    )
    years = replace(cases, rows=rows).by_month(["place", "species"])
    if len(silent := units["unit_id"].drop(years["place"])):
        findings.warn(f"{path}: units with no count in any month are left out: {some(silent)}.")
    if rain:
        rain = _rain_of_places(rain, units, findings)
    places = _places(units, settings.total)
    last = _last_month(years)
    monthly_rain = _rain_by_month(rain, "place")
    every = [
        _counts(rows, "place", places, monthly_rain, cases.first_month, last) for _, rows in years.groupby("species")
    ]
    for counts in every:
        refuse_if_short(counts, path, findings)
    findings.stop_on_problems()
    return every


def refuse_if_short(counts: MonthlyCounts, path: str, findings: Findings, other_remedy: str = "") -> None:
    if (months := counts.panel.reported.any(axis=0).sum()) < LEAST_MONTHS:
        cause = f"has {counts.species} counts for only {months} months, too few to tell a season from a trend"
        findings.problem(path, cause, f"Give at least {LEAST_MONTHS} months{other_remedy}")


def _with_parents(cases: PeriodRows, findings: Findings) -> pd.DataFrame:
    """Each unit has its latest parent, or "". Units of one name that report side by side are namesakes."""
    rows = cases.rows.copy()
    path = cases.file.path
    wider = [name for name in cases.places if rows[name].nunique() < rows["unit_id"].nunique()]
    if rows["parent_id"].isna().all() and wider:
        column = max(wider, key=lambda name: rows[name].nunique())
        rows["parent_id"] = rows[column].where(rows[column] != "")
        findings.warn(f"{path}: `{column}` is taken as `parent_id`.")
    rows = rows.sort_values(["year", *SPAN], kind="stable")
    parents = rows["parent_id"].fillna("")
    side_by_side = parents.groupby([rows[name] for name in ("unit_id", "species", "year", *SPAN)]).transform("nunique")
    has_namesake = rows["unit_id"].isin(rows["unit_id"][side_by_side > 1])
    latest = rows.groupby("unit_id")["parent_id"].transform("last").fillna("")
    if len(moved := rows["unit_id"][~has_namesake & (parents != "") & (parents != latest)].unique()):
        findings.warn(f"{path}: units with several parents count with their latest in all years: {some(moved)}.")
    rows["parent_id"] = parents.where(has_namesake, latest)
    is_parents_own = rows["unit_id"].isin(rows["parent_id"]) & (rows["unit_id"] != rows["parent_id"])
    if 2 * rows["unit_id"][is_parents_own].nunique() <= rows["parent_id"].nunique():  # so few may be namesakes
        is_parents_own &= rows["parent_id"] == ""
    if is_parents_own.any():
        names = some(rows["unit_id"][is_parents_own].unique())
        findings.warn(f"{path}: the rows of {names} are left out, as a parent's figures are the sums of its units'.")
    return rows[~is_parents_own]


def _rain_of_places(rain: PeriodRows, units: pd.DataFrame, findings: Findings) -> PeriodRows | None:
    """A unit takes the rain that is given under its own id, or else under its parent's."""
    given = rain.rows["unit_id"].unique()
    source = units["unit_id"].where(units["unit_id"].isin(given), units["parent_id"])
    rows = rain.rows.merge(source.rename("unit_id").rename_axis("place").reset_index())
    if len(dry := units["unit_id"][~source.isin(given)]):
        findings.warn(f"{rain.file.path}: has no rain for {some(dry)}.")
    return replace(rain, rows=rows) if len(rows) else None


def _places(units: pd.DataFrame, total: str | None) -> pd.DataFrame:
    """The units, then their parents, and last the total."""
    parents = [parent for parent in units["parent_id"].unique() if parent]
    number = {parent: len(units) + position for position, parent in enumerate(parents)}
    top = [len(units) + len(parents)] if total else []
    ids = units["unit_id"].mask(units["unit_id"].duplicated(keep=False), units["parent_id"] + "/" + units["unit_id"])
    records = [
        *(
            (unit_id, _UNIT, [number[parent], *top] if parent else top)
            for unit_id, parent in zip(ids, units["parent_id"], strict=True)
        ),
        *((parent, _PARENT, top) for parent in parents),
        *((total, _TOTAL, []) for _ in top),
    ]
    places = pd.DataFrame(records, columns=["unit_id", "level", "above"])
    return places.assign(name=places["unit_id"], is_sum=places["level"] < _UNIT)
