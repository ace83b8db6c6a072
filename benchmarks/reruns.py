"""CPU seconds, over all processes, of a full run, an unchanged rerun, and a rerun after one count is corrected.

python benchmarks/reruns.py RUN.toml [--region NAME]... [--set KEY=VALUE]...

The case table must be a plain CSV. It is copied, and the store is a temporary folder.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

import malariacube


def cpu_seconds(command: list[str]) -> float:
    """The services are killed, not waited for, so their times are sampled while they live."""
    spent: dict[int, float] = {}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                for own in [parent := psutil.Process(process.pid), *parent.children(recursive=True)]:
                    spent[own.pid] = sum(own.cpu_times()[:2])
            time.sleep(0.25)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed")
    return sum(spent.values())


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
        store, table = Path(folder) / "out", Path(folder) / "cases.csv"
        command = [sys.executable, "-P", "-m", "malariacube", "run", given.config, f"--store={store}"]
        command += [f"--set={assignment}" for assignment in [*given.set, f"cases.path={table}"]]

        def run(title: str, full: float | None = None) -> float:
            cases.to_csv(table, index=False)
            spent, stages = cpu_seconds(command), malariacube.open_release(store).manifest.stages
            computed = {name: (own.computed, round(own.cpu_seconds)) for name, own in stages.items() if own.computed}
            print(f"{title}: {spent:.0f} s, {spent / (full or spent):.0%}; (jobs, s) computed: {computed}", flush=True)
            return spent

        full = run("full")
        run("unchanged", full)
        units = malariacube.open_release(store).boundaries
        for region in given.region:
            own = units[units["region"] == region]
            finest = own["unit_id"][own["level"] == own["level"].max()]
            cases.loc[cases.index[cases["unit_id"].isin(finest) & (cases["species"] == "pf")][0], "cases"] += 100
            run(f"one count in {region}", full)


if __name__ == "__main__":
    main()
