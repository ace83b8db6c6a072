"""Tables of aliases, which say what unit each of a table's own names stands for."""

from collections.abc import Iterator

import pandas as pd
from pydantic import BaseModel

from malariacube.readers.tables.cells import find_cells
from malariacube.readers.tables.layout import WRITTEN, each, file_columns
from malariacube.readers.tables.place_words import name_key
from malariacube.readers.tables.spelling import as_id, rows_named
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.files import AliasFile, TableFile


def with_aliases(cells: pd.DataFrame, file: TableFile, findings: Findings) -> pd.DataFrame:
    """`unit_id` as the aliases give it. One with `within` applies to the rows that name that place in another cell."""
    if "unit_id" not in cells:
        return cells
    cells = cells.assign(**{WRITTEN: cells["unit_id"]})
    if file.aliases is None:
        return cells
    aliases = _read_aliases(file.aliases, findings)
    keys = each(as_id(cells["unit_id"]), name_key)
    anywhere = aliases[aliases["within"] == ""]
    ids = keys.map(dict(zip(anywhere["name"], anywhere["unit_id"], strict=True))).astype(object)
    placed = aliases[aliases["within"] != ""]
    rows = cells.loc[keys.isin(placed["name"]), [name for name in file_columns(cells) if name != "unit_id"]]
    by_place = dict(zip(zip(placed["name"], placed["within"], strict=True), placed["unit_id"], strict=True))
    for name in rows:
        for row, place in each(rows[name], name_key).items():
            if (keys[row], place) in by_place:
                ids[row] = by_place[keys[row], place]
    renamed = cells["unit_id"][ids.notna()].unique()
    findings.note(f"{file.path}: {len(renamed)} names were replaced by their aliases ({some(renamed)}).")
    return cells.assign(unit_id=ids.fillna(cells["unit_id"]).astype(str))


def _read_aliases(file: AliasFile, findings: Findings) -> pd.DataFrame:
    """The rows that name a unit, with `name` and `within` as keys."""
    table = TableFile(**file.model_dump())
    cells = find_cells(table, findings, ["name", "unit_id", "within"], ["within"]).cells
    if missing := [name for name in ("name", "unit_id") if name not in cells]:
        cause = f"has no column {some(missing)}; its columns are {some(cells, 20)}"
        raise InputError(Problem(file.path, cause, "Rename the columns, or map them with `columns`"))
    cells = cells.assign(within=cells.get("within", ""), unit_id=as_id(cells["unit_id"]))[cells["unit_id"] != ""]
    keyed = cells.assign(name=as_id(cells["name"]).map(name_key), within=cells["within"].map(name_key))
    keyed = keyed.drop_duplicates(["name", "within", "unit_id"])
    for _, rows in keyed[keyed.duplicated(["name", "within"], keep=False)].groupby(["name", "within"]):
        cause = f"{cells['name'][rows.index[0]]} stands for several units, {some(rows['unit_id'])}"
        remedy = "Tell namesakes apart with `within`. If one count covers them all, merge their boundaries"
        findings.problem(f"{file.path}, {rows_named(rows.index)}", cause, remedy)
    return keyed


def alias_paths(settings: object) -> Iterator[str]:
    """The tables of aliases that any block of the settings names."""
    if isinstance(settings, AliasFile):
        yield settings.path
    elif isinstance(settings, BaseModel):
        for _, value in settings:
            yield from alias_paths(value)
