"""The Prefect server and the Dask cluster: the ones configured, or private ones for this run."""

import os
import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from malariacube.readers.machine import local_workers, worker_memory
from malariacube.runtime.processes import detached, kill_tree
from malariacube.runtime.proxy import bypass_proxy_on_loopback
from malariacube.schemas.cluster import ClusterSettings
from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.schemas.sources import TOKEN_VARIABLE

if TYPE_CHECKING:
    from distributed import Client

NO_TELEMETRY = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "DO_NOT_TRACK": "1",
}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1", "PJRT_NPROC": "1"}


def quieten_prefect(console: str = "CRITICAL") -> None:
    """Call before importing Prefect. Its log still reaches the server, but not this terminal."""
    bypass_proxy_on_loopback()
    for name, value in (NO_TELEMETRY | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": console}).items():
        os.environ.setdefault(name, value)


@contextmanager
def _sidecar(
    service: str, options: list[str], environment: Callable[[str], Mapping[str, str]]
) -> Iterator[Callable[[], str]]:
    """Start a service, and give a function that waits for its address."""
    folder = tempfile.mkdtemp(prefix=f"malariacube-{service}-")
    log = Path(folder) / "log"
    command = [sys.executable, "-P", "-m", "malariacube.runtime.sidecar", str(os.getpid()), service, folder, *options]
    with log.open("w", encoding="utf-8") as errors:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": errors}
        process = subprocess.Popen(command, env=environment(folder), text=True, **streams, **detached())

    def address() -> str:
        assert process.stdout is not None
        if line := process.stdout.readline().strip():
            return line
        said = log.read_text(encoding="utf-8", errors="replace")
        raise RunError(f"The local {service} service did not start:\n{said[-3000:]}")

    with process:
        try:
            yield address
        finally:
            kill_tree(process.pid)
            process.wait()
            shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def prefect_server() -> Iterator[Callable[[], None]]:
    """Gives a function that waits until flows can run. Without `PREFECT_API_URL`, it is a private server."""
    quieten_prefect()
    if os.environ.get("PREFECT_API_URL"):
        yield require_prefect
        return
    password = f"run:{secrets.token_urlsafe()}"

    def environment(folder: str) -> dict[str, str]:
        return _server_environment(folder, password) | {"PREFECT_UI_ENABLED": "false"}

    with _sidecar("prefect", [], environment) as address, ExitStack() as stack:

        def connect() -> None:
            from prefect.settings import temporary_settings

            stack.enter_context(temporary_settings({"api.url": address(), "api.auth_string": password}))
            stack.enter_context(temporary_settings({"logging.to_api.enabled": False}))  # nobody could read it there
            stack.callback(_flush_prefect)

        yield connect


@contextmanager
def lasting_prefect_server(port: int) -> Iterator[Callable[[], str]]:
    """A server with a UI, schedules and a history that is kept.

    Gives a function that waits for it, and says how to log in.
    """
    home = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / f"malariacube/prefect-{port}"
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    login = home / "login"
    if not login.exists():
        login.touch(mode=0o600)
        login.write_text(f"admin:{secrets.token_urlsafe()}")
    password = login.read_text().strip()
    page = f"http://127.0.0.1:{port}"
    ui_settings = {
        "PREFECT_SERVER_UI_API_URL": f"{page}/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    }
    with (
        _sidecar("prefect", [str(port)], lambda _: _server_environment(str(home), password) | ui_settings) as address,
        ExitStack() as stack,
    ):

        def connect() -> str:
            from prefect.settings import temporary_settings

            url = address()
            stack.enter_context(temporary_settings({"api.url": url, "api.auth_string": password}))
            os.environ.update(PREFECT_API_URL=url, PREFECT_API_AUTH_STRING=password)  # for the flow runs' processes
            stack.callback(os.environ.pop, "PREFECT_API_URL")
            stack.callback(os.environ.pop, "PREFECT_API_AUTH_STRING")
            return f"The Prefect UI is at {page}, and its password is in {login}."

        yield connect


def _server_environment(home: str, password: str) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    inherited.pop(TOKEN_VARIABLE, None)
    private = {"PREFECT_HOME": home, "PREFECT_SERVER_API_AUTH_STRING": password}
    return inherited | NO_TELEMETRY | private | {"PREFECT_API_BLOCKS_REGISTER_ON_START": "false"}


def require_prefect() -> None:
    """Say plainly if the configured server is absent, or refuses this program."""
    import httpx
    from prefect import get_client

    where = f"Prefect server {os.environ['PREFECT_API_URL']}"
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except httpx.HTTPStatusError as error:
        cause = f"answered {error.response.status_code} {error.response.reason_phrase}"
        raise InputError(Problem(where, cause, "Check PREFECT_API_URL and PREFECT_API_AUTH_STRING")) from None
    except httpx.HTTPError as error:
        remedy = "Start it, or unset PREFECT_API_URL to use a private server"
        raise InputError(Problem(where, f"cannot be reached ({error})", remedy)) from None


def _flush_prefect() -> None:
    """Send queued logs and events while their server is still there."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=10)


@contextmanager
def dask_cluster(settings: ClusterSettings) -> Iterator[Callable[[], "Client"]]:
    """Gives a function that waits for the cluster and connects to it."""
    with ExitStack() as stack:
        if settings.scheduler:
            address = settings.scheduler.__str__
        else:
            options = [str(local_workers(settings)), str(worker_memory(settings))]
            address = stack.enter_context(_sidecar("dask", options, lambda _: os.environ | ONE_THREAD))

        def connect() -> "Client":
            import dask

            # A fit's counts can take tens of megabytes, and Dask's advice on that is nothing that a user could follow.
            stack.enter_context(dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}))
            client = stack.enter_context(_client(address(), settings))
            demand = client.submit(abs, 0, pure=False)  # an adaptive cluster starts no worker until it has a task
            try:
                client.wait_for_workers(1, timeout=settings.wait_seconds)
            except TimeoutError as error:
                waited = f"had no worker after {settings.wait_seconds:g} s"
                raise RunError(f"The scheduler {waited}. Start some, or raise `cluster.wait_seconds`.") from error
            finally:
                demand.release()
            return client

        yield connect


def _client(address: str, settings: ClusterSettings) -> "Client":
    from distributed import Client, Security

    tls = settings.tls
    security = None
    if tls:
        security = Security(
            tls_ca_file=tls.ca, tls_client_cert=tls.certificate, tls_client_key=tls.key, require_encryption=True
        )
    try:
        return Client(address, set_as_default=False, security=security)
    except (OSError, ValueError, TypeError) as error:
        remedy = "Check the address, that the scheduler runs, and for tls:// the files of `cluster.tls`"
        raise InputError(Problem(f"scheduler {address}", f"cannot be reached ({error})", remedy)) from error
