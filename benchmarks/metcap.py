"""The transmission model's speed: `python benchmarks/metcap.py solve`, or `brazil` once examples/brazil has run."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np

import malariacube
from malariacube.features.transmission.metcap.equilibrium import from_incidence
from malariacube.features.transmission.metcap.parameters import CENTRAL
from malariacube.features.transmission.reading import read_scenario
from malariacube.schemas.errors import Findings
from malariacube.schemas.scenario import ScenarioSettings

BRAZIL = Path(__file__).resolve().parents[1] / "examples/brazil_scenarios/scenario.toml"


def solve(patches: int = 22, years: int = 30) -> None:
    """Coupled synthetic patches with seasons and interventions, at the default tolerance."""
    rng = np.random.default_rng(1)
    blocks = [
        {
            "name": f"patch {number}",
            "population": 10 ** rng.uniform(5, 8),
            "lat": rng.uniform(-10, 30),
            "lon": rng.uniform(60, 150),
            "peak_month": rng.uniform(1, 12),
            "incidence": {"pf": 10 ** rng.uniform(-3, -0.5), "pv": 10 ** rng.uniform(-3, -0.7)},
        }
        for number in range(patches)
    ]
    plan = [{"start": 2005, "nets": 0.6, "every": 3, "village_workers": 0.2}, {"start": 2015, "primaquine": True}]
    values = {"name": "benchmark", "years": [2000, 1999 + years], "patches": blocks, "interventions": plan}
    study = read_scenario(ScenarioSettings.model_validate(values), "benchmark", Findings()).study
    member = from_incidence(study.model(CENTRAL), study.incidence, CENTRAL)[0]  # this compiles
    seconds = []
    for _ in range(5):
        started = time.process_time()
        study.project(member, study.baseline)
        seconds.append(time.process_time() - started)
    print(f"{patches} patches, both species, {years} years: {np.median(seconds):.2f} CPU seconds (median of 5)")


def brazil(out: str) -> None:
    """The whole example on two workers: both calibrations, the scenarios and the report."""
    started = time.perf_counter()
    results = malariacube.simulate(BRAZIL, out, overrides={"cluster.workers": 2})
    wall = time.perf_counter() - started
    stages = results.record["stages"]
    print(results.table("skill").round(2).to_string(index=False), *results.record["warnings"], sep="\n")
    for name, stage in stages.items():
        print(f"{name}: {stage['cpu_seconds']:.0f} CPU seconds")
    print(
        f"In all: {sum(stage['cpu_seconds'] for stage in stages.values()):.0f} CPU seconds, {wall:.0f} s of wall time"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("which", choices=["solve", "brazil"])
    parser.add_argument("--out", help="Keep Brazil's results in this empty folder.")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        solve() if arguments.which == "solve" else brazil(arguments.out or scratch)
