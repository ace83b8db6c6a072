"""Gather: read every raster at one region's pieces, fill small gaps, and lay the mesh."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import groupby

import numpy as np
import pandas as pd

from malariacube.geo.grid import Grid
from malariacube.geo.mesh import Mesh
from malariacube.geo.people import shares_of_pixels
from malariacube.models import random
from malariacube.models.maps.pieces import POPULATION, covariate_layer, limits_layer
from malariacube.schemas.cube import SHARD
from malariacube.schemas.transmission import INGREDIENT_LAYERS
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_json, as_npy, as_npz
from malariacube.store.region import Region, mesh_file, piece_file, scaled, tile_key
from malariacube.tasks.job import Notes
from malariacube.tasks.prepare.layer_files import LayerFiles
from malariacube.tasks.prepare.layout import Layout
from malariacube.tasks.prepare.limits import LimitRules, computed_limits
from malariacube.tasks.prepare.people import read_borders
from malariacube.tasks.prepare.sampling import Ingested, Sampler

_SPARSE = 0.8  # the share of pieces at risk below which leaving out the others is worth a second read
_OVERLAP = 1.05  # of a pixel; less is a sliver


@dataclass(frozen=True)
class ValueRange:
    """One year of a covariate, on the region's land at risk."""

    layer: str
    lowest: float
    highest: float
    mean: float
    pixels: float

    @classmethod
    def of(cls, item: Ingested, values: np.ndarray, cover: np.ndarray) -> "ValueRange":
        mean = np.average(values, weights=cover.astype(float))
        return cls(item.layer, *map(float, (values.min(), values.max(), mean, cover.sum())))


@dataclass(frozen=True)
class Gathered(Notes):
    tiles: list[tuple[tuple[int, int], int]]
    """Each shard that the region has pieces in, and how many."""
    ranges: list[ValueRange]


def gather(
    output: Output,
    name: str,
    units: pd.DataFrame,
    pieces: Sequence[Checkpoint],
    first_piece: int,
    land: Checkpoint,
    layers: Sequence[Ingested],
    grid: Grid,
    species: Sequence[str],
    mesh_nodes: int,
    max_gap: float,
    everywhere: bool,
    rules: Sequence[LimitRules] = (),
    fill: Sequence[str] = (),
) -> Gathered:
    """Write the files that `store.region.Region` reads, and the people on each unit's own land.

    Covariates are kept only where people are at risk, unless they are needed `everywhere`.
    """
    layout = Layout.read(pieces, grid)
    covered = layout.sample(land)
    borders = next(item.borders for item in layers if item.layer == POPULATION)
    at_border = read_borders(borders, grid)[layout.row - grid.top, layout.column - grid.left]
    sampler = Sampler(layout, shares_of_pixels(layout.cover, covered, at_border), first_piece, units, max_gap)
    sampler.note_overlaps(covered > _OVERLAP)
    del covered, at_border
    files = LayerFiles(output)
    people = _write_people(files, sampler, [item for item in layers if item.layer == POPULATION], fill)
    people *= _write_limits(files, sampler, layers, species, rules, people)
    at_risk = people > 0
    only_at_risk = not everywhere and at_risk.mean() < _SPARSE
    ranges = _write_values(files, sampler, layers, people, only_at_risk)
    sampler.findings.stop_on_problems()

    _write_pieces(output, sampler)
    _write_mesh(output, layout, at_risk, mesh_nodes)
    tiles = {tile: rows for tile, [rows] in layout.squares(SHARD).items()}
    spans = {tile_key(tile): [rows.start, rows.stop] for tile, rows in tiles.items()}
    about = {"name": name, "grid": asdict(grid), "tiles": spans} | files.finish()
    if files.spare:
        output.write("at_risk.npy", as_npy(at_risk))
        before = np.concatenate([[0], np.cumsum(at_risk)])
        about["sparse"] = {"spare": files.spare, "tiles": {key: before[span].tolist() for key, span in spans.items()}}
    output.write("region.json", as_json(about))
    output.write("people.npz", as_npz(_people(Region(output.folder), sampler, files.index, species)))
    sizes = [(tile, rows.stop - rows.start) for tile, rows in tiles.items()]
    return Gathered(sizes, ranges, warnings=sampler.warnings, doubts=sampler.doubts, counts=sampler.counts)


def _write_people(files: LayerFiles, sampler: Sampler, years: Sequence[Ingested], fill: Sequence[str]) -> np.ndarray:
    """Returns the most people that each piece has in any year."""
    most_people = np.zeros(len(sampler.owner), np.float32)
    for _, sharing in groupby(years, key=lambda item: (item.checkpoint, item.name)):
        items = list(sharing)
        people = sampler.without_holes(items[0], sampler.zero_filled(items[0], sampler.read(items[0])), fill)
        file = files.stored(people)
        on_own_land = sampler.by_owner(people * sampler.share)
        factors = [sampler.factors(item, on_own_land) for item in items]
        for item, of_year in zip(items, factors, strict=True):
            files.assign(POPULATION, [item.year], files.scaled(file, of_year))
        np.maximum(most_people, scaled(people, np.max(factors, axis=0), sampler.owner), out=most_people)
    return most_people * sampler.share


def _write_limits(
    files: LayerFiles,
    sampler: Sampler,
    layers: Sequence[Ingested],
    species: Sequence[str],
    rules: Sequence[LimitRules],
    people: np.ndarray,
) -> np.ndarray:
    """Also any other layer in which no data means none. Returns whether each piece ever lies within any limits."""
    computed = {limits_layer(of_species.species): of_species for of_species in rules}
    unlimited = set(map(limits_layer, species)) - {item.layer for item in layers} - set(computed)
    in_limits = np.full(len(sampler.owner), bool(unlimited))
    for item in (item for item in layers if item.kind != "values" and item.layer not in (POPULATION, *computed)):
        values = sampler.zero_filled(item, sampler.read(item))
        if item.layer.startswith("limits."):
            in_limits |= values > 0
        files.assign(item.layer, [item.year], files.stored(values))
    for layer, of_species in computed.items():
        for years, values in computed_limits(of_species, sampler, layers, people):
            in_limits |= values > 0
            files.assign(layer, years, files.stored(values))
    sampler.forget_cooling()
    return in_limits


@dataclass(frozen=True)
class _Written:
    """A year of a covariate."""

    entry: str
    known: bytes
    """A bit for each piece that had a value."""
    filled_pixels: float
    value_range: ValueRange | None
    """None if nobody is at risk."""


def _write_values(
    files: LayerFiles, sampler: Sampler, layers: Sequence[Ingested], people: np.ndarray, only_at_risk: bool
) -> list[ValueRange]:
    """`people` are those at risk. A year between two stored ones that lack the same pieces is left to the reader."""
    at_risk = people > 0
    cover = sampler.cover[at_risk]

    def write(item: Ingested) -> _Written:
        values = sampler.read(item)
        known = np.packbits(np.isfinite(values)).tobytes()
        filled_before = sampler.filled_pixels(item)
        values = sampler.filled(item, values, people)
        is_sparse = only_at_risk and item.layer.startswith(covariate_layer(""))
        entry = files.stored(values, at_risk if is_sparse else None)
        value_range = ValueRange.of(item, values[at_risk], cover) if len(cover) else None
        return _Written(entry, known, sampler.filled_pixels(item) - filled_before, value_range)

    ranges = []
    wanted = (item for item in layers if item.kind == "values" and not item.layer.startswith(INGREDIENT_LAYERS))
    for layer, years in groupby(wanted, key=lambda item: item.layer):
        rasters: dict[Checkpoint, _Written] = {}
        for item in sorted(years, key=lambda item: item.following is not None):
            before = rasters.get(item.checkpoint)
            after = rasters.get(item.following or item.checkpoint)
            if before and after and before.known == after.known:
                written = _between(files, before, after, item.along)
                sampler.count_filled(item, written.filled_pixels)
            else:
                written = write(item)
            if item.following is None:
                rasters[item.checkpoint] = written
            files.assign(layer, [item.year], written.entry)
            if written.value_range:
                ranges.append(written.value_range)
    return ranges


def _between(files: LayerFiles, before: _Written, after: _Written, along: float) -> _Written:
    """Its lowest and highest values lie within those of its ends, so only its mean is worked out."""
    written = replace(before, entry=files.between(before.entry, after.entry, along))
    if before.value_range and after.value_range:
        mean = before.value_range.mean + along * (after.value_range.mean - before.value_range.mean)
        return replace(written, value_range=replace(before.value_range, mean=mean))
    return written


def _write_pieces(output: Output, sampler: Sampler) -> None:
    arrays = {
        "row": sampler.layout.row,
        "column": sampler.layout.column,
        "owner": sampler.owner,
        "share": sampler.share,
    }
    for name, array in arrays.items():
        output.write(f"{name}.npy", piece_file(array))
    units = sampler.units
    keys = [random.key(level, unit_id) for level, unit_id in zip(units["level"], units["unit_id"], strict=True)]
    output.write("units.npz", as_npz({"parent": units["parent"], "level": units["level"], "key": np.array(keys)}))


def _write_mesh(output: Output, layout: Layout, at_risk: np.ndarray, size: int) -> None:
    """The mesh covers the land at risk; other pieces have no weight on any node."""
    chosen = at_risk if at_risk.any() else ~at_risk
    lon = layout.grid.longitude(layout.column[chosen])
    lat = layout.grid.latitude(layout.row[chosen])
    mesh = Mesh.over(lon, lat, size, layout.grid.step)
    output.write("mesh.npz", mesh_file(mesh))
    located = mesh.locate(lon, lat)
    del lon, lat
    for name, of_chosen in zip(("nodes", "weights"), located, strict=True):
        array = np.zeros((len(layout), 3), of_chosen.dtype)
        array[chosen] = of_chosen
        output.write(f"{name}.npy", piece_file(array))


def _people(
    region: Region, sampler: Sampler, index: Mapping[str, Mapping[int, str]], species: Sequence[str]
) -> dict[str, np.ndarray]:
    """Units × years of people and of people at risk. There is one column if neither changes."""
    years = max((sorted(index.get(layer, [0])) for layer in (POPULATION, *map(limits_layer, species))), key=len)
    layer = region.layers(sampler.owner, most_kept=4 + len(species))
    sums = defaultdict(list)
    for year in years:
        people = layer(POPULATION, year) * sampler.share
        sums[POPULATION].append(sampler.by_owner(people))
        for parasite in species:
            sums[parasite].append(sampler.by_owner(people * layer(limits_layer(parasite), year)))
    return {name: np.transpose(columns) for name, columns in sums.items()}
