"""Write part of a release in a format that other programs read."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from malariacube.analysis.export_dhis2 import write_metadata, write_values
from malariacube.report.subset import Box, Subset
from malariacube.schemas.base import resolve
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.schemas.sources import metadata_beside
from malariacube.store.folder import Folder
from malariacube.store.outputs import refuse_published
from malariacube.store.release import Release, open_release
from malariacube.store.tables import as_csv, as_parquet

TABLES = (".csv", ".parquet", ".xlsx")
RASTERS = (".tif", ".tiff", ".nc")
_FORMATS = (*RASTERS, ".gpkg", *TABLES, ".png", ".json")
_PLACEHOLDERS = {"species": "asked_species", "year": "asked_years", "metric": "metrics", "statistic": "statistics"}


def export(
    store: str | os.PathLike[str] | Release,
    out: str | os.PathLike[str],
    *,
    species: Sequence[str] = (),
    years: Sequence[int] = (),
    metrics: Sequence[str] = (),
    statistics: Sequence[str] = (),
    within: Sequence[str] = (),
    levels: Sequence[int] = (),
    bbox: Box | None = None,
    release: str | None = None,
) -> list[str]:
    """Write part of a release in a format that other programs read. The ending of `out` picks it:

    - `.tif` is a Cloud-Optimised GeoTIFF, with a float32 band such as `pf_incidence_2016` for each variable and year,
      and NaN as no data.
    - `.nc` is NetCDF-4, laid out like the cube.
    - `.gpkg` is a GeoPackage with a layer of exact outlines for each level, and at most 1,990 fields such as
      `pf_cases_2016_lower`.
    - `.xlsx` has a row for each unit, year and species (at most 1,048,575), a column for each metric and bound, and a
      sheet of notes.
    - `.csv` and `.parquet` hold rows of the unit table.
    - `.json` is a data value set for DHIS2, with a `.metadata.json` beside it.
    - `.png` draws one metric, by default the last year's incidence, in a panel for each species, year and statistic. A
      metric that the cube lacks, such as `cases`, is drawn by unit.

    Files keep the release's units of measure, and only pictures scale them, as to cases per 1,000. An empty choice
    keeps everything.

    Args:
        store: A store's folder or URL, or a `Release`.
        out: A path or URL; a file that is there is replaced. `{species}`, `{year}`, `{metric}` or `{statistic}` in it
            gives a file for each.
        species: The species to keep.
        years: The years to keep.
        metrics: Variables of the cube less their species and statistic, or metrics of the unit table.
        statistics: Any of `value`, `lower`, `upper` and, for maps, `sd`.
        within: Ids of units to keep with all that is in them, as `LEVEL:ID` where levels share an id. Maps keep each
            pixel that they touch.
        levels: The admin levels to keep.
        bbox: West, south, east and north in degrees. Pixels and units that reach into it are kept whole.
        release: The id of a release; by default, the latest.

    Returns:
        The files written.

    Example:
        >>> files = malariacube.export("out", "{species}.tif", metrics=["incidence"], years=[2021])
        >>> [Path(file).name for file in files]
        ['pf.tif', 'pv.tif']
    """
    opened = store if isinstance(store, Release) else open_release(store, release)
    url = destination(out, opened, _FORMATS)
    choices: list[Any] = [species, years, metrics, statistics, within, levels]
    lists: list[Any] = [[choice] if isinstance(choice, str | int) else list(choice) for choice in choices]
    subset = replace(Subset(opened, *lists), bbox=bbox)
    ending = _ending(url)
    if subset.levels and ending in RASTERS:
        raise InputError(Problem(url, "holds pixels, which have no level", "Drop the level, or write a .gpkg file"))
    written = []
    for name, part in _parts(url, subset):
        deliver(name, partial(_write, part))
        written.append(name)
        if ending == ".json":
            deliver(metadata_beside(name), partial(write_metadata, part))
            written.append(metadata_beside(name))
    return written


def destination(out: str | os.PathLike[str], release: Release, formats: Sequence[str]) -> str:
    """The URL of a file that may be written."""
    url = resolve(os.fspath(out))
    if _ending(url) not in formats:
        raise InputError(Problem(url, "has no ending that names a format", f"End it with one of {some(formats, 20)}"))
    if url.startswith(f"{release.url}/"):
        raise InputError(Problem(url, "lies inside the release, which must never change", "Write it elsewhere"))
    return url


def save_table(table: pd.DataFrame, release: Release, url: str) -> None:
    """Write rows like the unit table's in one of the `TABLES` formats."""
    deliver(url, lambda path: _write_table(table, release, path))


def save_maps(maps: xr.Dataset, release: Release, url: str) -> None:
    """Write maps without years, which lie on the release's grid, in one of the `RASTERS` formats."""
    from malariacube.analysis.export_rasters import write_maps

    deliver(url, partial(write_maps, maps, release))


def _ending(url: str) -> str:
    return Path(url).suffix.lower()


def _parts(url: str, subset: Subset) -> Iterator[tuple[str, Subset]]:
    """A file for each combination of the placeholders in the name that the release holds."""
    if not (keys := [key for key in _PLACEHOLDERS if f"{{{key}}}" in url]):
        yield url, subset
        return
    if _ending(url) in RASTERS or (_ending(url) == ".png" and not subset.metrics):
        contents = {
            (one, x.metric, x.statistic) for x in subset.layers for one in subset.species if x.species in ("", one)
        }
    else:
        pairs = subset.table[["species", "metric"]].drop_duplicates().itertuples(index=False)
        statistics = subset.table.columns.intersection(["value", "lower", "upper"])
        contents = {(one, metric, name) for one, metric in pairs for name in statistics}
    rows = pd.DataFrame(
        [(*triple, year) for triple, year in product(sorted(contents), subset.years)],
        columns=["species", "metric", "statistic", "year"],
    )
    for values, part in rows.groupby(keys):
        name = url
        for key, value in zip(keys, values, strict=True):
            name = name.replace(f"{{{key}}}", str(value))
        narrowed = [key for key, field in _PLACEHOLDERS.items() if key in keys or getattr(subset, field)]
        yield name, replace(subset, **{_PLACEHOLDERS[key]: part[key].unique().tolist() for key in narrowed})


def deliver(url: str, write: Callable[[Path], None]) -> None:
    """The file is made aside, so that a failure leaves an older one as it was."""
    refuse_published(url)
    parent, name = url.rsplit("/", 1)
    with tempfile.TemporaryDirectory(prefix="malariacube-") as scratch:
        path = Path(scratch) / "out" / name
        path.parent.mkdir()
        write(path)
        folder = Folder(parent or "/")
        if folder.fs.isdir(folder.path(name)):
            raise InputError(Problem(url, "is a folder", "Name a file"))
        folder.upload(str(path), name)


def _write(subset: Subset, path: Path) -> None:
    """Each format's libraries are loaded only for it."""
    ending = path.suffix.lower()
    if ending in TABLES:
        _write_table(subset.table, subset.release, path)
    elif ending in RASTERS:
        from malariacube.analysis.export_rasters import write_geotiff, write_netcdf

        (write_netcdf if ending == ".nc" else write_geotiff)(subset, path)
    elif ending == ".json":
        write_values(subset, path)
    elif ending == ".gpkg":
        from malariacube.analysis.export_sheets import write_geopackage

        write_geopackage(subset, path)
    else:
        from malariacube.report.maps import write_png

        write_png(subset, path)


def _write_table(table: pd.DataFrame, release: Release, path: Path) -> None:
    if (ending := path.suffix.lower()) == ".xlsx":
        from malariacube.analysis.export_sheets import write_excel

        write_excel(table, release, path)
    else:
        path.write_bytes(as_csv(table) if ending == ".csv" else as_parquet(table))
