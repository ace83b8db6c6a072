"""The cells of a workbook."""

from typing import Any

import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from malariacube.store.tables import inert


def cell_of(sheet: Any, value: Any, number_format: str = "General") -> Any:
    """Text stays text whatever it starts with, even when it is edited. A missing value is an empty cell."""
    if not isinstance(value, str):
        cell = WriteOnlyCell(sheet, None if pd.isna(value) else value)
        cell.number_format = number_format
        return cell
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value) or None)
    if value:
        cell.data_type = "s"
    if inert(value) != value:
        cell.quotePrefix = True
    return cell
