"""A new project's first files."""

import os
from importlib.resources import files
from pathlib import Path

from malariacube.readers.draft.settings import Draft
from malariacube.schemas.errors import InputError, Problem


def init(folder: str | os.PathLike[str]) -> Path:
    """Write `run.toml`, and return it. Nothing is overwritten.

    It is drafted from the boundaries, tables and rasters in the folder or, with none, is a commented
    template. A folder with no table also gets an empty case table.
    """
    settings = Path(folder) / "run.toml"
    cases = Path(folder) / "cases.csv"
    if settings.exists():
        raise InputError(Problem(str(settings), "already exists", "Choose another folder, or move the file"))
    if settings.parent.is_file():
        raise InputError(Problem(str(folder), "is a file", "Name the folder that holds it"))
    settings.parent.mkdir(parents=True, exist_ok=True)
    draft = Draft.of(settings.parent)
    text = draft.text() if draft else (files(__package__) / "template.toml").read_text(encoding="utf-8")
    settings.write_text(text, encoding="utf-8")
    if not draft.tables and not cases.exists():
        cases.write_text("unit_id,year,species,cases,cases_lower,cases_upper\n")
    return settings
