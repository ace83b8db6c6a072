"""Laplace intervals against those of NUTS, on a coarse Madagascar and on a synthetic world of mostly zeros.

python examples/madagascar/prepare.py && python benchmarks/nuts.py
"""

import tempfile
from pathlib import Path

import numpy as np
from simulation import SETTINGS, run_here, write_world

MADAGASCAR = Path(__file__).resolve().parents[1] / "examples/madagascar/run.toml"
# Without dropped units or fine-scale noise, the two differ only in where their posterior draws come from.
SMALL = {
    "grid.resolution_arcmin": 10,
    "replicates": 1000,
    "model.mesh_nodes": 150,
    "model.drop_share": 0,
    "model.fine_scale_sd": 0,
}


def compare(name, config, store):
    releases = [run_here(config, SMALL | {"store": store, "model.sampler": sampler}) for sampler in ("laplace", "nuts")]
    laplace, nuts = (
        np.array([release.cube[f"pf_incidence_{end}"] for end in ("lower", "upper")]) for release in releases
    )
    mapped = (laplace[0] > 0) & (nuts[0] > 0)
    laplace = np.log(laplace[:, mapped])
    nuts = np.log(nuts[:, mapped])
    widths = np.quantile((laplace[1] - laplace[0]) / (nuts[1] - nuts[0]), [0.05, 0.5, 0.95]).round(2)
    shift = np.median(np.abs(laplace.mean(axis=0) - nuts.mean(axis=0)) / (nuts[1] - nuts[0]))
    print(f"{name}: Laplace width over NUTS width at 5, 50 and 95% of pixels {widths}; centres differ by {shift:.0%}")
    print(
        "  of a width. NUTS:", {key: round(value, 3) for key, value in releases[1].manifest.fits[0].diagnostics.items()}
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        compare("Madagascar", MADAGASCAR, f"{folder}/madagascar")
        write_world(Path(folder), SETTINGS["mostly zeros"], "pf", 100)
        compare("Mostly zeros", f"{folder}/run.toml", f"{folder}/zeros")
