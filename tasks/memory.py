"""How much memory this process has needed, on any operating system."""

import sys

import psutil


def peak_memory() -> int:
    """The most bytes that have been resident at once."""
    try:
        import resource
    except ImportError:  # Windows, where psutil knows the peak
        memory = psutil.Process().memory_info()
        return getattr(memory, "peak_wset", memory.rss)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
