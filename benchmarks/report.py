"""Size, cost and load time of the report of a synthetic release as large as a world run.

    python benchmarks/report.py FOLDER

The release holds only what the report reads. Its values are noisy, so they compress badly, and every shard has the
same ones, so that it takes little disk.
"""

import resource
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from malariacube import open_release
from malariacube.demo.world import smooth_field
from malariacube.geo.grid import Grid
from malariacube.report.page import report_html
from malariacube.schemas.cube import SHARD
from malariacube.schemas.manifest import FileRecord, Manifest
from malariacube.store.arrays import cube_frame, encode_shard, shard_name
from malariacube.store.folder import Folder
from malariacube.store.tables import as_parquet
from malariacube.tasks.measures import Burden, variables_of

GRID = Grid.covering((-180, -60, 180, 85), 2.5)
YEARS, SPECIES = list(range(2000, 2018)), ["pf", "pv"]
TILES = [(down, across) for down in range(4, 11) for across in (*range(7, 12), *range(16, 24), *range(26, 31))]
SIZES = {
    "cases": 1e4, "incidence": 0.05, "prevalence": 0.03, "population": 2e5, "population_at_risk": 1e5, "api": 60,
    "cases_unraked": 10,
}  # fmt: skip


def write_cube(folder: Folder, rng: np.random.Generator) -> list[str]:
    variables, shape = variables_of([Burden()], SPECIES), (len(YEARS), SHARD, SHARD)
    for name, content in cube_frame(GRID, YEARS, variables, {}).items():
        folder.write(f"cube.zarr/{name}", content)
    land = np.where(smooth_field(rng, shape[1:], 30) > -0.5, 1, np.nan)
    rate = land * 0.02 * np.exp(smooth_field(rng, shape[1:], 12) + rng.normal(0, 0.5, shape))
    names = []
    for variable in variables:
        factor = {"population": 1e4, "lower": 0.5, "upper": 2}.get(variable.name.rpartition("_")[2], 1)
        folder.write(variable.name, encode_shard((rate * factor).astype(np.float32)))
        for tile in TILES:
            names.append(f"cube.zarr/{shard_name(variable.name, tile)}")
            Path(folder.path(names[-1])).parent.mkdir(parents=True, exist_ok=True)
            Path(folder.path(names[-1])).hardlink_to(folder.path(variable.name))
    return names


def make_units(rng: np.random.Generator) -> gpd.GeoDataFrame:
    """A country on each shard, with 16 provinces and 144 districts, whose outlines are ragged."""
    rows = []
    for country, tile in enumerate(TILES):
        west, _, east, north = GRID.tile(tile, SHARD).bounds
        for level, count in enumerate((1, 4, 12)):
            side = (east - west) / count
            for y, x in np.ndindex(count, count):
                parent = ["", f"{country}-0-0-0", f"{country}-1-{y // 3}-{x // 3}"][level]
                box = shapely.box(west + x * side, north - (y + 1) * side, west + (x + 1) * side, north - y * side)
                points = shapely.get_coordinates(box.segmentize(0.04))[:-1]
                ragged = shapely.Polygon(points + rng.normal(0, 0.008, points.shape))
                rows.append((f"{country}-{level}-{y}-{x}", level, parent, level - 1, ragged))
    units = gpd.GeoDataFrame(rows, columns=["unit_id", "level", "parent_id", "parent_level", "geometry"], crs=4326)
    return units.assign(name="Synthetic unit " + units["unit_id"])


def write_release(folder: Folder) -> None:
    rng = np.random.default_rng(0)
    names, units = write_cube(folder, rng), make_units(rng)
    folder.write("boundaries.parquet", as_parquet(units))
    index = pd.MultiIndex.from_product([units["unit_id"], YEARS, SPECIES, SIZES])
    columns = {
        name: pd.Categorical.from_codes(index.codes[at], index.levels[at])
        for at, name in enumerate(["unit_id", "year", "species", "metric"])
    }
    columns["value"] = value = rng.lognormal(0, 1, len(index)) * columns["metric"].map(SIZES).astype(float)
    table = pd.DataFrame(columns).astype({"year": int})
    table = table.assign(level=np.repeat(units["level"].to_numpy(), len(table) // len(units)), flag="")
    folder.write("units.parquet", as_parquet(table.assign(lower=value * 0.7, upper=value * 1.4)))
    manifest = Manifest(
        release="synthetic", name="Synthetic world", created=datetime.now(UTC), seed=0, versions={}, inputs={},
        settings={"species": SPECIES, "replicates": 100, "grid": {"resolution_arcmin": 2.5}}, cpu_seconds={},
        stages={}, fits=[], counts={}, warnings=[], assumptions=[],
        checksums=dict.fromkeys(names, FileRecord(sha256="", size=0)),
    )  # fmt: skip
    folder.write("manifest.json", manifest.model_dump_json().encode())
    print(f"{len(units):,} units, {len(table):,} rows, {len(TILES)} shards of {GRID.width} × {GRID.height} pixels")


def load_seconds(page_path: Path) -> float:
    """From opening the file to the first drawn map."""
    from playwright.sync_api import sync_playwright

    flags = ["--no-sandbox", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
        started = time.perf_counter()
        page.goto(page_path.as_uri())
        page.wait_for_selector("body[data-state=ready]")
        return time.perf_counter() - started


def main(path: Path) -> None:
    if not (path / "manifest.json").exists():  # in a process of its own, to keep its memory out of the figure
        subprocess.run([sys.executable, __file__, path, "write"], check=True)
    started = time.process_time()
    size = (path / "report.html").write_bytes(report_html(open_release(path), []).encode())
    seconds, peak = time.process_time() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{size / 1e6:.1f} MB, built in {seconds:.0f} CPU s with {peak / 1e6:.2f} GB")
    print(f"Loads in {load_seconds(path / 'report.html'):.1f} s")


if __name__ == "__main__":
    if sys.argv[2:] == ["write"]:
        write_release(Folder(sys.argv[1]))
    else:
        main(Path(sys.argv[1]).resolve())
