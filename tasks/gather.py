"""Gather: read every raster at one region's pieces, fill small gaps, and lay the mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from malariacube.geo.grid import Grid
from malariacube.geo.mesh import Mesh
from malariacube.geo.tree import Tree
from malariacube.models import random
from malariacube.models.maps.pieces import POPULATION, covariate_layer, limits_layer
from malariacube.models.preparation.population import PLAUSIBLE, scaling
from malariacube.readers.layers import Kind
from malariacube.schemas.cube import SHARD
from malariacube.schemas.errors import Findings, some
from malariacube.store.arrays import BLOCK, read_layer_block
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_json, as_npy, as_npz
from malariacube.store.region import PATCH, PIECE_ARRAYS, Region, mesh_file, tile_key

# However small its unit, a gap of this many pixels, this near to a value, is a difference in coastlines.
_SMALL_GAP, _NEAR = 2.0, 3.0
_SPARSE = 0.8  # the share of pieces at risk below which leaving out the others is worth a second read
_OVERLAP = 1.05  # of a pixel; less is a sliver


@dataclass(frozen=True)
class Ingested:
    layer: str
    year: int
    kind: Kind
    checkpoint: Checkpoint
    name: str = field(compare=False)
    totals: np.ndarray | None = None
    """The people that each of the region's units is scaled to, or NaN."""


def gather(
    output: Output,
    name: str,
    units: pd.DataFrame,
    pieces: Checkpoint,
    land: Checkpoint,
    layers: Sequence[Ingested],
    grid: Grid,
    species: Sequence[str],
    share_land: bool,
    mesh_nodes: int,
    max_gap: float,
    everywhere: bool,
) -> dict[str, Any]:
    """Write the files that `store.region.Region` reads, and the people on each unit's own land.

    Covariates are kept only where people are at risk, unless they are wanted `everywhere`.
    """
    table = _ordered(pd.DataFrame(pieces.folder.read_npz("pieces.npz")), grid)
    covered = land.folder.read_npz("land.npz")["land"][table["y"], table["x"]]
    table["share"] = table["cover"] / (covered if share_land else np.maximum(covered, 1))
    sampler = _Sampler(table, units, max_gap)
    sampler.note_overlaps(covered > _OVERLAP)

    index: dict[str, dict[int, str]] = {}
    spare: dict[str, float] = {}
    unlimited = set(map(limits_layer, species)) - {item.layer for item in layers}
    in_limits, peopled = np.full(len(table), bool(unlimited)), np.zeros(len(table), bool)
    for item in sorted(layers, key=lambda item: item.kind == "values"):
        values = sampler.read(item)
        if item.kind == "values":
            values = sampler.filled(item, values, in_limits & peopled)
        else:
            values = sampler.scaled(item, sampler.zero_filled(item, values))
            in_limits |= (values > 0) & item.layer.startswith("limits.")
            peopled |= (values > 0) & (item.layer == POPULATION)
        file = f"layers/{sum(map(len, index.values()))}.npy"
        index.setdefault(item.layer, {})[item.year] = file
        if not everywhere and item.layer.startswith(covariate_layer("")) and (in_limits & peopled).mean() < _SPARSE:
            values = values[in_limits & peopled]
            spare[file] = float(values.mean()) if len(values) else 0.0
        output.write(file, as_npy(values))
    sampler.findings.stop_on_problems()

    arrays = {column: table[column].to_numpy() for column in PIECE_ARRAYS[:4]}
    mesh, arrays["nodes"], arrays["weights"] = _lay_mesh(table, in_limits & peopled, grid, mesh_nodes)
    for column, array in arrays.items():
        output.write(f"{column}.npy", as_npy(array))
    output.write("mesh.npz", mesh_file(mesh))
    keys = np.array(
        [random.key(level, unit_id) for level, unit_id in zip(units["level"], units["unit_id"], strict=True)]
    )
    output.write("units.npz", as_npz({"parent": units["parent"], "level": units["level"], "key": keys}))
    tiles = table.groupby([table["y"] // SHARD, table["x"] // SHARD]).indices
    spans = {tile_key(tile): [int(rows[0]), int(rows[-1]) + 1] for tile, rows in tiles.items()}  # type: ignore[arg-type]
    about = {"name": name, "grid": asdict(grid), "tiles": spans, "layers": index}
    if spare:
        output.write("at_risk.npy", as_npy(in_limits & peopled))
        before = np.concatenate([[0], np.cumsum(in_limits & peopled)])
        about["sparse"] = {"spare": spare, "tiles": {key: before[span].tolist() for key, span in spans.items()}}
    output.write("region.json", as_json(about))
    output.write("people.npz", as_npz(_people(Region(output.folder), index, species)))
    return {
        "warnings": sampler.findings.warnings,
        "counts": sampler.counts,
        "pieces": len(table),
        "tiles": spans,
    }


def _ordered(table: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    y, x = table["row"] - grid.top, table["column"] - grid.left
    order = np.lexsort((x, y, table["owner"], x // PATCH, y // PATCH, x // SHARD, y // SHARD))
    return table.assign(y=y, x=x).iloc[order].reset_index(drop=True)


def _lay_mesh(table: pd.DataFrame, at_risk: np.ndarray, grid: Grid, size: int) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """The mesh covers the land at risk; other pieces have no weight on any node."""
    chosen = at_risk if at_risk.any() else ~at_risk
    lon, lat = (
        grid.longitude(table["column"].to_numpy()[chosen]),
        grid.latitude(table["row"].to_numpy()[chosen]),
    )
    mesh = Mesh.over(lon, lat, size, grid.step)
    nodes, weights = np.zeros((len(table), 3), np.int32), np.zeros((len(table), 3), np.float32)
    nodes[chosen], weights[chosen] = mesh.locate(lon, lat)
    return mesh, nodes, weights


def _people(region: Region, index: Mapping[str, Mapping[int, str]], species: Sequence[str]) -> dict[str, np.ndarray]:
    """Units × years of people and of people at risk. There is one column if neither changes."""
    pieces, size = region.pieces(), len(region.tree)
    years = max((sorted(index.get(layer, [0])) for layer in (POPULATION, *map(limits_layer, species))), key=len)
    sums = {POPULATION: [np.bincount(pieces.owner, pieces.people(year), size) for year in years]}
    sums |= {s: [np.bincount(pieces.owner, pieces.at_risk(s, year), size) for year in years] for s in species}
    return {name: np.transpose(columns) for name, columns in sums.items()}


class _Sampler:
    def __init__(self, table: pd.DataFrame, units: pd.DataFrame, max_gap: float) -> None:
        self.units, self.max_gap, self.tree = units, max_gap, Tree(units["parent"].to_numpy())
        self.y, self.x, self.owner, self.cover = (table[column].to_numpy() for column in ("y", "x", "owner", "cover"))
        self.share = table["share"].to_numpy()
        self.blocks: Any = table.groupby([self.y // BLOCK, self.x // BLOCK]).indices
        self.findings = Findings()
        self.counts: dict[str, float] = {}
        self._search: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def read(self, item: Ingested) -> np.ndarray:
        values = np.empty(len(self.owner), np.float32)
        for index, rows in self.blocks.items():
            values[rows] = read_layer_block(item.checkpoint.folder, index)[self.y[rows] % BLOCK, self.x[rows] % BLOCK]
        return values

    def zero_filled(self, item: Ingested, values: np.ndarray) -> np.ndarray:
        """No data means nobody, or no transmission. A whole unit without any is worth a warning."""
        empty = (self._area(np.isfinite(values)) == 0) & self.tree.is_finest
        if empty.any():
            meaning = "no people" if item.kind == "people" else "no transmission"
            self.findings.warn(
                f"{item.name} has no data in units {some(self.units['unit_id'][empty])}: they have {meaning}."
            )
        return np.nan_to_num(values)

    def note_overlaps(self, overlapped: np.ndarray) -> None:
        if overlapped.any():
            ids = self.units["unit_id"].iloc[np.argsort(-np.bincount(self.owner[overlapped]), kind="stable")]
            named = some(ids[: len(np.unique(self.owner[overlapped]))])
            pixels = self._pixels(overlapped)
            self.findings.warn(f"Units {named} overlap others in {pixels} pixels, whose people they share by area.")

    def scaled(self, item: Ingested, people: np.ndarray) -> np.ndarray:
        """People in the raster's proportions, and in the official numbers."""
        if item.totals is None:
            return people
        ids, own = self.units["unit_id"], np.bincount(self.owner, people * self.share, len(self.tree))
        factor, before = scaling(self.tree, own, item.totals), self.tree.total(own)
        if (empty := (before == 0) & (item.totals > 0)).any():
            remedy = "Add a `fallback` raster that covers them, or remove their totals"
            self.findings.problem(item.name, f"has no people to scale in units {some(ids[empty])}", remedy)
        if (far := ~empty & ((item.totals > PLAUSIBLE * before) | (item.totals < before / PLAUSIBLE))).any():
            self.findings.warn(
                f"The official totals of units {some(ids[far])} are over twice or under half the raster's people. "
                "Check that they are not in thousands, and that the raster is not a density."
            )
        if (moved := ~empty & (np.abs(self.tree.total(own * factor) - item.totals) > 1e-4 * item.totals + 1)).any():
            self.findings.warn(f"The people of units {some(ids[moved])} leave their totals, to meet a coarser unit's.")
        return (people * factor[self.owner]).astype(np.float32)

    def filled(self, item: Ingested, values: np.ndarray, needed: np.ndarray) -> np.ndarray:
        """Gaps take the nearest value, unless they are much of a unit's land at risk."""
        known = np.isfinite(values)
        gaps = needed & ~known
        if gaps.any() and not known.any():
            remedy = "Supply a raster of the same place, and check the CRS of both"
            cause = f"misses the units {some(self.units['unit_id'][self.units['parent'] < 0])}: it has no value there"
            self.findings.problem(f"{item.name} ({item.layer})", cause, remedy)
        elif gaps.any():
            distance, nearest = self._nearest(known, gaps)
            values[gaps] = values[nearest]
            far = np.zeros(len(values), bool)
            far[gaps] = distance > _NEAR
            self._judge(item, self._area(gaps), self._area(needed), self._area(far) > 0)
            pixels = self._pixels(gaps)
            self.counts[f"filled_pixels.{item.layer}"] = self.counts.get(f"filled_pixels.{item.layer}", 0) + pixels
        return np.nan_to_num(values, nan=values[known].mean() if known.any() else 0)

    def _nearest(self, known: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distance and the position of each gap's nearest known piece. Years with the same gaps share a search."""
        key = np.packbits([known, gaps]).tobytes()
        if self._search is None or self._search[0] != key:
            places = np.column_stack([self.y, self.x])
            distance, nearest = KDTree(places[known], balanced_tree=False, compact_nodes=False).query(places[gaps])
            self._search = key, distance, np.flatnonzero(known)[nearest]
        return self._search[1:]

    def _pixels(self, chosen: np.ndarray) -> int:
        return len(np.unique(self.y[chosen].astype(np.int64) << 32 | self.x[chosen]))

    def _judge(self, item: Ingested, missed: np.ndarray, needed: np.ndarray, far: np.ndarray) -> None:
        bad = (missed > self.max_gap * needed * (1 + 1e-9)) & ((missed > _SMALL_GAP) | far)
        for unit in np.flatnonzero(self.tree.finest(bad)):
            row = self.units.iloc[unit]
            cause = f"has no value on {missed[unit] / needed[unit]:.0%} of unit {row['unit_id']} ({row['name']})"
            remedy = "Supply a raster that covers it, drop the covariate, or raise `grid.max_covariate_gap`"
            self.findings.problem(f"{item.name} ({item.layer})", cause, remedy)

    def _area(self, chosen: np.ndarray) -> np.ndarray:
        """Pixels' worth of the chosen pieces in each whole unit."""
        return self.tree.total(np.bincount(self.owner[chosen], self.cover[chosen], len(self.tree)))
