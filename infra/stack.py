"""The services of compose.yaml, with its own commands and environment, as plain processes on loopback."""

import argparse
import json
import os
import random
import secrets
import shlex
import signal
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import compose
import postgres
import programs
import psutil
from compose import HOST, Machine, Service

from malariacube.runtime.processes import detached, kill_tree
from malariacube.runtime.proxy import bypass_proxy_on_loopback

STORE = "s3://maps/store"
_START_SECONDS = 600
_STOP_SECONDS = 10
_SECRETS = {
    "prefect": "PREFECT_PASSWORD",
    "postgres": "POSTGRES_PASSWORD",
    "admin": "S3_ADMIN_SECRET",
    "writer": "S3_WRITER_SECRET",
    "reader": "S3_READER_SECRET",
}


def free_ports(count: int) -> list[int]:
    """SeaweedFS also takes each port + 10000."""
    while True:
        ports = random.SystemRandom().sample(range(12000, 22000), count)
        with suppress(OSError), ExitStack() as stack:
            for port in ports + [port + 10000 for port in ports]:
                stack.enter_context(socket.create_server((HOST, port)))
            return ports


def runnable(command: Sequence[str]) -> list[str]:
    if not (program := programs.find(command[0])):
        raise SystemExit(programs.missing(command[0]))
    if command[0] == "weed":  # a version older than the image's has no Lance service to switch off
        usage = subprocess.run([program, "server", "-h"], capture_output=True, text=True, check=False)
        if "s3.port.lance" not in usage.stdout + usage.stderr:
            command = [word for word in command if not word.startswith("-s3.port.lance")]
    return [str(program), *command[1:]]


def s3_command(data: Path, identities: Path, ports: Sequence[int]) -> list[str]:
    """The S3 server alone, with the ports of its master, volume server, filer and S3 gateway."""
    named_ports = dict(zip(("master", "volume", "filer", "s3"), ports, strict=True))
    return runnable(Machine(named_ports, {"/data": data, "/etc/identities.json": identities}, {}).service("s3").command)


class Stack:
    """Its data, logs, ports and generated passwords are kept in `folder`, which only its owner can read."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.services: dict[str, Service] = {}
        self.processes: dict[str, list[subprocess.Popen]] = {}
        self._lock = threading.RLock()
        (folder / "s3").mkdir(parents=True, exist_ok=True)
        folder.chmod(0o700)
        kept = folder / "stack.json"
        ports, passwords = json.loads(kept.read_text()) if kept.exists() else ({}, {})
        self.ports = dict(zip(compose.PORTS, free_ports(len(compose.PORTS)), strict=True)) | ports
        self.secrets = {name: secrets.token_hex(24) for name in _SECRETS} | passwords
        kept.write_text(json.dumps([self.ports, self.secrets]))
        self.page, self.endpoint = (f"http://{HOST}:{self.ports[name]}" for name in ("prefect", "s3"))
        self.scheduler = f"tcp://{HOST}:{self.ports['dask']}"

    @property
    def environment(self) -> dict[str, str]:
        """What a command needs to work with the stack."""
        variables = self.services["worker"].environment
        names = [name for name in variables if name.startswith(("AWS_", "PREFECT_", "MALARIACUBE"))]
        return {name: variables[name] for name in names} | {"PREFECT_HOME": str(self.folder / "prefect")}

    @contextmanager
    def running(
        self, config: Path, variables: Mapping[str, str] | None = None, serve_options: Sequence[str] = ()
    ) -> Iterator["Stack"]:
        """`variables` are those of `.env`, such as WORKERS and CRON. The passwords are filled in."""
        bypass_proxy_on_loopback()
        with postgres.home_in(self.folder) as database_home, ExitStack() as cleanup:
            self._configure(config, database_home, variables or {})
            self.services["worker"].command.extend(serve_options)
            cleanup.callback(self._stop_all)
            for name in sorted(self.services, key=lambda name: len(self.services[name].depends_on)):
                for needed in filter(self.services.get, self.services[name].depends_on):
                    self.wait_until_ready(needed)
                self.start(name)
            self._wait("worker", lambda: "Serving" in self.log("worker").read_text())
            threading.Thread(target=self._restart_what_ends, daemon=True).start()
            yield self

    def _configure(self, config: Path, database_home: Path, variables: Mapping[str, str]) -> None:
        paths = {
            "/project/run.toml": config,
            "/opt/infra": compose.HERE,
            "/home/malariacube": self.folder,
            "/data": self.folder / "s3",
            "/etc/identities.json": self.folder / "identities.json",
            "/var/lib/postgresql/data": database_home / "postgres",
        }
        passwords = {variable: self.secrets[name] for name, variable in _SECRETS.items()}
        machine = Machine(self.ports, paths, {"PUBLIC_ENDPOINT": self.endpoint, **passwords, **variables})
        document = compose.read()
        self.services = {name: machine.service(name) for name in document["services"]}
        if not programs.find("postgres"):
            print("PostgreSQL is not installed, so Prefect uses SQLite.")
            del (
                self.services["postgres"],
                self.services["prefect"].environment["PREFECT_SERVER_DATABASE_CONNECTION_URL"],
            )
        identities = compose.interpolated(document["configs"]["identities"]["content"], machine.variables)
        paths["/etc/identities.json"].write_text(identities)
        exports = [f"export {name}={shlex.quote(value)}\n" for name, value in self.environment.items()]
        (self.folder / "env").write_text("".join(exports))
        for name in self.services:
            self.log(name).write_text("")

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def start(self, name: str) -> None:
        with self._lock:
            self.processes[name] = [self._launch(name) for _ in range(self.services[name].replicas)]

    def stop(self, name: str, *, kill: bool = False) -> None:
        """As `docker compose stop`, or with `kill` as a power cut. It stays stopped until it is started."""
        with self._lock:
            for process in self.processes.pop(name, []):
                _end(process, 0 if kill else _STOP_SECONDS)

    def _stop_all(self) -> None:
        with self._lock:
            for name in reversed(self.services):
                self.stop(name)

    def _launch(self, name: str) -> subprocess.Popen:
        service = self.services[name]
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("AWS_", "PREFECT_", "PG"))}
        environment = inherited | {"PREFECT_HOME": str(self.folder / "prefect")} | service.environment
        options = postgres.prepare(environment) if name == "postgres" else {"cwd": self.folder}
        with self.log(name).open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            return subprocess.Popen(runnable(service.command), env=environment, **streams, **options, **detached())

    def _restart_what_ends(self) -> None:
        """Compose's `restart: unless-stopped`."""
        while self.processes:
            with self._lock:
                for name, replicas in self.processes.items():
                    for position, process in enumerate(replicas):
                        if process.poll() is not None and not self.services[name].runs_once:
                            print(f"{name} has stopped, and is started again; see {self.log(name)}", flush=True)
                            kill_tree(process.pid)
                            replicas[position] = self._launch(name)
            time.sleep(2)

    def wait_until_ready(self, name: str) -> None:
        service = self.services[name]

        def ready() -> bool:
            if service.runs_once:
                if (code := self.processes[name][0].poll()) not in (0, None):
                    self.start(name)
                return code == 0
            for port in service.published_ports:
                socket.create_connection((HOST, port)).close()
            check = service.healthcheck
            return not check or subprocess.run(runnable(check), capture_output=True, check=False).returncode == 0

        self._wait(name, ready)

    def _wait(self, name: str, ready: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            with suppress(OSError):
                if ready():
                    return
            if not self.services[name].runs_once and self.processes[name][0].poll() is not None:
                break
            time.sleep(0.5)
        raise SystemExit(f"{name} did not start:\n{self.log(name).read_text()[-2000:]}")


def _end(process: subprocess.Popen, grace_seconds: float) -> None:
    """As with a container, nothing that the process started outlives it, even in a session of its own."""
    descendants = []
    with suppress(psutil.NoSuchProcess):
        descendants = psutil.Process(process.pid).children(recursive=True)
    if grace_seconds:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace_seconds)
    kill_tree(process.pid)
    for descendant in descendants:
        with suppress(psutil.NoSuchProcess):
            descendant.kill()
    process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `malariacube serve`.")
    parser.add_argument("config", type=Path, metavar="RUN.toml")
    parser.add_argument("--folder", type=Path, default=compose.HERE / ".stack", help="for data and logs")
    parser.add_argument("--workers", type=int, default=2)
    arguments, serve_options = parser.parse_known_args()
    for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):
        signal.signal(getattr(signal, name), signal.default_int_handler)
    stack = Stack(arguments.folder.resolve())
    variables = {"WORKERS": str(arguments.workers)}
    with suppress(KeyboardInterrupt), stack.running(arguments.config.resolve(), variables, serve_options):
        print(f"Prefect UI: {stack.page}\nStore: {STORE} at {stack.endpoint}")
        print(f"The UI's password (PREFECT_API_AUTH_STRING) and the keys are in {stack.folder / 'env'}.")
        print("Stop with Ctrl-C.", flush=True)
        while True:
            time.sleep(60)


if __name__ == "__main__":
    main()
