"""The unit table and the units' outlines, in as much detail as the page has room for."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from malariacube.geo.grid import Grid
from malariacube.report.scales import class_breaks
from malariacube.report.viewer.blobs import Blobs
from malariacube.schemas.errors import some
from malariacube.schemas.evidence import EVIDENCE
from malariacube.schemas.metrics import BOOKKEEPING, MAIN, Metric, describe
from malariacube.store.folder import Folder
from malariacube.store.release import Release
from malariacube.store.tables import open_for_arrow

MOST_UNITS = 50_000
_MOST_VERTICES = 400_000
_LONGEST_NAME = 80
_BOUNDS = ("value", "lower", "upper")
_FEW = 500  # a level with no more units than this is never rounded
_SPAN = 65_535  # outlines are on a lattice of this many steps across the cube


@dataclass(frozen=True)
class UnitArrays:
    """The unit table, dense. Units are in order of level."""

    units: gpd.GeoDataFrame
    species: list[str]
    years: list[int]
    values: dict[str, np.ndarray]
    """By metric: species × (value, lower, upper) × years × units."""
    flags: np.ndarray
    """Species × years × units, with a bit for each of `flag_names` that any metric has."""
    flag_names: list[str]

    @classmethod
    def of(cls, release: Release) -> "UnitArrays":
        """Read in batches, with text as codes: a world's table is a gigabyte as a data frame."""
        units = release.boundaries.sort_values("level", kind="stable", ignore_index=True)
        species = list(release.manifest.settings["species"])
        years = release.cube["year"].to_numpy().tolist()
        ids = pd.Index(units["unit_id"].unique())
        levels = pd.Index(units["level"].unique())
        row = np.zeros((len(levels), len(ids)), np.int32)
        row[levels.get_indexer(units["level"]), ids.get_indexer(units["unit_id"])] = np.arange(len(units))
        names: list[str] = []
        flags = np.zeros((len(species), len(years), len(units)), np.uint32)
        texts = ["unit_id", "species", "metric", "flag"]
        content = open_for_arrow(Folder(release.url), "units.parquet")
        texts += ["evidence"] if "evidence" in pq.read_schema(content).names else []
        file = pq.ParquetFile(content, read_dictionary=texts)
        listed = file.read(["metric"], use_threads=False)["metric"].unique().to_pylist()
        metrics = pd.Index(["evidence"] * ("evidence" in texts) + listed)
        values = np.full((len(metrics), len(species), len(_BOUNDS), len(years), len(units)), np.nan, np.float32)
        plane = len(years) * len(units)
        for rows in file.iter_batches(250_000, columns=[*texts, "level", "year", *_BOUNDS], use_threads=False):
            unit = row[levels.get_indexer(rows["level"].to_numpy()), _positions(rows["unit_id"], ids)]
            one = _positions(rows["species"], pd.Index(species))
            unit_year = (rows["year"].to_numpy() - years[0]) * len(units) + unit
            words = [text.split() for text in rows["flag"].dictionary.to_pylist()]
            names += sorted({word for flag_words in words for word in flag_words}.difference(names))
            bits = np.array([sum(1 << names.index(word) for word in set(flag)) for flag in words], np.uint32)
            np.bitwise_or.at(flags.ravel(), one * plane + unit_year, bits[rows["flag"].indices.to_numpy()])
            cell = one * len(_BOUNDS) * plane + unit_year
            if "evidence" in texts:
                values[0].ravel()[cell] = _positions(rows["evidence"], pd.Index(EVIDENCE))
            cell += _positions(rows["metric"], metrics) * values[0].size
            for position, bound in enumerate(_BOUNDS):
                values.ravel()[position * plane :][cell] = rows[bound].to_numpy(zero_copy_only=False)
        return cls(units, species, years, dict(zip(metrics, values, strict=True)), flags, names)

    @cached_property
    def metrics(self) -> list[Metric]:
        """In order of importance, without bookkeeping that is zero everywhere."""
        every = sorted(map(describe, self.values), key=lambda metric: metric.rank)
        return [metric for metric in every if metric.rank < BOOKKEEPING or (self.values[metric.name] > 0).any()]


def _positions(column: pa.DictionaryArray, among: pd.Index) -> np.ndarray:
    return among.get_indexer(column.dictionary.to_pandas())[column.indices.to_numpy()]


def pack_units(table: UnitArrays, grid: Grid, blobs: Blobs) -> tuple[dict[str, Any], list[str]]:
    """The index of the units' data, and notes on all that was rounded or left out. It leaves half the room."""
    units = table.units.iloc[:MOST_UNITS]
    notes = []
    if len(units) < len(table.units):
        notes.append(f"Only the first {len(units):,} of {len(table.units):,} units are here, the coarsest first.")
    outlines, tolerance = _outlines(units.geometry.to_numpy(), grid)
    notes.append(f"Outlines are simplified to about {tolerance * 111:.2g} km.")
    keys, parents = (pd.MultiIndex.from_frame(units[k]) for k in (["level", "unit_id"], ["parent_level", "parent_id"]))
    labels = {name: [_short(text) for text in units[name]] for name in ("unit_id", "name")}
    labels["parent"] = keys.get_indexer(parents).tolist()
    levels = {int(level): slice(rows[0], rows[-1] + 1) for level, rows in units.groupby("level").indices.items()}
    index = {
        "labels": blobs.add(np.frombuffer(json.dumps(labels, ensure_ascii=False).encode(), np.uint8)),
        "outlines": blobs.add(outlines),
        "span": _SPAN,
        "flags": blobs.add(table.flags[:, :, : len(units)]),
        "flagNames": table.flag_names,
        "levels": [
            {"level": level, "start": int(rows.start), "stop": int(rows.stop)} for level, rows in levels.items()
        ],
    }
    rounded, spans = _plan(table, levels, blobs.room // 2)
    blocks = {}
    for (level, metric), span in spans.items():
        for one, values in zip(table.species, table.values[metric.name], strict=True):
            block = values[: 3 if metric.has_interval else 1, -span:, levels[level]]
            if not np.isnan(block).all():
                blocks[f"{level}/{one}/{metric.name}"] = {
                    "blob": blobs.add(_three_figures(block) if level in rounded else block),
                    "rounded": level in rounded,
                    "years": table.years[-span:],
                    "breaks": class_breaks(block[0], metric),
                }
    return index | {"blocks": blocks}, notes + _left_out(table, list(levels), rounded, spans)


def _short(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def _plan(table: UnitArrays, levels: dict[int, slice], room: int) -> tuple[list[int], dict[tuple[int, Metric], int]]:
    """The levels to round, and how many of the last years to keep of each level and metric."""
    counts = {level: rows.stop - rows.start for level, rows in levels.items()}
    years = len(table.years)
    metrics = table.metrics

    def yearly(level: int, metric: Metric, rounded: list[int]) -> int:
        return counts[level] * len(table.species) * (3 if metric.has_interval else 1) * (2 if level in rounded else 4)

    fits = sum(yearly(level, metric, []) for level in levels for metric in metrics) * years <= room
    rounded = [] if fits else [level for level in levels if counts[level] > _FEW]
    spans: dict[tuple[int, Metric], int] = {}
    for main, span in ((True, 1), (True, years), (False, 1), (False, years)):
        for key in ((level, metric) for level in levels for metric in metrics if (metric.rank < MAIN) == main):
            is_luxury = not main and span > 1 and key[0] in rounded and len(levels) > 1  # the pixels need the room
            if not is_luxury and (more := yearly(*key, rounded) * (span - spans.get(key, 0))) <= room:
                spans[key] = span
                room = room - more
    return rounded, spans


def _left_out(
    table: UnitArrays, levels: list[int], rounded: list[int], spans: dict[tuple[int, Metric], int]
) -> list[str]:
    notes = [f"Figures for units of level {some(rounded)} are rounded to three digits."] if rounded else []
    metrics = table.metrics
    for level in levels:
        for span, words in ((0, "are left out"), (1, f"are given for {table.years[-1]} only")):
            names = [metric.name for metric in metrics if spans.get((level, metric), 0) == span < len(table.years)]
            notes += [f"For units of level {level}, these {words}: {some(names, 40)}."] if names else []
    return notes


def _three_figures(values: np.ndarray) -> np.ndarray:
    """0 for NaN, 1 for zero, and otherwise 2 + 900 × (the power of ten + 40) + (the three digits − 100)."""
    size = np.maximum(np.nan_to_num(values).astype(float), 1e-40)
    power = np.floor(np.log10(size))
    codes = 2 + 900 * (power + 40) + np.rint(size / 10 ** (power - 2)) - 100
    return np.select([np.isnan(values), values == 0], [0, 1], codes).astype(np.uint16)


def _outlines(shapes: np.ndarray, grid: Grid) -> tuple[np.ndarray, float]:
    """Int32: each unit's count of rings, each ring's of points, then every step east and every step south."""
    west, south, east, north = grid.bounds
    tolerance = max(grid.step / 25, max(east - west, north - south) / _SPAN)
    simple = shapes
    while True:
        simple = shapely.simplify(simple, tolerance, preserve_topology=False)
        lost = shapely.is_empty(simple)
        simple[lost] = shapely.envelope(shapes[lost])
        if shapely.get_num_coordinates(simple).sum() <= _MOST_VERTICES:
            break
        tolerance *= 2
    parts, unit = shapely.get_parts(simple, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points = (shapely.get_coordinates(rings) - (west, north)) / (east - west, south - north) * _SPAN
    steps = np.diff(np.rint(points), axis=0, prepend=0).T.ravel()
    counts = np.bincount(unit[part], minlength=len(shapes)), shapely.get_num_coordinates(rings)
    zigzag = np.where(steps < 0, -2 * steps - 1, 2 * steps)  # small either way, so the high bytes are zero
    return np.concatenate([*counts, zigzag]).astype(np.int32), tolerance
