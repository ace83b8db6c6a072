"""Size, cost and load time of the report of a synthetic release of the real world's size.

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
from malariacube.features.ages.measure import AgeBins
from malariacube.features.deaths.measure import Deaths
from malariacube.geo.grid import Grid
from malariacube.report.page import report_html
from malariacube.schemas.cube import SHARD
from malariacube.schemas.manifest import FileRecord, Manifest
from malariacube.store.arrays import cube_frame, encode_shard, shard_name
from malariacube.store.folder import Folder
from malariacube.store.seal import sealed
from malariacube.store.tables import as_parquet
from malariacube.tasks.publish.figures import AT_RISK, Figures, labelled
from malariacube.tasks.render.measures import Burden, Measure, quantities_of, variables_of

GRID = Grid.covering((-120, -40, 172, 45), 2.5)
YEARS = list(range(2000, 2024))
SPECIES = ["pf", "pv"]
REPLICATES = 100
TILES = [(down, across) for down in range(7) for across in range(27)]
COUNTRIES = 106
PROVINCES = (4, 5)
MEASURES: list[Measure] = [Burden(), AgeBins({}), Deaths({}, by_age=True)]


def write_cube(folder: Folder, rng: np.random.Generator) -> list[str]:
    variables = variables_of(MEASURES, SPECIES)
    shape = (len(YEARS), SHARD, SHARD)
    for name, content in cube_frame(GRID, YEARS, variables, {}).items():
        folder.write(f"cube.zarr/{name}", content)
    height = smooth_field(rng, shape[1:], 30)
    land = np.where(height > np.quantile(height, 0.68), 1, np.nan)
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
    """A country on each of some shards, with provinces whose outlines are ragged."""
    rows = []
    for country, tile in enumerate(TILES[:COUNTRIES]):
        west, south, east, north = GRID.tile(tile, SHARD).bounds
        for level, (down, across) in enumerate([(1, 1), PROVINCES]):
            xs = np.linspace(west, east, across + 1)
            ys = np.linspace(south, north, down + 1)
            for y, x in np.ndindex(down, across):
                points = shapely.get_coordinates(shapely.box(xs[x], ys[y], xs[x + 1], ys[y + 1]).segmentize(0.04))[:-1]
                ragged = shapely.Polygon(points + rng.normal(0, 0.008, points.shape))
                rows.append((f"{country}-{level}-{y}-{x}", level, f"{country}-0-0-0" * level, level - 1, ragged))
    units = gpd.GeoDataFrame(rows, columns=["unit_id", "level", "parent_id", "parent_level", "geometry"], crs=4326)
    return units.assign(name="Synthetic unit " + units["unit_id"])


def random_figures(rng: np.random.Generator, places: int) -> Figures:
    def sums(species: str) -> dict[str, np.ndarray]:
        quantities = quantities_of(MEASURES, species)
        shape = (len(YEARS), places, 1)
        people = {name: rng.lognormal(13, 1, shape) for name in [AT_RISK, *(one.people for one in quantities)]}
        members = rng.lognormal(0, 0.2, (*shape[:2], 11))
        return people | {one.name: rng.lognormal(9, 1, shape) * members for one in quantities}

    return Figures.of({species: sums(species) for species in SPECIES}, MEASURES, YEARS)


def write_release(folder: Folder) -> None:
    rng = np.random.default_rng(0)
    pairs = [(YEARS[0], YEARS[-1]), (YEARS[-2], YEARS[-1])]
    names = write_cube(folder, rng)
    units = make_units(rng)
    folder.write("boundaries.parquet", as_parquet(units))
    by_unit = random_figures(rng, len(units))
    total = random_figures(rng, 2)
    labels = pd.DataFrame(units[["unit_id", "level", "name"]])
    places = pd.DataFrame({"kind": ["total", "region"], "name": ["total", "all"]})
    tables = {
        "units": labelled(labels, by_unit.estimates().query("species != 'all'")).assign(flag=""),
        "change": labelled(labels, by_unit.changes(pairs)),
        "summary": labelled(places, total.estimates()),
        "summary_change": labelled(places, total.changes(pairs)),
        "uncertainty": pd.DataFrame({"included": [False], "error": ["Every figure is synthetic."]}),
    }
    for name, table in tables.items():
        folder.write(f"{name}.parquet", as_parquet(table))
    settings = {"species": SPECIES, "years": pairs[0], "replicates": REPLICATES, "grid": {"resolution_arcmin": 2.5}}
    nothing = {name: {} for name in ("versions", "inputs", "cpu_seconds", "stages", "counts")}
    nothing |= {name: [] for name in ("fits", "warnings", "assumptions")}
    checksums = dict.fromkeys([*names, *(f"{name}.csv" for name in tables)], FileRecord(sha256="", size=0))
    identity = {"release": "synthetic", "name": "Synthetic world", "created": datetime.now(UTC), "seed": 0}
    manifest = Manifest(settings=settings, checksums=checksums, **identity, **nothing)
    folder.write("manifest.json", sealed(manifest))
    print(f"{len(units):,} units, {len(tables['units']):,} rows, {len(TILES)} shards, {GRID.width} × {GRID.height}")


def load_seconds(page_path: Path) -> tuple[float, float]:
    """From opening the file to the first drawn map: by the clock, and in CPU time of the page's process."""
    from playwright.sync_api import sync_playwright

    flags = ["--no-sandbox", "--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags).new_page()
        meter = page.context.new_cdp_session(page)
        meter.send("Performance.enable")
        started = time.perf_counter()
        page.goto(page_path.as_uri())
        page.wait_for_selector("body[data-state=ready] #map[data-state=drawn]")
        waited = time.perf_counter() - started
        metrics = meter.send("Performance.getMetrics")["metrics"]
        return waited, next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")


def main(path: Path) -> None:
    if not (path / "manifest.json").exists():  # in a process of its own, to keep its memory out of the figure
        subprocess.run([sys.executable, __file__, path, "write"], check=True)
    started = time.process_time()
    size = (path / "report.html").write_bytes(report_html(open_release(path), []).encode())
    seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{size / 1e6:.1f} MB, built in {seconds:.0f} CPU s with {peak / 1e6:.2f} GB")
    print("Loads in {:.1f} s, with {:.1f} CPU s".format(*load_seconds(path / "report.html")))


if __name__ == "__main__":
    if sys.argv[2:] == ["write"]:
        write_release(Folder(sys.argv[1]))
    else:
        main(Path(sys.argv[1]).resolve())
