"""What deaths add to a run's CPU time, by each model.

    python benchmarks/deaths.py RUN.toml [--models totals ensemble sites] [--set KEY=VALUE]...

Each run starts from an empty store, in this process. Without a cluster or a Prefect server to
start, the base is as small as it can be. The tables of deaths are synthetic.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from malariacube.flows.inputs import read_inputs
from malariacube.flows.release import release as release_flow
from malariacube.readers.boundaries.units import read_units
from malariacube.readers.settings import load_settings, parse_overrides
from malariacube.runtime.run import Run
from malariacube.schemas.errors import Findings
from malariacube.schemas.settings import RunSettings
from malariacube.store.folder import Folder


def deaths_blocks(settings: RunSettings, folder: Path) -> dict[str, dict]:
    rng = np.random.default_rng(0)
    top = pd.DataFrame(read_units(settings, Findings()).table.query("parent < 0")[["unit_id", "level"]])

    def table(name: str, rows: pd.DataFrame, **ranges: tuple[float, float]) -> str:
        drawn = {column: rng.uniform(*limits, len(rows)) for column, limits in ranges.items()}
        rows.assign(**drawn).to_csv(folder / f"{name}.csv", index=False)
        return str(folder / f"{name}.csv")

    access = dict.fromkeys(("education", "drug_access", "health_access"), (0.1, 0.9))
    mortality = {"all_cause_mortality": (0.005, 0.02)}
    countries = pd.DataFrame([(k, year) for k in range(70) for year in range(2010, 2021)], columns=["unit_id", "year"])
    number = np.arange(300)
    studies = pd.DataFrame({"site_id": number, "country_id": number // 20, "year": 2010, "mortality": 0.01})
    studies["age"] = np.take(["under5", "5to14", "15plus"], number % 3)
    covariates = {name: file.path for name, file in settings.covariates.items()}
    findings = {"deaths_all": (50, 2000), "cause_fraction": (0.05, 0.3), "untreated_incidence": (0.1, 0.5)}

    totals = table("totals", top.merge(pd.DataFrame({"year": settings.all_years}), how="cross"), deaths=(0, 5))
    raked = {"totals": totals, "unplaced": "list"}
    described = raked | {"conditions": table("conditions", top, treatment=(0.2, 0.6), **access, **mortality)}
    training = table("training", countries, population=(1e7, 2e7), cases=(1e5, 2e6), deaths=(100, 4000), **access)
    sites = table("sites", studies, **findings, **mortality, **dict.fromkeys(covariates, (-2, 2)))
    return {
        "totals": raked,
        "ensemble": described | {"training": training},
        "sites": described | {"sites": sites, "covariates": covariates},
    }


def cpu_seconds(settings: RunSettings, deaths: dict | None) -> tuple[float, dict[str, float]]:
    with tempfile.TemporaryDirectory() as store:
        run = Run(Folder(store))
        started = time.process_time()
        inputs = read_inputs(load_settings(settings, {"deaths": deaths, "store": store}), run.findings)
        run.findings.stop_on_problems()
        stages = release_flow(run, inputs).manifest.cpu_seconds
        return time.process_time() - started, stages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("config")
    parser.add_argument("--models", nargs="+", default=["totals", "ensemble", "sites"])
    parser.add_argument("--set", action="append", default=[])
    parser.add_argument("--repeats", type=int, default=2, help="the least time counts, so warming up does not")
    arguments = parser.parse_args()
    settings = load_settings(arguments.config, parse_overrides(arguments.set))
    with tempfile.TemporaryDirectory() as folder:
        blocks = deaths_blocks(settings, Path(folder))
        runs = {"no deaths": None} | {name: blocks[name] for name in arguments.models}
        rounds = [
            {name: cpu_seconds(settings, block) for name, block in runs.items()} for _ in range(arguments.repeats)
        ]
    best = {name: min((timings[name] for timings in rounds), key=lambda found: found[0]) for name in runs}
    for name, (seconds, stages) in best.items():
        of_deaths = sum(value for stage, value in stages.items() if stage.startswith("death"))
        added = seconds / best["no deaths"][0] - 1
        parts = f"render {stages['render']:.1f}, deaths' stages {of_deaths:.1f}"
        print(f"{name:10} {seconds:7.1f} CPU s  {added:+5.0%}  ({parts})")


if __name__ == "__main__":
    main()
