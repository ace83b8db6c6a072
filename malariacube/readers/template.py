"""A new project's first files."""

import os
from importlib.resources import files
from pathlib import Path

from malariacube.schemas.errors import InputError, Problem


def init(folder: str | os.PathLike[str]) -> Path:
    """Write a commented `run.toml` and an empty case table, and return the former. Nothing is overwritten."""
    settings, cases = Path(folder) / "run.toml", Path(folder) / "cases.csv"
    if settings.exists():
        raise InputError(Problem(str(settings), "already exists", "Choose another folder, or move the file"))
    settings.parent.mkdir(parents=True, exist_ok=True)
    settings.write_bytes((files(__package__) / "template.toml").read_bytes())
    if not cases.exists():
        cases.write_text("unit_id,year,species,cases,cases_lower,cases_upper\n")
    return settings
