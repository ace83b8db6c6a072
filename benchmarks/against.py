"""Time this checkout against an installed copy of an earlier commit, on the same inputs and in turns.

    python benchmarks/against.py COMMIT [WORK]... [--scale 0.2] [--rounds 2] [--installed FOLDER]

WORK is `world` (the default: the synthetic world), `fit` (one synthetic year of 100,000 pixels and 1,000 units),
or the path of any `run.toml` that both versions accept. Every run starts from an empty store.
"""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from meter import Cost, metered_run
from world_inputs import one_year_inputs, world_inputs

ROOT = Path(__file__).resolve().parents[1]
HERE = "this checkout"


def install(commit: str, folder: Path) -> Path:
    """The commit's own `make install`, with its own pinned libraries, in a folder that is kept for the next time."""
    revision = subprocess.check_output(["git", "rev-parse", "--verify", f"{commit}^{{commit}}"], cwd=ROOT, text=True)
    checkout = folder / revision.strip()
    if not checkout.exists():
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, checkout], check=True)
    subprocess.run(["git", "checkout", "--quiet", revision.strip()], cwd=checkout, check=True)
    subprocess.run(["make", "install", f"PYTHON={sys.executable}"], cwd=checkout, check=True)
    return checkout


def figures(cost: Cost) -> dict[str, float]:
    by_stage = {f"CPU s, {stage}": seconds for stage, seconds in cost.manifest.cpu_seconds.items()}
    return {
        "wall s": cost.wall_seconds,
        "CPU s": cost.cpu_seconds,
        "s of each stage's longest job": sum(max(s.job_seconds, default=0) for s in cost.manifest.stages.values()),
        "CPU s outside the jobs": cost.cpu_outside_jobs,
        "peak GB": cost.peak_bytes / 1e9,
        "release GB": sum(file.size for file in cost.manifest.checksums.values()) / 1e9,
    } | by_stage


def compare(config: Path, pythons: dict[str, str], rounds: int, options: list[str]) -> pd.DataFrame:
    """Each version's median over the rounds. Who goes first alternates, so that a drifting load favours neither."""
    rows = []
    for round_number in range(rounds):
        for version in list(pythons)[:: -1 if round_number % 2 else 1]:
            with tempfile.TemporaryDirectory(prefix="malariacube-against-") as store:
                rows.append({"version": version} | figures(metered_run(config, store, options, pythons[version])))
    table = pd.DataFrame(rows).groupby("version", sort=False).median().T
    return table.assign(ratio=table[HERE] / table[next(iter(pythons))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commit")
    parser.add_argument("work", nargs="*", default=["world"])
    parser.add_argument("--scale", type=float, default=1.0, help="of the synthetic world")
    parser.add_argument("--years", type=int, default=18, help="of the synthetic world")
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--installed", type=Path, help="a checkout of the commit that has its .venv already")
    parser.add_argument("--folder", type=Path, default=ROOT / "build", help="for inputs and installed commits")
    given = parser.parse_args()

    checkout = given.installed or install(given.commit, given.folder.resolve() / "against")
    pythons = {given.commit: str(checkout.resolve() / ".venv/bin/python"), HERE: sys.executable}
    generated = {
        "world": lambda: world_inputs(given.folder / "world", given.scale, given.years),
        "fit": lambda: one_year_inputs(given.folder / "one-year"),
    }
    for work in given.work:
        config = generated[work]() if work in generated else Path(work)
        table = compare(config, pythons, given.rounds, [f"--set={assignment}" for assignment in given.set])
        print(f"\n{work}\n{table.to_string(float_format='{:.2f}'.format, na_rep='')}", flush=True)


if __name__ == "__main__":
    main()
