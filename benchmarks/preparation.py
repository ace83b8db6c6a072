"""Peak memory of the jobs that count a synthetic population and prepare a synthetic dated stack, at several sizes."""

import argparse
import datetime
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import rasterio
import shapely

from malariacube.demo.world import divide
from malariacube.geo.grid import Grid
from malariacube.readers.rasters.layers import read_layer
from malariacube.schemas.errors import Findings
from malariacube.schemas.inputs import CovariateFile, PopulationFile
from malariacube.store.arrays import BLOCK
from malariacube.store.folder import Folder
from malariacube.tasks.job import Job, execute
from malariacube.tasks.prepare.index import cut_pieces, find_land, store_boundaries
from malariacube.tasks.prepare.ingest import ingest_values
from malariacube.tasks.prepare.people import ingest_people

YEAR = 2020
UNITS = 200


def write_stack(folder: Path, cells: Grid, dates: int) -> None:
    """A seasonal index with a fifth of each image under cloud."""
    rng = np.random.default_rng(0)
    pattern = rng.integers(0, 3000, cells.shape, np.int16)
    for step in range(dates):
        clouds = (rng.random((cells.height // 20, cells.width // 20)) < 0.2).repeat(20, 0).repeat(20, 1)
        image = np.where(clouds, np.int16(-1), pattern + np.int16(1000 + 1000 * np.sin(2 * np.pi * step / dates)))
        path = folder / f"evi_{datetime.date(YEAR, 1, 1) + datetime.timedelta(step * 366 // dates)}.tif"
        size = cells.width, cells.height, 1
        with rasterio.open(path, "w", "GTiff", *size, "EPSG:4326", cells.transform, "int16", -1, tiled=True) as file:
            file.write(image, 1)


def prepare(folder: Path, grid: Grid) -> dict[str, float]:
    file = CovariateFile(path=str(folder / "evi_{date}.tif"), fill_gaps=True, annual="sd")
    [series] = read_layer("values", file, [YEAR], grid, Findings()).series
    arguments = {"stack": series[YEAR], "grid": grid, "blocks": list(grid.tiles(BLOCK)), "presence": False}
    job = Job("evi", ingest_values, arguments)
    return execute(job, job.checkpoint(Folder(str(folder / "store")), "ingest")).costs


def write_people(folder: Path, cells: Grid) -> None:
    rng = np.random.default_rng(0)
    size = (cells.width, cells.height, 1)
    with rasterio.open(folder / "people.tif", "w", "GTiff", *size, "EPSG:4326", cells.transform, "float32") as file:
        file.write(rng.random(cells.shape, np.float32), 1)


def count_people(folder: Path, grid: Grid) -> dict[str, float]:
    def carried_out(function, **arguments):
        job = Job(function.__name__, function, arguments)
        return execute(job, job.checkpoint(Folder(str(folder / "store")), job.label))

    shapes = list(shapely.to_wkb(divide(np.random.default_rng(0), shapely.box(*grid.bounds), UNITS)))
    stored = carried_out(store_boundaries, shapes=shapes, level=np.zeros(UNITS, int), parent=np.full(UNITS, -1))
    pieces = [
        carried_out(cut_pieces, boundaries=stored.checkpoint, resolution_arcmin=2.5, units=slice(UNITS)).checkpoint
    ]
    land = carried_out(find_land, pieces=pieces, grid=grid).checkpoint
    file = PopulationFile(path=str(folder / "people.tif"))
    [source] = read_layer("people", file, [YEAR], grid, Findings()).sources.values()
    return carried_out(
        ingest_people, source=source, grid=grid, pieces=pieces, land=land, borders=False, alone=True
    ).costs


def measure_people() -> None:
    print("| Cells of 3″ | Million cells | CPU s | Peak MB |\n" + "| --- " * 4 + "|")
    for degrees in (3, 9):
        cells, grid = (Grid.covering((0, 0, degrees, degrees), resolution) for resolution in (0.05, 2.5))
        with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
            in_new_process(write_people, Path(folder), cells)
            costs = in_new_process(count_people, Path(folder), grid)
        size = f"{cells.height} × {cells.width} | {cells.height * cells.width / 1e6:.0f}"
        print(f"| {size} | {costs['cpu']:.0f} | {costs['peak_memory'] / 1e6:.0f} |", flush=True)


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dates", type=int, default=23, help="images in the usual stack")
    dates = parser.parse_args().dates
    measure_people()
    print("\n| Stack | Dates | Cells of 0.5′ | Million values | CPU s | Peak MB |\n" + "| --- " * 6 + "|")
    for name, degrees, count in (("usual", 8, dates), ("10 × the dates", 8, 10 * dates), ("10 × the area", 80, dates)):
        cells, grid = (Grid.covering((0, 0, degrees, 8), resolution) for resolution in (0.5, 2.5))
        with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
            in_new_process(write_stack, Path(folder), cells, count)
            costs = in_new_process(prepare, Path(folder), grid)
        size = f"{cells.height} × {cells.width} | {count * cells.height * cells.width / 1e6:.0f}"
        print(f"| {name} | {count} | {size} | {costs['cpu']:.0f} | {costs['peak_memory'] / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    main()
