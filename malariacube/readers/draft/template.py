"""A new project's first files."""

import os
from importlib.resources import files
from pathlib import Path

from malariacube.readers.draft.settings import Draft
from malariacube.schemas.errors import InputError, Problem
from malariacube.sources.countries import country_of
from malariacube.sources.draft import country_draft


def init(folder: str | os.PathLike[str], *, country: str | None = None) -> Path:
    """Draft `run.toml` from the files in a folder, three levels deep. Nothing is overwritten.

    It recognises boundaries, rasters, and tables of cases, of survey sites and of prevalence by unit. Each guess gets a
    line that starts with `# CHECK`. With no such files it writes a commented template, and a folder with no table also
    gets an empty case table.

    Args:
        folder: The project's folder, which is made if need be.
        country: A three-letter ISO code. Public sources then supply all that the folder lacks. No network is needed.

    Returns:
        The path of `run.toml`.

    Example:
        >>> malariacube.init("new-project").as_posix()
        'new-project/run.toml'
    """
    settings = Path(folder) / "run.toml"
    cases = Path(folder) / "cases.csv"
    if settings.exists():
        raise InputError(Problem(str(settings), "already exists", "Choose another folder, or move the file"))
    if settings.parent.is_file():
        raise InputError(Problem(str(folder), "is a file", "Name the folder that holds it"))
    chosen = None if country is None else country_of(country)
    settings.parent.mkdir(parents=True, exist_ok=True)
    if chosen:
        settings.write_text(country_draft(settings.parent, chosen), encoding="utf-8")
        return settings
    draft = Draft.of(settings.parent)
    text = draft.text() if draft else (files(__package__) / "template.toml").read_text(encoding="utf-8")
    settings.write_text(text, encoding="utf-8")
    if not draft.tables and not cases.exists():
        cases.write_text("unit_id,year,species,cases,cases_lower,cases_upper\n")
    return settings
