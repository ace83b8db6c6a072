"""The files that a raster's path stands for: one for each date, or tiles of it."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import date

from malariacube.readers.files import ANY_NAME, matching
from malariacube.readers.tables.spelling import as_date
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.schemas.geofiles import RasterFile

_DATED = {"{date}": r"(?P<date>\d{4}[-_.\d]{2,6})", "{year}": r"\d{4}"}
_SIDECARS = (".xml", ".ovr", ".msk", ".prj", ".tfw", ".wld", ".hdr", ".aux")


def files_of(file: RasterFile, years: Sequence[int]) -> list[tuple[RasterFile, date | None]]:
    """The settings for each date in the names, with plain paths."""
    tiles: dict[date | None, list[str]] = defaultdict(list)
    for pattern in (file.path, *file.tiles):
        for path, day in _paths(pattern, years).items():
            tiles[day].append(path)
    if None in tiles and len(tiles) > 1:
        raise InputError(Problem(file.path, "only some of its tiles have dates", "Put {year} or {date} in each path"))
    distinct = {day: list(dict.fromkeys(paths)) for day, paths in tiles.items()}
    return [
        (file.model_copy(update={"path": paths[0], "tiles": tuple(paths[1:])}), day) for day, paths in distinct.items()
    ]


def _paths(pattern: str, years: Sequence[int]) -> dict[str, date | None]:
    if "{date}" in pattern:
        matches = matching(pattern, _DATED | ANY_NAME)
        dates = {
            path: as_date(match["date"]) for path, match in matches.items() if not path.lower().endswith(_SIDECARS)
        }
        if not dates or None in dates.values():
            cause = f"no date in {some(path for path in dates if not dates[path])}" if dates else "no such files"
            remedy = "Put {date} where the names have a date such as 2020-03, 20200315 or 2020075"
            raise InputError(Problem(pattern, cause, remedy))
        return dates
    if "{year}" in pattern:
        return {path: date(year, 1, 1) for year in years for path in _tiles(pattern.replace("{year}", str(year)))}
    return dict.fromkeys(_tiles(pattern))


def _tiles(pattern: str) -> list[str]:
    if "*" not in pattern:
        return [pattern]
    if paths := [path for path in matching(pattern, ANY_NAME) if not path.lower().endswith(_SIDECARS)]:
        return paths
    raise InputError(Problem(pattern, "no such files", "Correct the path; a relative one starts at the settings file"))
