"""Add up a table's rows: the periods of a year, and then the parts of a count."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout
from malariacube.readers.tables.calendars import Calendar, Step
from malariacube.readers.tables.layout import FIRST, LENGTH, MIXED, ROW, SIGN, SPAN, STEP, STEPS, each, groups
from malariacube.readers.tables.spelling import as_species, is_blank, rows_named
from malariacube.readers.vocabulary import is_called
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.files import TableFile

_MOST_REPORTED = 1000
_MIXED_AS = {"both": ("pf", "pv"), "pf": ("pf",), "pv": ("pv",), "neither": ()}
_LONGER_PERIODS = ({0, 3, 6, 9}, {2, 5, 8, 11}, {0, 6}, {5, 11})
"""The months by which quarters and half-years are dated."""


def with_mixed_counted(cells: pd.DataFrame, file: TableFile, findings: Findings) -> pd.DataFrame:
    """A row of mixed infections becomes a part of each species' count that `mixed` names."""
    species = each(cells["species"], as_species)
    if not (species == "mixed").any():
        return cells
    mixed = cells[(species == "mixed") & ~each(cells["cases"], is_blank).astype(bool)]
    counted_as = [name for name in _MIXED_AS[file.mixed] if file.mixed != "both" or (species == name).any()]
    outcome = f"counted as cases of {' and of '.join(counted_as)}" if counted_as else "left out"
    twice = " A sum over both species counts them twice." * (len(counted_as) > 1)
    findings.note(f'{file.path}: mixed infections are {outcome} (`mixed = "{file.mixed}"`).{twice}', warn=True)
    parts = [mixed.assign(**{"species": name, MIXED: True}) for name in counted_as]
    return pd.concat([cells[species != "mixed"].assign(**{MIXED: False}), *parts], ignore_index=True)


def repeat_remedy(rows: pd.DataFrame, ignored: Sequence[str]) -> str:
    """What to do about rows that should be one, by the text in which they differ."""
    texts = [name for name in layout.file_columns(rows) if name not in ignored and rows[name].dtype == "str"]
    differing = [name for name in texts if rows[name].nunique() > 1 and rows[name].str.contains(r"[^\d\s.,]").any()]
    if not differing:
        return "Keep one, or add them up with `add_up`"
    listed = ", ".join(f'"{name}"' for name in differing[:3])
    return f"Choose among them with `only` or, if they are parts of one count, set `add_up = [{listed}]`"


@dataclass
class Sums:
    schema: pa.DataFrameSchema
    file: TableFile
    findings: Findings
    calendar: Calendar = Calendar()
    places: Sequence[str] = ()
    """The columns that tell namesakes apart."""
    parts: Sequence[str] = ()
    """The columns that tell a count's parts apart."""
    dates: Sequence[str] = ()

    def __post_init__(self) -> None:
        self.keys, self.numbers = layout.key_columns(self.schema), layout.number_columns(self.schema)
        self.counts = layout.count_columns(self.schema)

    def of(self, table: pd.DataFrame) -> pd.DataFrame:
        """One row for each thing and year, as far as the settings allow."""
        whole_keys = [*self.keys, *self.places]
        if self.file.add_up is True:
            self._refuse_wholes(
                table, self.keys, [n for n in layout.file_columns(table) if n not in self.schema.columns]
            )
            table = self.added(table, [*whole_keys, *self.parts, *SPAN])
        table = self._by_year(table, [*whole_keys, *self.parts])
        if self.parts and len(table):
            self._check_parts(table, whole_keys)
            table = self.added(self._signed(table), whole_keys)
            self._refuse_negative(table)
        columns = self.schema.columns
        needed = [name for name in self.numbers if columns[name].required and not columns[name].nullable]
        return table.dropna(subset=needed).sort_values(ROW, kind="stable")

    def added(self, table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
        """Rows with equal keys become their first, with the sum of their counts. Other numbers must agree."""
        table = table.reset_index(drop=True)
        group = groups(table, keys)
        first = _first_rows(table, group)
        values = table[self.numbers].groupby(group)
        for name in (name for name in self.numbers if name not in self.counts):
            if (differs := values[name].nunique() > 1).any():
                where = f"{self.file.path}, {rows_named(table[ROW][group == differs.idxmax()])}"
                cause = f"differ in `{name}`, which cannot be added up as counts are"
                self.findings.problem(where, cause, "Give the whole unit's value in each row")
            first[name] = values[name].first()
        given = values.count()[self.counts]
        partly = (given > 0) & given.lt(values.size(), axis=0)
        first[self.counts] = values.sum(min_count=1)[self.counts].mask(partly & (self.file.missing_months != "zero"))
        if partly.any(axis=None):
            outcome = "counts as zero" if self.file.missing_months == "zero" else "makes the sum unknown"
            rows = rows_named(first[ROW][partly.any(axis=1)])
            self.findings.warn(f"{self.file.path}: a blank part {outcome} (`missing_months`), at {rows}.")
        return first

    def _label(self, row: pd.Series) -> str:
        names = [name for name in (*self.keys, *self.places, *self.parts) if name != MIXED]
        values = (str(value).removesuffix(".0") for value in row[names].dropna())
        return ", ".join(dict.fromkeys(filter(None, values)))

    def _by_year(self, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        """Add up the counts of each year's periods, and average their other numbers."""
        if not (table[STEP] > Step.YEAR).any():
            return table
        table = table.reset_index(drop=True)
        in_parts = table[STEP].groupby(groups(table, keys)).transform("max") > Step.YEAR
        rows = table[in_parts]
        group = groups(rows, keys)
        first = _first_rows(rows, group)
        values = rows[self.numbers]
        faulty = self._refuse_overlaps(rows, group)

        given = values[self.counts or self.numbers].notna()
        covered = given.mul(rows[LENGTH], axis=0).groupby(group).sum().div(first[STEPS], axis=0)
        if MIXED in first:  # mixed infections are rare, so their rows come and go
            covered[first[MIXED].astype(bool)] = 1.0
        reported = given.groupby(group).any()
        short = (reported & (covered < 1)).any(axis=1) & ~faulty
        present = (given | ~reported.loc[group].to_numpy()).all(axis=1)
        self._report_gaps(rows[present], group[present], first[short])

        first[self.numbers] = values.groupby(group).mean()
        first[self.counts] = values[self.counts].groupby(group).sum(min_count=1)
        if self.file.missing_months in ("scale", "model"):  # the model of the months replaces this first guess
            self._refuse_scaling_of_stamps(rows)
            first[self.counts] /= covered[self.counts].where(covered[self.counts] > 0)
        elif self.file.missing_months == "unknown":
            first.loc[short, self.numbers] = np.nan
        return pd.concat([table[~in_parts], first])

    def _refuse_overlaps(self, rows: pd.DataFrame, group: pd.Series) -> pd.Series:
        """Report the years that count some time twice, and return whether each does."""
        ordered = rows[SPAN].assign(group=group).sort_values(["group", FIRST, LENGTH], ascending=[True, True, False])
        before = ordered.shift()
        overlaps = (ordered[FIRST] < before[FIRST] + before[LENGTH]) & (ordered[LENGTH] > 0)
        overlaps |= (ordered[FIRST] == before[FIRST]) & (ordered[LENGTH] == before[LENGTH])
        clashes = (ordered["group"] == before["group"]) & (overlaps | (ordered[STEP] != before[STEP]))
        twice = rows.loc[ordered.index[clashes | clashes.shift(-1, fill_value=False)]]
        for count, (_, clashing) in enumerate(twice.groupby(group)):
            if count == _MOST_REPORTED:
                break
            where = f"{self.file.path}, {rows_named(sorted(clashing[ROW]))}"
            label = self._label(clashing.iloc[0])
            if clashing[STEP].nunique() > 1 or clashing[LENGTH].nunique() > 1:
                remedy = "Keep periods of one length, with `only` or `without`"
                self.findings.problem(where, f"the periods of {label} overlap", remedy)
            else:
                times = some(self._step_names(clashing.iloc[0], clashing[FIRST].unique()))
                remedy = repeat_remedy(clashing, [*self.dates, *self.schema.columns])
                self.findings.problem(where, f"duplicate rows for {label} in {times}", remedy)
        return clashes.groupby(ordered["group"]).any()

    def _step_names(self, row: pd.Series, positions: Sequence[int] | np.ndarray) -> list[str]:
        return [self.calendar.step_name(row[STEP], int(position), int(row["year"])) for position in positions]

    def _report_gaps(self, rows: pd.DataFrame, group: pd.Series, short: pd.DataFrame) -> None:
        refuses = self.file.missing_months == "refuse"
        gaps = {}
        for year, row in short.head(_MOST_REPORTED if refuses else 5).iterrows():
            spans = rows.loc[group == year, [FIRST, LENGTH]].to_numpy()
            present = {step for first, length in spans for step in range(first, first + length)}
            absent = self._step_names(row, [step for step in range(row[STEPS]) if step not in present])
            gaps[f"{self._label(row)} lacks {some(absent, 12)}"] = row[ROW]
        if refuses:
            remedy = 'Add what is missing, or set `missing_months` to "unknown", "zero" or "scale"'
            remedy += ', or under [cases] to "model"' * ("cases" in self.counts)
            for gap, number in gaps.items():
                by_sunday = '. If weeks start on Sunday, set `week_starts = "sunday"`' * gap.endswith("lacks week 53")
                self.findings.problem(f"{self.file.path}, row {number}", gap, remedy + by_sunday)
        elif gaps:
            outcomes = {"unknown": "are taken as unknown", "zero": "count them as zero", "scale": "are scaled up"}
            outcomes["model"] = "are filled by the model of the months"
            summary = f"{len(short)} yearly totals have missing periods, and {outcomes[self.file.missing_months]}"
            self.findings.note(f"{self.file.path}: {summary}: {'; '.join(gaps)}.", warn=bool(self.counts))

    def _refuse_scaling_of_stamps(self, rows: pd.DataFrame) -> None:
        if not ((rows[STEP] == Step.MONTH) & (rows[LENGTH] == 1)).all():
            return
        months = set(rows[FIRST])
        if months in _LONGER_PERIODS or (len(months) == 1 and rows["year"].nunique() > 1):
            cause = (
                f"has only {some(self._step_names(rows.iloc[0], sorted(months)))}, which may stand for longer periods"
            )
            remedy = 'Write them as in 2020Q1, 2020S1 or 2020, or set `missing_months = "zero"` to add them as they are'
            self.findings.problem(self.file.path, cause, remedy)

    def _check_parts(self, table: pd.DataFrame, keys: list[str]) -> None:
        """A part must come once, must not be the whole, and should not be missing."""
        table = table.reset_index(drop=True)
        repeated = table[table.duplicated([*keys, *self.parts], keep=False)].head(_MOST_REPORTED)
        for _, rows in repeated.groupby(groups(repeated, [*keys, *self.parts])):
            where = f"{self.file.path}, {rows_named(rows[ROW])}"
            cause = f"duplicate rows for {self._label(rows.iloc[0])}"
            self.findings.problem(where, cause, repeat_remedy(rows, [*self.dates, *self.schema.columns]))
        group = groups(table, keys)
        names = [name for name in self.parts if name in layout.file_columns(table)]
        self._refuse_wholes(table, keys, names)
        for name in names:
            fewer = table[name].groupby(group).transform("nunique") < table[name].nunique()
            if fewer.any() and not fewer.all():
                lacking = f"the sums at {rows_named(table[ROW][fewer])} lack a row for some `{name}` that others have"
                self.findings.warn(f"{self.file.path}: {lacking}, which counts as zero.")

    def _refuse_wholes(self, table: pd.DataFrame, keys: list[str], names: list[str]) -> None:
        """A row for "Total" or "All ages" must not be added to its own parts."""
        for name in names:
            whole = each(table[name], lambda text: is_called(text, "total", "whole")).astype(bool)
            if (
                whole.any()
                and (whole := whole & (table[name].groupby(groups(table, keys)).transform("nunique") > 1)).any()
            ):
                where = f"{self.file.path}, {rows_named(table[ROW][whole])}"
                cause = f"`{name}` is {table[name][whole].iloc[0]!r}, which would be added to its own parts"
                self.findings.problem(where, cause, "Keep these rows with `only`, or leave them out with `without`")

    def _signed(self, table: pd.DataFrame) -> pd.DataFrame:
        if SIGN not in table:
            return table
        return table.assign(**{name: table[name] * table[SIGN] for name in self.counts})

    def _refuse_negative(self, table: pd.DataFrame) -> None:
        if (negative := (table[self.counts] < 0).any(axis=1)).any():
            where = f"{self.file.path}, {rows_named(table[ROW][negative])}"
            self.findings.problem(where, "one species has more cases than all species", "Correct the counts")


def _first_rows(table: pd.DataFrame, group: pd.Series) -> pd.DataFrame:
    return table[~group.duplicated()].set_axis(group.unique())
