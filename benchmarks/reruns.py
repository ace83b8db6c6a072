"""CPU seconds, over all processes, of a full run, an unchanged rerun, and a rerun after one count is corrected.

python benchmarks/reruns.py RUN.toml [--region NAME]... [--set KEY=VALUE]...

The full run's stages and its longest chain are printed too.
The case table must be a plain CSV. It is copied, and the store is a temporary folder.
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd
from meter import metered_run
from world import show_costs

import malariacube


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("config")
    parser.add_argument("--region", action="append", default=[], help="correct a count here; by default nowhere")
    parser.add_argument("--set", action="append", default=[])
    given = parser.parse_args()
    source = malariacube.load_settings(given.config).cases
    assert source is not None
    cases = pd.read_csv(source.path, dtype={"unit_id": str})
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "out"
        table = Path(folder) / "cases.csv"
        options = [f"--set={assignment}" for assignment in [*given.set, f"cases.path={table}"]]

        def run(title: str, full_seconds: float | None = None) -> float:
            cases.to_csv(table, index=False)
            cost = metered_run(given.config, str(store), options)
            share = cost.cpu_seconds / (full_seconds or cost.cpu_seconds)
            stages = {name: stage for name, stage in cost.manifest.stages.items() if stage.computed}
            computed = {name: (stage.computed, round(stage.cpu_seconds)) for name, stage in stages.items()}
            print(f"{title}: {cost.cpu_seconds:.0f} s, {share:.0%}; {cost.cpu_outside_jobs:.0f} s outside the jobs")
            print(f"  (jobs, s) computed: {computed}", flush=True)
            if full_seconds is None:
                show_costs(cost)
            return cost.cpu_seconds

        full_seconds = run("full")
        run("unchanged", full_seconds)
        units = malariacube.open_release(store).boundaries
        for region in given.region:
            in_region = units[units["region"] == region]
            finest = in_region["unit_id"][in_region["level"] == in_region["level"].max()]
            cases.loc[cases.index[cases["unit_id"].isin(finest) & (cases["species"] == "pf")][0], "cases"] += 100
            run(f"one count in {region}", full_seconds)


if __name__ == "__main__":
    main()
