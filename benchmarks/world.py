"""The whole world through the ordinary `run`: each stage's costs, its longest chain, and baselines.

    python benchmarks/world.py [--scale 0.1] [--years 18] [--set replicates=100] [--s3] [--no-baselines]

Synthetic inputs are generated once, untimed, under `--folder`, unless `--run` names a `run.toml`.
Every run starts from an empty store, which is `out` under that folder.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import psutil
from meter import metered_run
from replay import describe
from world_inputs import world_inputs


def services(stack, workers):
    """An S3 server, a scheduler and workers on loopback, each a process in a folder of its own."""
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    from support.s3 import BUCKET, S3Server

    def folder():
        return stack.enter_context(tempfile.TemporaryDirectory())

    def start(program, *arguments):
        command = [sys.executable, "-m", "dask", program, *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        process = subprocess.Popen(
            [*command, "--dashboard-address", "127.0.0.1:0"], cwd=folder(), stderr=subprocess.DEVNULL
        )
        stack.callback(process.wait)
        stack.callback(process.terminate)

    server = S3Server(folder()).start()
    stack.callback(server.stop)
    stack.callback(
        lambda: print(f"The S3 server took {sum(psutil.Process(server.process.pid).cpu_times()[:2]):.0f} CPU s.")
    )
    os.environ.update(server.environment, OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    announced = Path(folder()) / "scheduler.json"
    start("scheduler", "--port", "0", "--scheduler-file", str(announced))
    for _ in range(workers):
        start("worker", "--scheduler-file", str(announced), "--nthreads", "1", "--no-nanny")
    from distributed import Client

    with Client(scheduler_file=str(announced)) as client:
        client.wait_for_workers(workers, timeout=120)
        return f"s3://{BUCKET}/world", ["--scheduler", client.scheduler.address]


def stage_table(manifest):
    rows = {
        name: {
            "jobs": len(stage.job_seconds),
            "wall s": stage.wall_seconds,
            "CPU s": stage.cpu_seconds,
            "worker peak GB": stage.peak_memory_bytes / 1e9,
            "read GB": stage.bytes_read / 1e9,
            "written GB": stage.bytes_written / 1e9,
            "longest job s": max(stage.job_seconds, default=0),
        }
        for name, stage in manifest.stages.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index")


def show_costs(cost):
    print(stage_table(cost.manifest).to_string(float_format="{:.2f}".format))
    size = sum(file.size for file in cost.manifest.checksums.values())
    print(f"\nWall {cost.wall_seconds:.0f} s. Over all processes, CPU {cost.cpu_seconds:.0f} s", end=" ")
    print(f"and a peak of {cost.peak_bytes / 1e9:.2f} GB. The release has {size / 1e9:.2f} GB.")
    describe(cost.manifest)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the numbers of pixels and districts")
    parser.add_argument("--years", type=int, default=18)
    parser.add_argument("--run", type=Path, metavar="RUN.toml", help="in place of the synthetic world")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    parser.add_argument("--s3", action="store_true", help="use a local S3 server and separate Dask processes")
    parser.add_argument("--no-baselines", action="store_true")
    parser.add_argument("--folder", type=Path, default=Path("build/world"))
    options = parser.parse_args()

    config = options.run or world_inputs(options.folder, options.scale, options.years)
    out = options.folder.resolve() / "out"
    shutil.rmtree(out, ignore_errors=True)
    with ExitStack() as stack:
        local = str(out), ["--set", f"cluster.workers={options.workers}"]
        store, where = services(stack, options.workers) if options.s3 else local
        cost = metered_run(config, store, where + [f"--set={assignment}" for assignment in options.set])
    show_costs(cost)
    if not options.no_baselines:
        import kernels

        print()
        kernels.main()


if __name__ == "__main__":
    main()
