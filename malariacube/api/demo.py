"""The demo: map a synthetic world, and compare the map with its truth."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import rasterio

from malariacube.api.release import run
from malariacube.demo.surveys import survey_the_east
from malariacube.demo.world import YEARS, write_world
from malariacube.store.release import Release

if TYPE_CHECKING:
    from malariacube.runtime.run import Observer

FOLDER = "malariacube-demo"


def run_demo(
    folder: str | os.PathLike[str] = FOLDER,
    *,
    surveys: bool = False,
    store: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: "Observer | None" = None,
) -> Release:
    """Write the inputs of a synthetic world whose truth is known, and map it.

    Args:
        folder: Where the inputs and the truth go.
        surveys: Map one of the world's two regions from surveys.
        store: Where to publish; by default, `out` in the folder.
        scheduler: The address of a Dask scheduler; by default, a local cluster starts.
        overrides: Settings to change, by dotted name.
        progress: A function that is told `(stage, done, total)` as jobs end.

    Returns:
        The release.

    Example:
        >>> coarse = {"species": ["pf"], "replicates": 4, "grid.resolution_arcmin": 15, "model.mesh_nodes": 40}
        >>> malariacube.run_demo("quick-demo", overrides=coarse)
        <Release ... of 'Synthetic demo world': 2018–2021, pf>
    """
    config = survey_the_east(write_world(folder)) if surveys else write_world(folder)
    return run(config, store=store, scheduler=scheduler, overrides=overrides, progress=progress)


def against_truth(release: Release, folder: str | os.PathLike[str], species: str) -> tuple[float, float]:
    """The correlation of log incidence with the truth's, and the share of intervals that hold the truth."""
    cube = release.cube
    lon, lat = np.meshgrid(cube["lon"], cube["lat"])
    with rasterio.open(Path(folder) / f"truth_{species}.tif") as raster:
        rows, columns = rasterio.transform.rowcol(raster.transform, lon.ravel(), lat.ravel())
        bands = raster.read()[cube["year"].to_numpy() - YEARS[0]]
    truth = bands[:, rows, columns].reshape(-1, *lon.shape)
    value, lower, upper = (cube[f"{species}_incidence{end}"].to_numpy() for end in ("", "_lower", "_upper"))
    both = (truth > 0) & (value > 0)
    correlation = np.corrcoef(np.log(truth[both]), np.log(value[both]))[0, 1]
    return float(correlation), float(((lower <= truth) & (truth <= upper))[both].mean())
