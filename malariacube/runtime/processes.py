"""Starting and ending a process together with all that it starts, on any operating system."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from typing import Any

import psutil


def detached() -> dict[str, Any]:
    """Options of `subprocess.Popen` that keep the terminal's Ctrl-C from the child, so that its parent can end it."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def kill_tree(pid: int) -> None:
    """Kill a `detached` process, which may be this one, and its descendants."""
    if hasattr(os, "killpg"):  # a process group also holds descendants whose parents have died
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)
        return
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        descendants = root.children(recursive=True)
        # The root goes first where it can, as it would replace the workers that it sees die.
        for process in [*descendants, root] if pid == os.getpid() else [root, *descendants]:
            with suppress(psutil.Error):
                process.kill()


def wait_for_end(pid: int) -> None:
    """Return once a process has ended, however it ended and whoever its parent is."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
