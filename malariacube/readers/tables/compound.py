"""Cells that hold two things: a value and its bounds, or a year and a survey's name."""

import re

import pandas as pd
import pandera.pandas as pa

from malariacube.readers.tables import layout
from malariacube.readers.tables.periods import as_period
from malariacube.readers.tables.spelling import YEAR_IN_NAME, with_bounds
from malariacube.readers.vocabulary import says
from malariacube.schemas.errors import Findings


def with_cells_split(cells: pd.DataFrame, schema: pa.DataFrameSchema, path: str, findings: Findings) -> pd.DataFrame:
    for name in (name for name in layout.number_columns(schema) if name in cells):
        cells = _with_bounds_apart(cells, name, schema, path, findings)
    for name in (name for name in ("year", "year_start") if name in cells and name in schema.columns):
        years = layout.each(cells[name], survey_year).astype(str)
        if len(named := cells[name][years != cells[name]]):
            findings.note(f'{path}: years such as "{named.iloc[0]}" are read as {survey_year(named.iloc[0])}.')
            cells = cells.assign(**{name: years})
    return cells


def survey_year(text: str) -> str:
    """The first year of a survey such as "2021-22 DHS". Any other text stays as it is."""
    years = YEAR_IN_NAME.findall(text)
    if years and int(years[-1]) - int(years[0]) in (0, 1) and not as_period(text):
        return years[0] if says(re.sub(r"\d+", " ", text), "survey") else text
    return text


def _with_bounds_apart(
    cells: pd.DataFrame, name: str, schema: pa.DataFrameSchema, path: str, findings: Findings
) -> pd.DataFrame:
    if not cells[name].str.contains(r"\d\D*[(\[a-zA-Z]").any():
        return cells
    bounds = [f"{name}_lower", f"{name}_upper"]
    split = pd.DataFrame(layout.each(cells[name], with_bounds).tolist(), cells.index, [name, *bounds], dtype=str)
    if not len(examples := cells[name][split[name] != cells[name]]):
        return cells
    has_place = all(bound in schema.columns and bound not in cells for bound in bounds)
    outcome = "a value and its bounds" if has_place else "a value, without the bounds"
    findings.note(f'{path}: cells of `{name}` such as "{examples.iloc[0]}" are read as {outcome}.')
    return cells.assign(**split[[name, *bounds] if has_place else [name]])
