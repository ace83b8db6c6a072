"""The Prefect server and the Dask cluster: the ones configured, or private ones for this run."""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.schemas.settings import ClusterSettings

if TYPE_CHECKING:
    from distributed import Client

NO_TELEMETRY = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "DO_NOT_TRACK": "1",
}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "PJRT_NPROC": "1"}
_MOST_LOCAL_WORKERS = 8


def quieten_prefect() -> None:
    """Call before importing Prefect. Its log still reaches the server, but not this terminal."""
    for name, value in (NO_TELEMETRY | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL"}).items():
        os.environ.setdefault(name, value)


@contextmanager
def _sidecar(
    service: str, options: list[str], environment: Callable[[str], Mapping[str, str]]
) -> Iterator[Callable[[], str]]:
    """Start a service, and give a function that waits for its address."""
    folder = tempfile.mkdtemp(prefix=f"malariacube-{service}-")
    log = Path(folder) / "log"
    with log.open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "malariacube.flows.sidecar", service, folder, *options],
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=errors, text=True,
            env=environment(folder), start_new_session=True,
        )  # fmt: skip

    def address() -> str:
        assert process.stdout is not None
        if line := process.stdout.readline().strip():
            return line
        raise RunError(f"The local {service} service did not start:\n{log.read_text()[-3000:]}")

    with process:
        try:
            yield address
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def prefect_server() -> Iterator[Callable[[], None]]:
    """Gives a function that waits until flows can run. Without `PREFECT_API_URL`, it is a private server."""
    quieten_prefect()
    if os.environ.get("PREFECT_API_URL"):
        yield lambda: None
        return
    password = f"run:{secrets.token_urlsafe()}"

    def environment(folder: str) -> dict[str, str]:
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
        own = {
            "PREFECT_HOME": folder,
            "PREFECT_SERVER_API_AUTH_STRING": password,
            "PREFECT_UI_ENABLED": "false",
        }
        return inherited | NO_TELEMETRY | own | {"PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}

    with _sidecar("prefect", [], environment) as address, ExitStack() as stack:

        def connect() -> None:
            from prefect.settings import temporary_settings

            stack.enter_context(temporary_settings({"api.url": address(), "api.auth_string": password}))
            stack.callback(_flush_prefect)

        yield connect


def _flush_prefect() -> None:
    """Send queued logs and events while their server is still there."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=10)


@contextmanager
def dask_cluster(settings: ClusterSettings) -> Iterator[Callable[[], "Client"]]:
    """Gives a function that waits for the cluster and connects to it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ExitStack() as stack:
        if settings.scheduler:
            address = settings.scheduler.__str__
        else:
            workers = str(settings.workers or min(cores, _MOST_LOCAL_WORKERS))
            address = stack.enter_context(_sidecar("dask", [workers], lambda _: os.environ | ONE_THREAD))

        def connect() -> "Client":
            from distributed import Client

            where = address()
            try:
                return stack.enter_context(Client(where, set_as_default=False))
            except (OSError, ValueError) as error:
                remedy = "Check the address, and that the scheduler runs"
                raise InputError(Problem(f"scheduler {where}", f"cannot be reached ({error})", remedy)) from error

        yield connect
