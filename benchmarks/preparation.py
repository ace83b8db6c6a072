"""Peak memory of the job that prepares a synthetic dated stack, at its usual size and at ten times that."""

import argparse
import datetime
import multiprocessing
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import rasterio

from malariacube.geo.grid import Grid
from malariacube.readers.layers import read_layer
from malariacube.schemas.errors import Findings
from malariacube.schemas.inputs import CovariateFile
from malariacube.store.arrays import BLOCK
from malariacube.store.folder import Folder
from malariacube.tasks.ingest import ingest_values
from malariacube.tasks.job import Job, execute

YEAR = 2020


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


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dates", type=int, default=23, help="images in the usual stack")
    dates = parser.parse_args().dates
    print("| Stack | Dates | Cells of 0.5′ | Million values | CPU s | Peak MB |\n" + "| --- " * 6 + "|")
    for name, degrees, count in (("usual", 8, dates), ("10 × the dates", 8, 10 * dates), ("10 × the area", 80, dates)):
        cells, grid = (Grid.covering((0, 0, degrees, 8), resolution) for resolution in (0.5, 2.5))
        with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
            in_new_process(write_stack, Path(folder), cells, count)
            costs = in_new_process(prepare, Path(folder), grid)
        size = f"{cells.height} × {cells.width} | {count * cells.height * cells.width / 1e6:.0f}"
        print(f"| {name} | {count} | {size} | {costs['cpu']:.0f} | {costs['peak_memory'] / 1e6:.0f} |", flush=True)


if __name__ == "__main__":
    main()
