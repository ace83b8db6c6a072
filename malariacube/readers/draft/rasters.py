"""Draft the population, the covariates and the limits from a folder's rasters."""

import re
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from malariacube.readers.density import is_named_density
from malariacube.readers.tables.spelling import as_date, plain
from malariacube.schemas.errors import some

_PEOPLE = re.compile(r"pop|people|hrsl|gpw|landscan|_ppp_|_pd_", re.IGNORECASE)


def raster_blocks(
    classes: Mapping[str, tuple[int, ...]], years: list[int], notes: list[str]
) -> dict[str, dict[str, Any]]:
    """`classes` has every raster's path, with its codes if it looks like a map of classes."""
    series = _series(list(classes))
    people = [path for path in series if _PEOPLE.search(Path(path).name)]
    people.sort(key=lambda path: (is_named_density(path), len(path)))
    limits = {s: path for path in series for s in ("pf", "pv") if {s, "limits"} <= set(plain(path).split())}
    covariates: dict[str, Any] = {}
    for path in (path for path in series if path not in (*people, *limits.values())):
        stem = Path(path.removesuffix(".gz")).stem
        name = plain(re.sub(r"\{\w+\}", "", stem)).replace(" ", "_") or "covariate"
        settings = _settings(path, series[path], years)
        if codes := classes[next(iter(series[path]))]:
            settings["classes"] = "each"
            taken = f"{path} is taken as a map of the classes {some(codes)}"
            notes.append(f"{taken}. If it holds a quantity, remove its `classes`.")
        covariates[name + f"_{len(covariates)}" * (name in covariates)] = settings if len(settings) > 1 else path
    population = _settings(people[0], series[people[0]], years) if people else {"path": "population.tif"}
    population |= _people_per_area(people, notes)
    return {"[population]": population, "[covariates]": covariates} | ({"[limits]": limits} if limits else {})


def _people_per_area(people: list[str], notes: list[str]) -> dict[str, bool]:
    if not people:
        notes.append("No raster is named like a population. Put its path under [population].")
        return {}
    if people[1:]:
        notes.append(f"{people[0]} is taken as the population, and {some(people[1:])} was left out.")
    if not is_named_density(people[0]):
        return {}
    notes.append(f"{people[0]} is taken as people per km², by its name. If it is people per cell, remove `density`.")
    return {"density": True}


def _series(paths: list[str]) -> dict[str, dict[str, int]]:
    """Files whose names differ only in a date become one path. With it come the files and their years."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for path in paths:
        pattern = path
        year = 0
        for match in re.finditer(r"(?<!\d)\d{4}(?:[-_.]?\d{2,3}){0,2}(?!\d)", path):
            if day := as_date(match[0]):
                pattern = path[: match.start()] + ("{year}" if len(match[0]) == 4 else "{date}") + path[match.end() :]
                year = day.year
        groups[pattern][path] = year
    return {pattern if len(files) > 1 else next(iter(files)): files for pattern, files in groups.items()}


def _settings(path: str, files: dict[str, int], years: list[int]) -> dict[str, Any]:
    has_every_year = len(files) == 1 or set(range(years[0], years[1] + 1)) <= set(files.values())
    return {"path": path} if has_every_year else {"path": path, "years": sorted(set(files.values()))}
