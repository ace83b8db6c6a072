"""A service that lives no longer than the program that started it: `python -m … PARENT_PID SERVICE FOLDER OPTION…`.

It prints its address, then serves until that program has ended, even if it was killed. Being a program of
its own, it never imports a user's script again, as `multiprocessing` would.
"""

import gc
import os
import shutil
import socket
import sys
import threading
from importlib import metadata
from pathlib import Path

from malariacube.runtime.processes import kill_tree, wait_for_end
from malariacube.store.cache import cache_folder

LOOPBACK = "127.0.0.1"
_WARM = "malariacube.tasks.warm"
_ROUTES_OF_A_RUN = ("", "/admin", "/csrf-token", "/events", "/flows", "/flow_runs")


def _end_with_parent(parent: int, folder: str) -> None:
    wait_for_end(parent)
    shutil.rmtree(folder, ignore_errors=True)
    kill_tree(os.getpid())


def _announce(address: str) -> None:
    os.write(1, f"{address}\n".encode())
    os.dup2(2, 1)


def _serve_prefect(folder: str, port: str = "0") -> None:
    """With a port, a whole server; without, only the API that one run needs.

    Migrating an empty database is most of the start-up, so a migrated one is kept to copy.
    """
    import uvicorn

    private = port == "0"
    try:
        listener = socket.create_server((LOOPBACK, int(port)))
    except OSError as error:
        sys.exit(f"Port {port} cannot be used: {error.strerror}. Choose another with --port.")
    database = Path(os.environ["PREFECT_HOME"]) / "prefect.db"
    template = cache_folder() / f"prefect-{metadata.version('prefect')}.db"
    if copied := template.exists() and not database.exists():
        shutil.copyfile(template, database)
    os.environ["PREFECT_SERVER_DATABASE_MIGRATE_ON_START"] = str(not copied)
    from prefect.server.api import server as api

    if private:
        # A route is built when a request is first held against it, so those that a run calls go first.
        api.API_ROUTERS = tuple(sorted(api.API_ROUTERS, key=lambda router: router.prefix not in _ROUTES_OF_A_RUN))  # type: ignore[assignment]

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if private and not copied:
                _keep(database, template)
            _announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}/api")

    app = api.create_app(ephemeral=private, webserver_only=private)
    Server(uvicorn.Config(app, log_level="error", timeout_keep_alive=600)).run([listener])


def _keep(database: Path, template: Path) -> None:
    import sqlite3
    from contextlib import closing, suppress

    with suppress(OSError, sqlite3.Error), closing(sqlite3.connect(database)) as connection:
        template.parent.mkdir(parents=True, exist_ok=True)
        partial = template.with_suffix(f".{os.getpid()}")
        connection.execute("VACUUM INTO ?", [str(partial)])
        partial.replace(template)


def _start_fork_server() -> None:
    """Workers fork from one process that has imported the models, which saves each of them seconds and memory.

    It starts first, so that it imports them while this process imports Dask.
    """
    from multiprocessing import forkserver

    os.environ["PYTHONHASHSEED"] = "6640"  # as Dask would set it
    forkserver.set_forkserver_preload([_WARM])
    forkserver.ensure_running()


def _serve_dask(folder: str, workers: str, memory: str) -> None:
    import logging

    forks = hasattr(os, "fork") and sys.platform == "linux"  # macOS's system libraries are not safe to fork
    if forks:
        _start_fork_server()
    import dask
    import distributed.utils
    from distributed import LocalCluster

    # With the default timeout, a cluster whose workers die repeatedly retires them all and hangs.
    dask.config.set({"distributed.deploy.lost-worker-timeout": "1h", "distributed.worker.profile.enabled": False})
    # A job's memory is not Dask's to spill, so a worker paused for want of memory would never resume.
    dask.config.set({f"distributed.worker.memory.{action}": False for action in ("target", "spill", "pause")})
    # An idle worker would otherwise wake fifty times a second.
    dask.config.set({"distributed.admin.tick.interval": "500ms", "distributed.admin.system-monitor.interval": "5s"})
    dask.config.set({"distributed.worker.memory.monitor-interval": "500ms"})
    dask.config.set({"distributed.scheduler.active-memory-manager.start": False})  # results are few, and small
    if forks:
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
        distributed.utils._forkserver_preload_set = True  # or it would import pandas here, to learn that it can
    cluster = LocalCluster(
        n_workers=int(workers),
        threads_per_worker=1,
        memory_limit=int(memory),
        host=LOOPBACK,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        local_directory=folder,
        silence_logs=logging.ERROR,
    )
    _announce(cluster.scheduler_address)
    threading.Event().wait()


if __name__ == "__main__":
    gc.set_threshold(100_000)  # importing a server makes a great many objects, and no garbage
    parent_pid, service, scratch, *options = sys.argv[1:]
    threading.Thread(target=_end_with_parent, args=[int(parent_pid), scratch], daemon=True).start()
    services: dict = {"prefect": _serve_prefect, "dask": _serve_dask}
    services[service](scratch, *options)
