"""Let a worker reuse its memory from job to job, and give it back once it is much."""

import ctypes
import platform
from functools import cache

import psutil
import pyarrow as pa

_M_TRIM_THRESHOLD = -1
_M_MMAP_THRESHOLD = -3
_WORTH_RETURNING = 700_000_000  # resident bytes
_HAS_GLIBC = platform.libc_ver()[0] == "glibc"


@cache
def reuse_freed_memory() -> None:
    """Dask tells glibc to hand back every freed block at once, so each temporary array costs fresh pages."""
    if _HAS_GLIBC:
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 128 << 20)


def return_freed_memory() -> None:
    """Or each process would hold its own peak while another reaches its. Fresh pages are slow, so a little is kept."""
    if psutil.Process().memory_info().rss < _WORTH_RETURNING:
        return
    pa.default_memory_pool().release_unused()
    if _HAS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)
