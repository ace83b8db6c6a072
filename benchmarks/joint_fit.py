"""CPU time and peak memory of the joint model's fit job, on a synthetic country with a count for every unit and year.

python benchmarks/joint_fit.py [--units 5570] [--years 24] [--side 640]

The defaults are the size of Brazil at 2.5′. The job runs in a process of its own, whose peak includes its imports.
"""

import argparse
import json
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from malariacube.demo.problem import synthetic_problem
from malariacube.inference.kernels import load_kernels
from malariacube.models.conversion import Link
from malariacube.models.joint.evidence import Prevalences
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.pieces import POPULATION
from malariacube.schemas.model import ModelSettings
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import Folder, as_npy, as_npz
from malariacube.store.region import PIECE_ARRAYS, mesh_file
from malariacube.tasks.allocator import reuse_freed_memory
from malariacube.tasks.estimate.joint import JointSpec
from malariacube.tasks.memory import peak_memory

LINK = Link.logarithmic("pv")
COVARIATES = 6
DRIFT_SD = 0.5
MEMORY_YEARS = 4.0
LAST_YEAR = 2023


def write_region(folder, model, years):
    """People grow at a rate of each pixel's own, so population density is a covariate that changes."""
    pieces = model.pieces
    for name in PIECE_ARRAYS:
        folder.write(f"{name}.npy", as_npy(getattr(pieces, name)))
    layers = {name: {"0": f"{name}.npy"} for name in model.covariates}
    for name in model.covariates:
        folder.write(f"{name}.npy", as_npy(pieces.layer(name, LAST_YEAR)))
    layers[POPULATION] = {str(year): f"people_{year}.npy" for year in years}
    growth = np.random.default_rng(1).normal(0.01, 0.005, len(pieces)).astype(np.float32)
    for year in years:
        people = pieces.layer(POPULATION, LAST_YEAR) * np.exp(growth * (year - LAST_YEAR))
        folder.write(f"people_{year}.npy", as_npy(people))
    folder.write("mesh.npz", mesh_file(model.mesh))
    folder.write("units.npz", as_npz({"parent": model.tree.parent, "level": model.levels}))
    folder.write("region.json", json.dumps({"name": "synthetic", "layers": layers}).encode())


def yearly_counts(model, years):
    """Each unit's cases drift about a national decline, and range from none to thousands."""
    rng = np.random.default_rng(2)
    tree = model.tree
    correlation = np.exp(-np.abs(np.subtract.outer(years, years)) / MEMORY_YEARS)
    drift = DRIFT_SD * np.linalg.cholesky(correlation) @ rng.normal(size=(len(years), len(tree)))
    decline = -0.08 * np.arange(len(years))[:, None]
    typical = 0.02 * model.counts.cases * tree.is_finest * rng.lognormal(0, 1, len(tree))
    cases = tree.total(rng.poisson(typical * np.exp(drift + decline)).T.astype(float)).T
    return {year: Counts(**asdict(model.counts) | {"cases": row}) for year, row in zip(years, cases, strict=True)}


def synthetic_spec(folder, units, years, side):
    settings = ModelSettings()
    model = synthetic_problem(side, units, COVARIATES, settings, Link.falciparum(), countries=1).model
    write_region(folder, model, years)
    counts = yearly_counts(model, years)
    no_relapse = np.empty(0), 0.0
    region = Checkpoint("synthetic", folder)
    return JointSpec(region, LINK, years, model.covariates, counts, Prevalences.none(), no_relapse, settings, {}, None)


def measure(spec, folder):
    reuse_freed_memory()
    load_kernels()
    before = peak_memory()
    with threadpool_limits(1):
        started = time.process_time()
        record = spec.fit(Output(folder), None).fit
    return time.process_time() - started, before, peak_memory(), record


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--units", type=int, default=5570)
    parser.add_argument("--years", type=int, default=24)
    parser.add_argument("--side", type=int, default=640, help="pixels")
    options = parser.parse_args()
    years = list(range(LAST_YEAR - options.years + 1, LAST_YEAR + 1))
    with tempfile.TemporaryDirectory() as directory:
        folder = Folder(directory)
        spec = in_new_process(synthetic_spec, folder / "region", options.units, years, options.side)
        seconds, before, peak, record = in_new_process(measure, spec, folder / "fit")
    if not record.converged:
        raise SystemExit("The fit did not converge.")
    print(f"{options.units:,} units, {options.years} years, {options.side**2:,} pixels")
    print(f"{seconds:.1f} CPU s; peak {peak / 1e9:.2f} GB, of which {before / 1e9:.2f} GB before the job")
    for name, truth in {"level_1_drift_sd": DRIFT_SD, "unit_memory_years": MEMORY_YEARS}.items():
        print(f"{name}: {record.hyperparameters.get(name, np.nan):.2f}, truly {truth}")


if __name__ == "__main__":
    main()
