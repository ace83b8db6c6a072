"""What one `malariacube run` costs, over all the processes that it starts."""

import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

import malariacube
from malariacube.schemas.manifest import Manifest


@dataclass(frozen=True)
class Cost:
    wall_seconds: float
    cpu_seconds: float
    peak_bytes: int
    manifest: Manifest

    @property
    def cpu_outside_jobs(self) -> float:
        return self.cpu_seconds - sum(self.manifest.cpu_seconds.values())


class Meter:
    """Samples the processes that this one has started. Services are killed, so their times are never reported."""

    def __init__(self) -> None:
        self.cpu_by_process: dict[int, float] = {}
        self.peak_bytes = self._counted_twice = 0
        self._next_full_count = 0.0
        self.sample()
        self._cpu_before = sum(self.cpu_by_process.values())

    @property
    def cpu_seconds(self) -> float:
        return sum(self.cpu_by_process.values()) - self._cpu_before

    def sample(self) -> None:
        """Finding the pages that processes share would take much of a core, so it is done only every few seconds."""
        processes = psutil.Process().children(recursive=True)
        resident = 0
        shared_once = 0
        for process in processes:
            with suppress(psutil.Error):
                self.cpu_by_process[process.pid] = sum(process.cpu_times()[:2])
                resident += process.memory_info().rss
        if time.monotonic() > self._next_full_count:
            for process in processes:
                with suppress(psutil.Error):
                    memory = process.memory_full_info()
                    shared_once += getattr(memory, "pss", memory.rss)
            self._counted_twice = resident - shared_once
            self._next_full_count = time.monotonic() + 3
        self.peak_bytes = max(self.peak_bytes, resident - self._counted_twice)


def metered_run(config: Path | str, store: str, options: Sequence[str] = (), python: str = sys.executable) -> Cost:
    command = [python, "-P", "-m", "malariacube", "run", str(config), f"--store={store}", *options]
    meter = Meter()
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            meter.sample()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
    wall_seconds = time.perf_counter() - started
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed.")
    return Cost(wall_seconds, meter.cpu_seconds, meter.peak_bytes, malariacube.open_release(store).manifest)
