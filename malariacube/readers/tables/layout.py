"""The working columns of a table that is being read, and the rows that are totals of others."""

from collections.abc import Callable, Collection, Sequence

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import spelling

# The working columns start with a space, as no file's column does.
ROW = " row"
"""A row's number in the file."""
HEADING = " heading"
HEADING_PERIOD = " period"
"""The wide column that a row came from, and the period in its name."""
SPAN = STEP, FIRST, LENGTH, STEPS = [" step", " first", " length", " steps"]
"""The part of its year that a row covers, as in `calendars.Span`."""
PART = " part"
SIGN = " sign"
"""Which of a count's parts a row is, and whether it is added or taken away."""
MIXED = " mixed"
"""Whether a row counts mixed infections."""
WRITTEN = " written"
"""A row's unit as the file names it, before any alias."""


def heading_of(name: str) -> str:
    """The working column that holds the wide column which each value of `name` came from."""
    return f"{HEADING} of {name}"


def is_text(column: pa.Column) -> bool:
    return "str" in str(column.dtype)


def is_whole(column: pa.Column) -> bool:
    return "int" in str(column.dtype).lower()


def key_columns(schema: pa.DataFrameSchema) -> list[str]:
    """The columns that say what a row is about."""
    return [name for name, column in schema.columns.items() if is_text(column) or is_whole(column)]


def number_columns(schema: pa.DataFrameSchema) -> list[str]:
    return [name for name in schema.columns if name not in key_columns(schema)]


def count_columns(schema: pa.DataFrameSchema) -> list[str]:
    """The numbers that add up over a year's months."""
    adding = [name for name in number_columns(schema) if (schema.columns[name].metadata or {}).get("adds")]
    return [name for name in adding if "population" not in name]


def upper_limit(column: pa.Column) -> float | None:
    return next((check.statistics["max_value"] for check in column.checks if "max_value" in check.statistics), None)


def is_share(name: str, column: pa.Column) -> bool:
    return upper_limit(column) == 1 or name.startswith("prevalence")


def value_of(name: str) -> str:
    """The column that a bound is of, or else the column itself."""
    return name.removesuffix("_lower").removesuffix("_upper")


def holds_numbers(column: pd.Series) -> bool:
    """Whether most of a column's filled cells are numbers."""
    texts = [text for text in column.unique()[:200] if not spelling.is_blank(text)]
    return 2 * sum(map(spelling.is_number, texts)) > len(texts)


def file_columns(cells: pd.DataFrame) -> list[str]:
    return [name for name in cells if not name.startswith(" ")]


def each(text: pd.Series, function: Callable[[str], object]) -> pd.Series:
    """`function` of every cell, worked out once for each spelling."""
    codes, spellings = pd.factorize(text)
    return pd.Series([function(cell) for cell in spellings], dtype=object).take(codes).set_axis(text.index)


def groups(table: pd.DataFrame, keys: Sequence[str]) -> pd.Series:
    """A number for each row, which those with equal keys share."""
    if not keys:
        return pd.Series(0, table.index)
    return table.groupby(list(keys), dropna=False, sort=False).ngroup()


def are_totals(
    cells: pd.DataFrame, schema: pa.DataFrameSchema, dates: Collection[str], units: Collection[str]
) -> pd.Series:
    """Whether each row says "Total" in place of a unit, a date or a species, unless one of `units` is called that."""
    ids = [name for name in schema.columns if name in cells and (name.endswith("_id") or name in ("country", "unit"))]
    total = pd.Series(False, cells.index)
    for name in ids:
        total |= each(cells[name], lambda text: spelling.is_total(text) and text not in units).astype(bool)
    for name in dates:
        total |= each(cells[name], spelling.is_total).astype(bool)
    if "species" in cells and "species" in schema.columns and schema.columns["species"].checks:
        allowed = all(check(pd.Series(["total"])).check_passed for check in schema.columns["species"].checks)
        total |= (cells["species"].str.lower() == "total") & (not allowed)
    keys = ids or [name for name, column in schema.columns.items() if name in cells and not column.nullable]
    for name in file_columns(cells) if keys else ():
        in_place_of_number = not ids and name == keys[0] and not is_text(schema.columns[name])
        unnamed = cells[name][(cells[keys[0]] == "") | in_place_of_number]
        total[unnamed.index] |= each(unnamed, spelling.is_total).astype(bool)
    return total
