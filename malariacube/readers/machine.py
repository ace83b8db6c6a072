"""The cores and memory that this process may use, which in a container or a batch job are not the host's."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

from malariacube.schemas.cluster import ClusterSettings

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_MOST_LOCAL_WORKERS = 8
_LEAST_WORKER_BYTES = 1_000_000_000


def local_workers(cluster: ClusterSettings) -> int:
    """How many workers a cluster on this machine has: as many as asked, or else as its cores and memory can hold."""
    with_memory = usable_memory() // (cluster.worker_memory or _LEAST_WORKER_BYTES)
    return cluster.workers or max(1, min(usable_cores(), with_memory, _MOST_LOCAL_WORKERS))


def worker_memory(cluster: ClusterSettings) -> int | None:
    """Each worker's bytes, or None for a running cluster whose workers the settings do not describe."""
    if cluster.worker_memory or cluster.scheduler:
        return cluster.worker_memory
    return usable_memory() // local_workers(cluster)


def usable_memory() -> int:
    """Bytes: the host's, or the lowest limit of any control group that holds this process."""
    limits = [psutil.virtual_memory().total]
    for group in _control_groups("memory"):
        limits += _numbers_in(group / "memory.max") + _numbers_in(group / "memory.limit_in_bytes")
    return min(limits)


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if a control group rations their time."""
    process = psutil.Process()
    limits = [len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count() or 1]
    for group in _control_groups("cpu"):
        version_1 = _numbers_in(group / "cpu.cfs_quota_us") + _numbers_in(group / "cpu.cfs_period_us")
        match _numbers_in(group / "cpu.max") or version_1:
            case [quota, period]:
                limits.append(math.ceil(quota / period))
    return min(limits)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folder of this process's group and those above it, in both versions of Linux's control groups."""
    for membership in _text_of(_MEMBERSHIPS).splitlines():
        _, controllers, path = membership.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = PurePosixPath(path.lstrip("/"))
            yield from (_CONTROL_GROUPS / controllers / folder for folder in (group, *group.parents))


def _numbers_in(file: Path) -> list[int]:
    """The absence of a limit, which is written `max` or `-1`, gives no number."""
    return [int(word) for word in _text_of(file).split() if word.isdecimal()]


def _text_of(file: Path) -> str:
    try:
        return file.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""
