"""Draft the population, the covariates and the limits from a folder's rasters."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from malariacube.readers.density import is_named_density
from malariacube.readers.rasters.people import Group, are_everyone, are_separate, group_named
from malariacube.readers.tables.spelling import dates_in
from malariacube.readers.vocabulary import plain, says, without
from malariacube.schemas.errors import some

_PEOPLE = re.compile(r"pop|people|hrsl|gpw|landscan|_ppp_|_pd_", re.IGNORECASE)


def raster_blocks(
    classes: Mapping[str, tuple[int, ...]], years: list[int], notes: list[str]
) -> dict[str, dict[str, Any]]:
    """`classes` has every raster's path, with its codes if it looks like a map of classes."""
    series = _series(list(classes))
    people = _of_people(list(series))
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
    population = _population(people, series, years, notes)
    return {"[population]": population, "[covariates]": covariates} | ({"[limits]": limits} if limits else {})


def _of_people(paths: list[str]) -> list[str]:
    """The rasters that are named for people, the likeliest to be the population first."""

    def rest(path: str) -> str:
        """What is left of a name such as "xyz_women_2020" besides its group."""
        words = without(re.sub(r"\{\w+\}|\..*", " ", Path(path).name), "female", "male", "age_group", "age", "everyone")
        return " ".join(word for word in re.findall(r"[^\W\d]+", words) if word not in ("f", "m", "t", "of"))

    of_groups = [path for path in paths if _group(path) != Group() or says(Path(path).name, "everyone")]
    named = [path for path in paths if _PEOPLE.search(Path(path).name) or says(Path(path).name, "people")]
    rests = Counter(map(rest, of_groups))
    is_bare = {path: len(rest(path)) <= 3 and (rests[rest(path)] > 1 or says(path, "everyone")) for path in of_groups}
    in_steps = [path for path in of_groups if _group(path).sex and _group(path).first_age is not None]
    people = dict.fromkeys([*named, *filter(is_bare.get, of_groups), *in_steps])
    return sorted(people, key=lambda path: (_group(path) != Group(), is_named_density(path), len(path)))


def _group(path: str) -> Group:
    return group_named(Path(path).name)


def _population(
    people: list[str], series: dict[str, dict[str, int]], years: list[int], notes: list[str]
) -> dict[str, Any]:
    if not people:
        notes.append("No raster is named like a population. Put its path under [population].")
        return {"path": "population.tif"}
    settings = _settings(people[0], series[people[0]], years)
    taken = people[:1]
    if _group(people[0]) != Group() and (parts := _parts_of_everyone(people)):
        taken = parts
        settings = _settings(parts[0], series[parts[0]], years) | {"path": parts, "add_up": True}
        notes.append(f"The population is taken as the sum of {len(parts)} rasters by sex or age ({some(parts, 3)}).")
    elif _group(people[0]) != Group():
        notes.append(f"{people[0]} is named for a part of the population, such as children. Name one of all people.")
    if others := [path for path in people if path not in taken]:
        notes.append(f"{some(taken, 2)} is taken as the population, and {some(others)} was left out.")
    if is_named_density(taken[0]):
        notes.append(f"{taken[0]} is taken as people per km², by its name. If it is people per cell, remove `density`.")
        settings["density"] = True
    return settings


def _parts_of_everyone(people: list[str]) -> list[str]:
    """The fewest rasters that are cut alike, by sex, by age or by both, and that add up to all the people."""
    by_cut = defaultdict(list)
    for path in sorted(people):
        by_cut[bool(_group(path).sex), bool(_group(path).ages)].append(path)
    groups = {cut: list(map(_group, paths)) for cut, paths in by_cut.items()}
    complete = [by_cut[cut] for cut in by_cut if are_separate(groups[cut]) and are_everyone(groups[cut])]
    return min(complete, key=len, default=[])


def _series(paths: list[str]) -> dict[str, dict[str, int]]:
    """Files whose names differ only in a date become one path. With it come the files and their years.

    Of a name's dates, that which most files differ in counts, so a release's own year stays as it is.
    """
    patterns = {path: dict(_patterns(path)) for path in paths}
    shared = Counter(pattern for options in patterns.values() for pattern in options)
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    for path, options in patterns.items():
        pattern = max(reversed(options), key=shared.__getitem__, default=path)
        groups[pattern][path] = options.get(pattern, 0)
    return {pattern if len(files) > 1 else next(iter(files)): files for pattern, files in groups.items()}


def _patterns(path: str) -> Iterator[tuple[str, int]]:
    """The path with a field in place of each date in turn, and of a year wherever it stands, with that year."""
    for run, day in dates_in(path):
        if len(run[0]) == 4:
            yield re.sub(rf"(?<!\d){run[0]}(?!\d)", "{year}", path), day.year
        yield path[: run.start()] + ("{year}" if len(run[0]) == 4 else "{date}") + path[run.end() :], day.year


def _settings(path: str, files: dict[str, int], years: list[int]) -> dict[str, Any]:
    has_every_year = len(files) == 1 or set(range(years[0], years[1] + 1)) <= set(files.values())
    return {"path": path} if has_every_year else {"path": path, "years": sorted(set(files.values()))}
