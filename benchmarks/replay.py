"""A replay of a finished run on more workers than this machine has. It is no measurement of a real cluster.

    python benchmarks/replay.py STORE_OR_MANIFEST [--workers 8 64 256]

The run's own graph goes through the product's dispatcher and a real Dask scheduler, and each job sleeps for as long as
it took. The flow sleeps through its own stretches of work, and for as long as it took to prepare each job. So the
scheduler's and the flow's costs count, but not a slower store, nor each further worker's first reading of a region.
"""

import argparse
import time
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from distributed import Client, LocalCluster

import malariacube
from malariacube.runtime.dispatch import Dispatcher, Known, Prepared, Work
from malariacube.runtime.executor import OnDask
from malariacube.schemas.manifest import FLOW, Manifest, StepRecord


def longest_chain(steps: Sequence[StepRecord], with_flow: bool) -> Counter[str]:
    """The seconds of each stage on the longest chain of steps, which no number of workers can shorten."""
    chains: dict[int, Counter[str]] = {}
    ends: dict[int, float] = {}

    def end_of(position: int) -> float:
        if position not in ends:
            step = steps[position]
            last = max(step.after, key=end_of, default=None)
            own = Counter({step.stage: step.seconds}) + Counter({FLOW: step.flow_seconds * with_flow})
            chains[position] = (Counter() if last is None else chains[last]) + own
            ends[position] = chains[position].total()
        return ends[position]

    return chains[max(range(len(steps)), key=end_of)]


def replay(steps: Sequence[StepRecord], executor: OnDask) -> float:
    """Seconds from the flow's first step to its last."""
    dispatcher = Dispatcher()
    works: dict[int, Work] = {}

    def prepare(step: StepRecord) -> Prepared | Known:
        for needed in step.after:
            if needed in works:
                dispatcher.result(works[needed], executor)
        time.sleep(step.flow_seconds)
        return Prepared((time.sleep, (step.seconds,)), step.priority) if step.seconds else Known(None)

    began = time.perf_counter()
    declared: list[Work] = []
    for position, step in enumerate(steps):
        if step.stage != FLOW:
            works[position] = Work(step.stage, partial(prepare, step))
            declared.append(works[position])
            continue
        dispatcher.declare(declared, executor)
        declared = []
        dispatcher.wait([works[needed] for needed in step.after if needed in works], executor)
        time.sleep(step.flow_seconds)
    return time.perf_counter() - began


def replay_on(steps: Sequence[StepRecord], slots: int) -> float:
    """Up to eight workers, in this process, share the slots."""
    workers = min(slots, 8)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    sizes = {"n_workers": workers, "threads_per_worker": slots // workers, "memory_limit": 0}
    with (
        LocalCluster(processes=False, scheduler_kwargs=scheduler, **sizes, **loopback) as cluster,
        Client(cluster) as client,
    ):
        return replay(steps, OnDask(client, shares_disk=True))


def describe(manifest: Manifest) -> None:
    steps = manifest.steps
    longest = sum(max(stage.job_seconds, default=0) for stage in manifest.stages.values())
    print(f"Jobs took {sum(step.seconds for step in steps):.0f} s, and each stage's longest {longest:.1f} s together.")
    for title, with_flow in (("of jobs", False), ("with the flow's own work", True)):
        chain = longest_chain(steps, with_flow)
        parts = ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in chain.most_common() if seconds >= 0.5)
        print(f"The longest chain {title} is {chain.total():.1f} s: {parts}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", help="a store, a release or a manifest.json")
    parser.add_argument("--workers", type=int, nargs="*", default=[8, 64, 256])
    given = parser.parse_args()
    if given.run.endswith(".json"):
        manifest = Manifest.model_validate_json(Path(given.run).read_bytes())
    else:
        manifest = malariacube.open_release(given.run).manifest
    if not manifest.steps:
        raise SystemExit("That release is of an earlier format, and has no record of its graph.")
    describe(manifest)
    for slots in given.workers:
        print(f"Replay on {slots} workers: {replay_on(manifest.steps, slots):.0f} s", flush=True)


if __name__ == "__main__":
    main()
