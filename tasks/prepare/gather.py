"""Gather: read every raster at one region's pieces, fill small gaps, and lay the mesh."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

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
from malariacube.store.region import PATCH, PIECE_ARRAYS, Region, mesh_file, tile_key
from malariacube.tasks.job import Notes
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
    pieces: Checkpoint,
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
    table = _ordered(pd.DataFrame(pieces.folder.read_npz("pieces.npz")), grid, first_piece)
    covered = land.folder.read_npz("land.npz")["land"][table["y"], table["x"]]
    borders = read_borders(next(item.borders for item in layers if item.layer == POPULATION), grid)
    table["share"] = shares_of_pixels(table["cover"].to_numpy(), covered, borders[table["y"], table["x"]])
    sampler = Sampler(table, units, max_gap, grid.step)
    sampler.note_overlaps(covered > _OVERLAP)
    files = _LayerFiles(output)
    people = _write_people_and_limits(files, sampler, layers, species, rules, fill)
    at_risk = people > 0
    ranges = []
    only_at_risk = not everywhere and at_risk.mean() < _SPARSE
    for item in (item for item in layers if item.kind == "values" and not item.layer.startswith(INGREDIENT_LAYERS)):
        is_sparse = only_at_risk and item.layer.startswith(covariate_layer(""))
        values = sampler.filled(item, sampler.read(item), people)
        files.write(item, values, at_risk if is_sparse else None)
        if at_risk.any():
            ranges.append(ValueRange.of(item, values[at_risk], sampler.cover[at_risk]))
    sampler.findings.stop_on_problems()

    _write_pieces(output, table, units, *_lay_mesh(table, at_risk, grid, mesh_nodes))
    tiles: Any = table.groupby([table["y"] // SHARD, table["x"] // SHARD]).indices
    spans = {tile_key(tile): [int(rows[0]), int(rows[-1]) + 1] for tile, rows in tiles.items()}
    about = {"name": name, "grid": asdict(grid), "tiles": spans, "layers": files.index}
    if files.spare:
        output.write("at_risk.npy", as_npy(at_risk))
        before = np.concatenate([[0], np.cumsum(at_risk)])
        about["sparse"] = {"spare": files.spare, "tiles": {key: before[span].tolist() for key, span in spans.items()}}
    output.write("region.json", as_json(about))
    output.write("people.npz", as_npz(_people(Region(output.folder), files.index, species)))
    sizes = [((int(down), int(across)), len(rows)) for (down, across), rows in tiles.items()]
    return Gathered(sizes, ranges, warnings=sampler.warnings, doubts=sampler.doubts, counts=sampler.counts)


@dataclass
class _LayerFiles:
    output: Output
    index: dict[str, dict[int, str]] = field(default_factory=dict)
    spare: dict[str, float] = field(default_factory=dict)
    """The value of the pieces that a file leaves out."""

    def write(self, item: Ingested, values: np.ndarray, at_risk: np.ndarray | None = None) -> None:
        file = f"layers/{sum(map(len, self.index.values()))}.npy"
        self.index.setdefault(item.layer, {})[item.year] = file
        if at_risk is not None:
            values = values[at_risk]
            self.spare[file] = float(values.mean()) if len(values) else 0.0
        self.output.write(file, as_npy(values))

    def write_shared(self, layer: str, years: Sequence[int], values: np.ndarray) -> None:
        """One file for several years."""
        file = f"layers/{sum(map(len, self.index.values()))}.npy"
        self.index.setdefault(layer, {}).update(dict.fromkeys(years, file))
        self.output.write(file, as_npy(values))


def _write_people_and_limits(
    files: _LayerFiles,
    sampler: Sampler,
    layers: Sequence[Ingested],
    species: Sequence[str],
    rules: Sequence[LimitRules],
    fill: Sequence[str],
) -> np.ndarray:
    """Returns the most people that each piece has in any year, or 0 if it never lies within any limits."""
    computed = {limits_layer(of_species.species): of_species for of_species in rules}
    unlimited = set(map(limits_layer, species)) - {item.layer for item in layers} - set(computed)
    in_limits = np.full(len(sampler.owner), bool(unlimited))
    most_people = np.zeros(len(sampler.owner), np.float32)
    for item in (item for item in layers if item.kind != "values" and item.layer not in computed):
        values = sampler.zero_filled(item, sampler.read(item))
        if item.layer.startswith("limits."):
            in_limits |= values > 0
        elif item.layer == POPULATION:
            values = sampler.scaled(item, sampler.without_holes(item, values, fill))
            np.maximum(most_people, values, out=most_people)
        files.write(item, values)
    for layer, of_species in computed.items():
        for years, values in computed_limits(of_species, sampler, layers, most_people * sampler.share):
            in_limits |= values > 0
            files.write_shared(layer, years, values)
    return most_people * sampler.share * in_limits


def _write_pieces(
    output: Output, table: pd.DataFrame, units: pd.DataFrame, mesh: Mesh, nodes: np.ndarray, weights: np.ndarray
) -> None:
    arrays = {column: table[column].to_numpy() for column in PIECE_ARRAYS[:4]} | {"nodes": nodes, "weights": weights}
    for column, array in arrays.items():
        output.write(f"{column}.npy", as_npy(array))
    output.write("mesh.npz", mesh_file(mesh))
    keys = [random.key(level, unit_id) for level, unit_id in zip(units["level"], units["unit_id"], strict=True)]
    output.write("units.npz", as_npz({"parent": units["parent"], "level": units["level"], "key": np.array(keys)}))


def _ordered(table: pd.DataFrame, grid: Grid, first_piece: int) -> pd.DataFrame:
    y, x = table["row"] - grid.top, table["column"] - grid.left
    order = np.lexsort((x, y, table["owner"], x // PATCH, y // PATCH, x // SHARD, y // SHARD))
    return table.assign(y=y, x=x, stored=table.index + first_piece).iloc[order].reset_index(drop=True)


def _lay_mesh(table: pd.DataFrame, at_risk: np.ndarray, grid: Grid, size: int) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """The mesh covers the land at risk; other pieces have no weight on any node."""
    chosen = at_risk if at_risk.any() else ~at_risk
    lon = grid.longitude(table["column"].to_numpy()[chosen])
    lat = grid.latitude(table["row"].to_numpy()[chosen])
    mesh = Mesh.over(lon, lat, size, grid.step)
    nodes = np.zeros((len(table), 3), np.int32)
    weights = np.zeros((len(table), 3), np.float32)
    nodes[chosen], weights[chosen] = mesh.locate(lon, lat)
    return mesh, nodes, weights


def _people(region: Region, index: Mapping[str, Mapping[int, str]], species: Sequence[str]) -> dict[str, np.ndarray]:
    """Units × years of people and of people at risk. There is one column if neither changes."""
    size = len(region.tree)
    years = max((sorted(index.get(layer, [0])) for layer in (POPULATION, *map(limits_layer, species))), key=len)
    sums = defaultdict(list)
    for year in years:
        pieces = region.pieces()  # afresh, so that no more than one year's layers are in memory
        sums[POPULATION].append(np.bincount(pieces.owner, pieces.people(year), size))
        for parasite in species:
            sums[parasite].append(np.bincount(pieces.owner, pieces.at_risk(parasite, year), size))
    return {name: np.transpose(columns) for name, columns in sums.items()}
