"""`workbook`, as a function."""

import os
from functools import partial

from malariacube.analysis.export import deliver, destination
from malariacube.features.strata.workbook import DistrictSheet, write_workbook
from malariacube.report.language import language_of
from malariacube.report.subset import chosen
from malariacube.schemas.page import chosen_language
from malariacube.store.release import Release, open_release


def workbook(
    store: str | os.PathLike[str] | Release,
    out: str | os.PathLike[str],
    *,
    species: str | None = None,
    year: int | None = None,
    language: str | None = None,
    release: str | None = None,
) -> str:
    """Write an Excel workbook with a row for each district, and a sheet that explains each column.

    It has the strata, trend, season, rules and facilities of a run that asked for them.

    Args:
        store: A store, a release's folder, or an open release.
        out: A path or URL that ends in `.xlsx`.
        species: `pf` or `pv`. By default, the run's first.
        year: The year of the people, cases and rates. By default, the last that the strata use, or else the run's.
        language: `en`, `fr`, `pt` or `es`. By default, the run's `report.language`.
        release: The id of a release in the store. By default, the latest.

    Returns:
        Where the workbook was written.

    Example:
        >>> sheets = pd.read_excel(malariacube.workbook("out", "districts.xlsx"), sheet_name=None, engine="openpyxl")
        >>> list(sheets), list(sheets["Districts"].columns[:4])
        (['Districts', 'Notes'], ['District', 'Within', 'Code', 'Population, 2021'])
    """
    opened = store if isinstance(store, Release) else open_release(store, release)
    settings = opened.manifest.settings
    url = destination(out, opened, [".xlsx"])
    first, last = settings["years"]
    planned_years = (settings.get("strata") or {}).get("years") or settings["years"]
    [year] = chosen("year", [year or planned_years[1]], range(first, last + 1))
    [species] = chosen("species", [species or settings["species"][0]], settings["species"])
    reader = language_of(chosen_language(settings, language))
    deliver(url, partial(write_workbook, DistrictSheet(opened, species, year, reader)))
    return url
