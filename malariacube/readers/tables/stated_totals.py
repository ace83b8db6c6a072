"""Hold a table's own totals, in rows or in columns, against the sums of their parts."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout
from malariacube.readers.tables.layout import HEADING, HEADING_PERIOD, ROW, SIGN
from malariacube.readers.tables.spelling import rows_named, with_bounds
from malariacube.readers.tables.values import Typing
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import count

_TOLERANCE = 0.005
_LEVELS = (2, 3, 4)
"""How many times a table that lists provinces beside their districts may count each case."""


@dataclass
class StatedTotals:
    file: TableFile
    separator: str | None
    findings: Findings
    verdicts: list[bool] = field(default_factory=list)

    @property
    def all_agree(self) -> bool:
        """Whether there were any, and each is the sum of its parts."""
        return bool(self.verdicts) and all(self.verdicts)

    def compare_columns(self, cells: pd.DataFrame, total_columns: Mapping[str, list[str]], is_whole: bool) -> None:
        """`cells` are wide. The table is not `is_whole` if other columns, which were not read, may be parts too."""
        frames = []
        for name, part_names in total_columns.items():
            parts = pd.concat([self._numbers(cells, part) for part in part_names], axis=1)
            where = "row " + cells[ROW].astype(str) + f", column {name}"
            sums = {"ours": parts.sum(axis=1), "parts": len(part_names), "stated": self._numbers(cells, name)}
            frames.append(pd.DataFrame(sums | {"where": where}))
        if frames:
            self._judge(pd.concat(frames), f"the columns {some(total_columns)}", is_whole)

    def without_total_rows(
        self, cells: pd.DataFrame, schema: pa.DataFrameSchema, dates: Collection[str], units: Collection[str]
    ) -> pd.DataFrame:
        is_total = layout.are_totals(cells, schema, dates, units)
        if not is_total.any():
            return cells
        if is_total.all():
            remedy = "Give each row its own unit, year and species"
            raise InputError(Problem(self.file.path, "has only rows of totals", remedy))
        rows = rows_named(cells[ROW][is_total])
        self.findings.note(f"{self.file.path}: left out {rows}, as totals of other rows.")
        texts = [name for name in layout.file_columns(cells) if not layout.holds_numbers(cells[name])]
        keys = dict.fromkeys([*layout.key_columns(schema), *dates, *texts, HEADING, HEADING_PERIOD, SIGN])
        keys = {name: None for name in keys if name in cells and name not in layout.number_columns(schema)}
        frames = []
        for name in layout.count_columns(schema) or ["population"]:
            if name in cells and name == layout.value_of(name):
                sums = _sums_for_totals(cells[list(keys)], self._numbers(cells, name), is_total)
                column = cells.get(HEADING, name)
                frames.append(sums.assign(where="row " + cells[ROW].astype(str) + ", column " + column))
        if frames:
            self._judge(pd.concat(frames), rows, not (self.file.only or self.file.without))
        return cells[~is_total]

    def _numbers(self, cells: pd.DataFrame, name: str) -> pd.Series:
        """Faulty cells are blank here, and reported when the table itself is typed."""
        values = layout.each(cells[name], lambda text: with_bounds(text)[0]).astype(str)
        typing = Typing(cells.assign(**{name: values}), self.file, self.separator, Findings())
        return typing.numbers(name, count(blank=True))

    def _judge(self, sums: pd.DataFrame, what: str, is_whole: bool) -> None:
        sums = sums.dropna(subset=["stated", "ours"])
        if sums.empty:
            return
        differs = ~_agree(sums["ours"], sums)
        self.verdicts.append(not differs.any())
        if not differs.any():
            both = f"{sums['stated'].sum():,.0f} stated, and {sums['ours'].sum():,.0f} read"
            self.findings.note(f"{self.file.path}: its own totals in {what} agree with their parts ({both}).")
            return
        sums = sums[differs]
        listed = (
            f"{row.where} says {row.stated:,.0f}, and its parts add up to {row.ours:,.0f}" for row in sums.itertuples()
        )
        message = f"{self.file.path}: its own totals differ from what was read: {some(listed, 3, between='; ')}."
        if is_whole and not any(_agree(sums["ours"] / levels, sums).all() for levels in _LEVELS):
            self.findings.doubt(f"{message} Look for a row or a column that is missing, repeated or mistyped.")
        else:
            self.findings.note(message)


def _agree(ours: pd.Series, sums: pd.DataFrame) -> pd.Series:
    """Each part may have been rounded."""
    return (ours - sums["stated"]).abs() <= np.maximum(_TOLERANCE * sums["stated"], np.sqrt(sums["parts"]) / 2)


def _sums_for_totals(keys: pd.DataFrame, numbers: pd.Series, is_total: pd.Series) -> pd.DataFrame:
    """For each row of totals, the sum of the other rows that share its keys, but for those in which it says "Total".

    A subtotal may name no province, so the rows just above it, or just below, are taken if they agree with it.
    """
    names_parts = pd.DataFrame({name: keys[name].isin(keys[name][~is_total]) & (keys[name] != "") for name in keys})
    names_parts = names_parts[is_total]
    parts = numbers.fillna(0).mask(is_total)
    frames = []
    for shared, totals in names_parts.groupby(list(keys)):
        group = layout.groups(keys, [name for name, is_shared in zip(keys, shared, strict=True) if is_shared])
        below = is_total.groupby(group).cumsum()
        readings: Sequence[list[pd.Series]] = ([group], [group, below - is_total], [group, below])
        sums = np.array([parts.groupby(by).transform("sum")[totals.index] for by in readings])
        sizes = parts.groupby(group).transform("count")[totals.index]
        stated = numbers[totals.index]
        rows = pd.DataFrame({"stated": stated, "parts": sizes, "ours": sums[0]})
        for other in sums[1:]:
            rows["ours"] = rows["ours"].mask(
                ~_agree(rows["ours"], rows) & _agree(pd.Series(other, rows.index), rows), other
            )
        frames.append(rows[sizes > 0])
    return pd.concat(frames)
