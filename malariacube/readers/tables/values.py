"""Turn a table's text into ids, species and numbers."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import spelling
from malariacube.readers.tables.dating import is_date_heading
from malariacube.readers.tables.layout import HEADING, ROW, each, file_columns, is_text, is_whole, upper_limit
from malariacube.readers.tables.spelling import as_id
from malariacube.schemas.errors import Findings
from malariacube.schemas.files import TableFile

_MOST_REPORTED = 1000  # rows with one fault in one column
_CORRECT = "Correct the value"


@dataclass
class Typing:
    """Gives the schema's columns their types. Faulty rows are reported and left out."""

    cells: pd.DataFrame
    file: TableFile
    separator: str | None
    findings: Findings
    in_own_unit: Callable[[str, pd.Series], pd.Series] = lambda _, numbers: numbers
    """Takes a column's name and its numbers as written, such as thousands or per cent, to what the schema means."""

    def __post_init__(self) -> None:
        self.faulty = pd.Series(False, self.cells.index)

    def apply(self, schema: pa.DataFrameSchema) -> pd.DataFrame:
        table = self.cells.copy()
        for name, column in schema.columns.items():
            if name not in self.cells:
                table[name] = pd.Series(np.nan, table.index, dtype=str if is_text(column) else float)
                continue
            table[name] = self._texts(name, column) if is_text(column) else self.numbers(name, column)
            present = table[name].dropna()
            for check in column.checks if len(present) else ():
                failed = ~check(present).check_output.astype(bool).reindex(table.index, fill_value=True)
                self._report(failed, name, lambda text, rule=check.error: f"is {text} but {rule}")  # type: ignore[misc]
        return table[~self.faulty]

    def _report(self, wrong: pd.Series, name: str, cause: Callable[[str], str], remedy: str = _CORRECT) -> None:
        if not wrong.any():
            return
        self.faulty |= wrong
        for row in self.cells[wrong].head(_MOST_REPORTED).to_dict("records"):
            column = f", column {row[HEADING]}" if HEADING in row and name != "unit_id" else ""
            unit = f" (unit {row['unit_id']})" if row.get("unit_id") and name != "unit_id" else ""
            where = f"{self.file.path}, row {row[ROW]}{column}{unit}"
            self.findings.problem(where, f"`{name}` {cause(row[name][:80])}", remedy)

    def _texts(self, name: str, column: pa.Column) -> pd.Series:
        text = self.cells[name].str.replace(r'^="(.*)"$', r"\1", regex=True)  # how exports keep 007 from Excel
        if name.endswith("_id"):
            text = as_id(text)
        elif name == "species":
            text = text.str.lower()
            for check in column.checks if len(text) else ():
                text = text.where(check(text).check_output.astype(bool), each(text, spelling.as_species).astype(str))
        self._report((text == "") & (not column.nullable), name, lambda _: "is blank", self._blank_remedy(name, column))
        return text.where(text != "")

    def _blank_remedy(self, name: str, column: pa.Column) -> str:
        is_label = is_text(column) or is_whole(column)
        return (
            f'Fill it in or, if a blank repeats the cell above, set `fill_down = ["{name}"]`' if is_label else _CORRECT
        )

    def numbers(self, name: str, column: pa.Column) -> pd.Series:
        written = self.cells[name]
        text = each(written, spelling.without_footnote).astype(str)
        if (marked := text != written).any():
            example = written[marked].iloc[0]
            self.findings.warn(
                f"{self.file.path}: {marked.sum()} values of `{name}` have footnote marks, as in {example}."
            )
        most = upper_limit(column)
        is_amount = most is None and bool(column.checks) and not is_whole(column) and not _is_counted(name, column)
        percent = text.str.endswith("%") & (most in (1, 100) or is_amount)
        text = text.mask(percent, text.str.rstrip("% \xa0\u202f"))

        unclear = each(text, spelling.reads_two_ways).astype(bool)
        mark = self.file.decimal or (self._mark(name, text, unclear, column) if unclear.any() else ".")
        numbers = each(text, lambda cell: self._number(cell, mark or ".")).astype(float)
        numbers = self.in_own_unit(name, numbers.mask(percent)).mask(percent, numbers * (most or 1) / 100)
        if mark is None:
            cause = "is {}, where the mark could be for decimals or for thousands".format
            self._report(unclear, name, cause, 'Set `decimal` to "." or ","')
        numbers = numbers.where(((numbers % 1 == 0) & (numbers.abs() < 2**53)) | (not is_whole(column)))
        blank = each(text, spelling.is_blank).astype(bool)
        kind = "a whole number" if is_whole(column) else "a number"
        self._report(numbers.isna() & ~blank, name, lambda cell: f"is {cell!r}, which is not {kind}")
        self._report(blank & (not column.nullable), name, lambda _: "is blank", self._blank_remedy(name, column))
        return numbers.mask(unclear & (mark is None))

    def _number(self, text: str, mark: str) -> float:
        """Unless the mark is set, a number that can be read in one way only is read in that way."""
        value = float(text) if text.isdecimal() and len(text) < 300 else spelling.as_number(text, mark)
        if math.isnan(value) and not self.file.decimal:
            return spelling.as_number(text, "," if mark == "." else ".")
        return value

    def _mark(self, name: str, text: pd.Series, unclear: pd.Series, column: pa.Column) -> str | None:
        """The decimal mark of numbers such as 1,234: from their column, or else the table, or else the format."""
        used = {cell[-4] for cell in text[unclear].unique()}
        whole = is_whole(column)
        counted = _is_counted(name, column)
        marks = spelling.marks_shown(text.unique())
        if not marks and not (counted and self._marks_in_table == used):  # a rate's decimals make no count a fraction
            marks = self._marks_in_table
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
        if used == {"."} and self.separator in (",", " ", None) and not counted:
            # Beside a bare 700, the zeros of 1.400 cannot come from a fixed number of decimals.
            padded = text[unclear].str.endswith("0").any() and text.str.fullmatch(r"[1-9]\d{0,2}").any()
            return None if padded else "."
        if len(used) == 1 and whole and not text[unclear].str.endswith("000").all():
            return "," if used == {"."} else "."
        if used == {"."} and any(re.fullmatch(r"\d{4,}", cell) for cell in text.unique()):
            return "."  # thousands are not marked
        if used == {","} and self.separator == ",":
            example = text[unclear].iloc[0]
            self.findings.warn(f"{self.file.path}: the comma in `{name}`, as in {example}, is taken to mark thousands.")
            return "."
        return None

    @cached_property
    def _marks_in_table(self) -> set[str]:
        """Columns of ids and other text are no evidence."""
        marks = set()
        for name in (name for name in file_columns(self.cells) if not is_date_heading(name)):
            cells = [cell for cell in self.cells[name].unique()[:10_000] if not spelling.is_blank(cell)]
            if not name.endswith("id") and not any(math.isnan(self._number(cell, ".")) for cell in cells):
                marks |= spelling.marks_shown(cells)
        return marks


def _is_counted(name: str, column: pa.Column) -> bool:
    return "population" in name or bool((column.metadata or {}).get("adds"))
