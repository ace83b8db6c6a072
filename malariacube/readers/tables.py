"""The one reader of users' tables."""

import csv
import io

import numpy as np
import pandas as pd
import pandera.pandas as pa

from malariacube.readers.files import read_bytes
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import TableFile


def read_table(file: TableFile, schema: pa.DataFrameSchema, findings: Findings) -> pd.DataFrame:
    """The table, indexed by row number in the file, with the schema's columns typed and checked.

    Other columns stay as text. An optional column that the file lacks is blank. Faulty rows are
    reported to `findings` and left out; a table that cannot be read at all raises `InputError`.
    """
    cells = read_cells(file)
    missing = [name for name, column in schema.columns.items() if column.required and name not in cells]
    if missing:
        cause = f"has no column {some(missing)}; its columns are {some(cells.columns, 20)}"
        raise InputError(Problem(file.path, cause, "Rename the columns, or map them with `columns`"))
    table, faulty = cells.copy(), set()

    def report(row: int, name: str, cause: str) -> None:
        faulty.add(row)
        unit = f" (unit {cells.at[row, 'unit_id']})" if "unit_id" in cells and name != "unit_id" else ""
        findings.problem(f"{file.path}, row {row}{unit}", f"`{name}` {cause}", "Correct the value")

    for name, column in schema.columns.items():
        text = cells[name] if name in cells else pd.Series("", cells.index, dtype=str)
        table[name] = _typed(name, text, str(column.dtype))
        for row in table.index[table[name].isna() & ((text != "") | (name in cells and not column.nullable))]:
            kind = "a whole number" if "int" in str(column.dtype).lower() else "a number"
            report(row, name, f"is {text[row]!r}, which is not {kind}" if text[row] else "is blank")
        for check in column.checks:
            present = table[name].dropna()
            for row in present.index[~check(present).check_output.to_numpy(bool)] if len(present) else ():
                report(row, name, f"is {text[row]} but {check.error}")
    table = table.drop(index=list(faulty))
    whole = [name for name, column in schema.columns.items() if str(column.dtype).lower() == "int64"]
    return table.astype({name: "Int64" if table[name].isna().any() else "int64" for name in whole})


def read_cells(file: TableFile) -> pd.DataFrame:
    """Every cell as trimmed text, under lower-case column names, indexed by row number in the file."""
    try:
        rows = list(csv.reader(io.StringIO(read_bytes(file.path).decode("utf-8-sig"), newline="")))
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(Problem(file.path, f"is not UTF-8 CSV ({error})", "Save it as CSV in UTF-8")) from error
    filled = {number: [cell.strip() for cell in row] for number, row in enumerate(rows, 1) if "".join(row).strip()}
    if not filled:
        raise InputError(Problem(file.path, "is empty", "Add a header and rows"))
    renamed = {own.lower(): name for name, own in file.columns.items()}
    header = [renamed.get(name.lower(), name.lower()) for name in filled.pop(min(filled))]
    if len(set(header)) < len(header):
        raise InputError(Problem(file.path, f"repeats a column name in {some(header, 20)}", "Name each column once"))
    if ragged := [number for number, row in filled.items() if len(row) != len(header)]:
        cause = f"does not have the header's {len(header)} cells"
        raise InputError(*(Problem(f"{file.path}, row {row}", cause, "Quote text that holds commas") for row in ragged))
    return pd.DataFrame(list(filled.values()), index=list(filled), columns=header, dtype=str)


def as_id(values: pd.Series) -> pd.Series:
    """Ids as text. `007` stays as it is, and `12.0` becomes `12`."""
    return values.astype(str).str.strip().str.replace(r"^(\d+)\.0+$", r"\1", regex=True)


def _typed(name: str, text: pd.Series, dtype: str) -> pd.Series:
    if "str" in dtype:
        text = as_id(text) if name.endswith("_id") else text.str.lower() if name == "species" else text
        return text.where(text != "")
    numbers = pd.to_numeric(text, errors="coerce").astype(float)
    return numbers.where(np.isfinite(numbers) & ((numbers % 1 == 0) | ("int" not in dtype.lower())))
