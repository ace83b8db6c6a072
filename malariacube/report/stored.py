"""`sections.json`: what the stages told the report, in English, so that it can be written again without them."""

import base64
import json
from collections.abc import Sequence
from typing import Any

import pandas as pd

from malariacube.report.section import MOST_ROWS, Drawing, Picture, Section
from malariacube.store.folder import Folder
from malariacube.store.release import Release

SECTIONS = "sections.json"
_NOT_KEPT = Section(
    "Sections that are missing",
    ["This release is too old to keep the sections of its stages. Its own report.html has them, in English."],
)


def sections_json(sections: Sequence[Section]) -> bytes:
    stored = [
        {
            "title": section.title,
            "paragraphs": list(section.paragraphs),
            "pictures": [_stored_picture(picture) for picture in section.pictures],
            "tables": [_stored_table(table) for table in section.tables],
        }
        for section in sections
    ]
    return json.dumps(stored, ensure_ascii=False, allow_nan=False).encode()


def _stored_picture(picture: Picture | Drawing) -> dict[str, str]:
    if isinstance(picture, Drawing):
        return {"caption": picture.caption, "svg": picture.svg.decode()}
    return {"caption": picture.caption, "png": base64.b64encode(picture.png).decode()}


def _stored_table(table: pd.DataFrame) -> dict[str, Any]:
    rows = table.head(MOST_ROWS).itertuples(index=False)
    return {
        "columns": list(map(str, table.columns)),
        "rows": [[_stored_cell(value) for value in row] for row in rows],
        "attrs": {name: table.attrs[name] for name in ("named", "worded") if name in table.attrs} | {"of": len(table)},
    }


def _stored_cell(value: Any) -> Any:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return None
    if pd.api.types.is_float(value) and abs(value) != float("inf"):
        return float(value)
    return int(value) if pd.api.types.is_integer(value) else str(value)


def stored_sections(release: Release) -> list[Section]:
    if SECTIONS not in release.manifest.checksums:
        return [_NOT_KEPT]
    return [
        Section(
            section["title"],
            section["paragraphs"],
            [_picture(stored) for stored in section["pictures"]],
            [_table(stored) for stored in section["tables"]],
        )
        for section in json.loads(Folder(release.url).read(SECTIONS))
    ]


def _picture(stored: dict[str, str]) -> Picture | Drawing:
    if "svg" in stored:
        return Drawing(stored["caption"], stored["svg"].encode())
    return Picture(stored["caption"], base64.b64decode(stored["png"]))


def _table(stored: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(stored["rows"], columns=stored["columns"], dtype=object)
    table.attrs = stored["attrs"]
    return table
