"""The change between any two years of a release, from every replicate rebuilt."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from malariacube.analysis.rebuild import AreaSums
from malariacube.models.change import STATISTICS
from malariacube.report.subset import chosen, grid_of
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.cube import SHARD
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.metrics import HEADLINE_RATES
from malariacube.schemas.tables import ALL_SPECIES
from malariacube.store.model import StoredRegion, listed_rows, stored_regions
from malariacube.store.places import ReleasePlaces, tree_of
from malariacube.store.release import Release
from malariacube.tasks.publish.figures import Figures, labelled
from malariacube.tasks.render.measures import Measure, quantities_of

_ROWS_AT_ONCE = 32  # of a shard, whose pixels' members are in memory together
_WORDS = {
    "value": "ratio",
    "lower": "2.5% quantile of the ratio",
    "upper": "97.5% quantile of the ratio",
    "probability_of_fall": "probability of a fall",
    "probability_of_rise": "probability of a rise",
}


def changes_by(
    release: Release,
    measures: Sequence[Measure],
    by: str,
    from_year: int,
    to_year: int,
    species: Sequence[str],
    metrics: Sequence[str],
) -> pd.DataFrame | xr.Dataset:
    chosen("kind of place", [by], ["unit", "summary", "pixel"], "choices of `by`")
    years = checked_pair(release, from_year, to_year)
    species = chosen("species", species, [*release.manifest.settings["species"], ALL_SPECIES])
    if by == "pixel":
        return _pixel_changes(release, measures, years, species, metrics or ["incidence"])
    table = _published(release, by, years)
    if table is None:
        table = _rebuilt(release, measures, by, years)
    table = table[table["species"].isin(species)]
    metrics = chosen("metric", metrics, table["metric"].unique(), "table of change")
    return table[table["metric"].isin(metrics)].reset_index(drop=True)


def checked_pair(release: Release, from_year: int, to_year: int) -> tuple[int, int]:
    chosen("year", [from_year, to_year], release.cube["year"].to_numpy().tolist())
    if from_year >= to_year:
        raise InputError(Problem(f"{from_year} to {to_year}", "is no span of years", "Give the earlier year first"))
    return int(from_year), int(to_year)


def compared_sums(
    release: Release,
    measures: Sequence[Measure],
    years: Sequence[int],
    areas: int,
    rates: Sequence[str] = HEADLINE_RATES,
) -> dict[str, AreaSums]:
    """Empty sums of these rates, for each species."""
    settings = release.manifest.settings
    sums = {}
    for species in settings["species"]:
        quantities = [quantity for quantity in quantities_of(measures, species) if quantity.name in rates]
        sums[species] = AreaSums(measures, quantities, species, years, areas, settings["replicates"])
    return sums


def _published(release: Release, by: str, years: tuple[int, int]) -> pd.DataFrame | None:
    name = "change" if by == "unit" else "summary_change"
    if name not in release.tables:
        return None
    table = release.table(name)
    rows = table[(table["from_year"] == years[0]) & (table["to_year"] == years[1])]
    return rows if len(rows) else None


def _rebuilt(release: Release, measures: Sequence[Measure], by: str, years: tuple[int, int]) -> pd.DataFrame:
    units = pd.DataFrame(release.boundaries.drop(columns="geometry"))
    tree = tree_of(units)
    if by == "unit":
        labels = units[["unit_id", "level", "name"]]
        land = tree.holds.tocsc()
    else:
        places = ReleasePlaces.of(units, tree, release.manifest.settings.get("groups", {}))
        labels = places.labels
        land = sparse.csc_array(places.land.astype(float))
    sums = compared_sums(release, measures, years, len(labels))
    listed = listed_rows(release)
    for stored in stored_regions(release):
        for tile in stored.region.tiles:
            pieces = stored.region.pieces(tile)
            weights = land[:, listed[stored.first_unit + pieces.owner]]
            for species_sums in sums.values():
                species_sums.add(stored, pieces, weights)
    figures = Figures.of({species: species_sums.sums for species, species_sums in sums.items()}, measures, years)
    return labelled(labels, figures.changes([years]))


def _pixel_changes(
    release: Release, measures: Sequence[Measure], years: tuple[int, int], species: list[str], metrics: Sequence[str]
) -> xr.Dataset:
    """Maps on the cube's grid, which are NaN outside the units."""
    offered = {
        (one, quantity.total if is_count else quantity.name): quantity.name
        for one in release.manifest.settings["species"]
        for quantity in quantities_of(measures, one)
        for is_count in ((False, True) if quantity.total else (False,))
        if quantity.name in HEADLINE_RATES
    }
    metrics = chosen("metric", metrics, (str(metric) for _, metric in offered), "maps of change")
    rates = [rate for (_, metric), rate in offered.items() if metric in metrics]
    frame = release.cube[["spatial_ref"]].assign_coords(lat=release.cube["lat"], lon=release.cube["lon"])
    maps: dict[tuple[str, str, str], np.ndarray] = {}
    for rows, columns, figures in _pixel_figures(release, measures, years, rates):
        asked = {key: values for key, values in figures.members.items() if key[0] in species and key[1] in metrics}
        for (one, metric), changes in Figures(years, asked).changes([years]).groupby(["species", "metric"]):
            for statistic in STATISTICS:
                if (key := (str(one), str(metric), statistic)) not in maps:
                    maps[key] = np.full(grid_of(release).shape, np.nan, np.float32)
                maps[key][rows, columns] = changes[statistic]
    if not maps:
        raise InputError(Problem(f"{', '.join(metrics)}", f"is not mapped for {', '.join(species)}", "Choose another"))
    for (one, metric, statistic), values in maps.items():
        ending = {"value": "ratio", "lower": "ratio_lower", "upper": "ratio_upper"}.get(statistic, statistic)
        words = f"{SPECIES_NAMES.get(one, 'All species')} {metric}, {years[0]} to {years[1]}: {_WORDS[statistic]}"
        attributes = {"long_name": words, "units": "1", "grid_mapping": "spatial_ref"}
        frame[f"{one}_{metric}_{ending}"] = xr.DataArray(values, dims=("lat", "lon"), attrs=attributes)
    return frame.set_coords("spatial_ref").drop_encoding().assign_attrs(from_year=years[0], to_year=years[1])


def _pixel_figures(
    release: Release, measures: Sequence[Measure], years: tuple[int, int], rates: Sequence[str]
) -> Iterator[tuple[np.ndarray, np.ndarray, Figures]]:
    """Some pixels at a time: their rows and columns in the cube, and their members. Regions may share a pixel."""
    grid = grid_of(release)
    by_tile = dict[tuple[int, int], list[StoredRegion]]()
    for stored in stored_regions(release):
        for tile in stored.region.tiles:
            by_tile.setdefault(tile, []).append(stored)
    for tile, regions in by_tile.items():
        in_tile = [stored.region.pieces(tile) for stored in regions]
        for strip in range(SHARD // _ROWS_AT_ONCE):
            parts = [pieces[(pieces.row - grid.top) % SHARD // _ROWS_AT_ONCE == strip] for pieces in in_tile]
            numbers = [(part.row - grid.top).astype(np.int64) * grid.width + part.column - grid.left for part in parts]
            if not len(pixels := np.unique(np.concatenate(numbers))):
                continue
            sums = compared_sums(release, measures, years, len(pixels), rates)
            each_pixel = sparse.eye_array(len(pixels), format="csc")
            for stored, part, pixel in zip(regions, parts, numbers, strict=True):
                for species_sums in sums.values():
                    species_sums.add(stored, part, each_pixel[:, np.searchsorted(pixels, pixel)])
            figures = Figures.of({one: species_sums.sums for one, species_sums in sums.items()}, measures, years)
            yield pixels // grid.width, pixels % grid.width, figures
