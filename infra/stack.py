"""The services of compose.yaml as plain processes on loopback: S3, PostgreSQL, Prefect, Dask and `serve`."""

import argparse
import json
import os
import random
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import botocore.session
import bucket
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from malariacube.flows.services import NO_TELEMETRY, ONE_THREAD

HOST, STORE = "127.0.0.1", "s3://maps/store"
BIN = Path(sys.executable).parent
_START_SECONDS = 600
_SECRETS = ("prefect", "postgres", "admin", "writer")
_PORTS = ("prefect", "postgres", "dask", "s3", "master", "volume", "filer")


def free_ports(count: int) -> list[int]:
    """SeaweedFS also takes each port + 10000."""
    while True:
        ports = random.SystemRandom().sample(range(12000, 22000), count)
        with suppress(OSError), ExitStack() as stack:
            for port in ports + [port + 10000 for port in ports]:
                stack.enter_context(socket.create_server((HOST, port)))
            return ports


def weed_command(folder: Path, identities: Path, master: int, volume: int, filer: int, s3: int) -> list[str]:
    return [
        str(BIN / "weed"), "server", f"-dir={folder}", f"-ip={HOST}", f"-ip.bind={HOST}", "-master.telemetry=false",
        f"-master.port={master}", f"-volume.port={volume}", f"-filer.port={filer}", "-master.volumeSizeLimitMB=1024",
        "-volume.max=0", "-volume.preStopSeconds=0", "-s3", f"-s3.port={s3}", f"-s3.config={identities}",
        "-s3.port.iceberg=0", "-s3.port.lance=0",
    ]  # fmt: skip


def postgres_programs() -> Path | None:
    on_path = shutil.which("initdb")
    found = [Path(on_path).resolve()] if on_path else sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
    return found[-1].parent if found else None


@dataclass
class Stack:
    """Its data, logs, ports and generated passwords are kept in `folder`, which only its owner can read."""

    folder: Path
    processes: dict[str, subprocess.Popen] = field(default_factory=dict)
    cleanup: ExitStack = field(default_factory=ExitStack)

    def __post_init__(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self.folder.chmod(0o700)
        kept = self.folder / "stack.json"
        if not kept.exists():
            ports = dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True))
            kept.write_text(json.dumps([ports, {name: secrets.token_hex(24) for name in _SECRETS}]))
        self.ports, self.secrets = json.loads(kept.read_text())
        self.page, self.endpoint = (f"http://{HOST}:{self.ports[name]}" for name in ("prefect", "s3"))
        self.scheduler = f"tcp://{HOST}:{self.ports['dask']}"

    @property
    def environment(self) -> dict[str, str]:
        """What a command needs to work with the stack."""
        return NO_TELEMETRY | {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ACCESS_KEY_ID": "writer",
            "AWS_SECRET_ACCESS_KEY": self.secrets["writer"],
            "AWS_EC2_METADATA_DISABLED": "true",
            "PREFECT_API_URL": f"{self.page}/api",
            "PREFECT_API_AUTH_STRING": f"admin:{self.secrets['prefect']}",
            "PREFECT_HOME": str(self.folder / "prefect"),
        }

    @contextmanager
    def running(self, config: Path, workers: int, serve_options: Sequence[str] = ()) -> Iterator["Stack"]:
        lines = [f"export {name}={shlex.quote(value)}\n" for name, value in self.environment.items()]
        (self.folder / "env").write_text("".join(lines))
        with self.cleanup:
            self._start_s3()
            self._start_prefect(self._start_postgres())
            self._start_dask(workers)
            self._wait("s3", self._install_bucket)
            self._wait("prefect", lambda: urllib.request.urlopen(f"{self.page}/api/health", timeout=10))
            serve = [BIN / "malariacube", "serve", config, "--store", STORE, "--scheduler", self.scheduler]
            self._start("serve", [*serve, *serve_options])
            self._wait("serve", lambda: "Serving" in self.log("serve").read_text())
            yield self

    def log(self, name: str) -> Path:
        return self.folder / f"{name}.log"

    def require_all_alive(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise SystemExit(f"{name} has stopped:\n{self.log(name).read_text()[-2000:]}")

    def _start_s3(self) -> None:
        keys = {name: [{"accessKey": name, "secretKey": self.secrets[name]}] for name in ("admin", "writer")}
        identities = [
            {"name": "admin", "credentials": keys["admin"], "actions": ["Admin", "Read", "Write", "List"]},
            {"name": "writer", "credentials": keys["writer"]},
            {"name": "anonymous"},
        ]
        data = self.folder / "s3"
        data.mkdir(exist_ok=True)
        (self.folder / "identities.json").write_text(json.dumps({"identities": identities}))
        ports = (self.ports[name] for name in ("master", "volume", "filer", "s3"))
        self._start("s3", weed_command(data, self.folder / "identities.json", *ports), cwd=data)

    def _install_bucket(self) -> bool:
        client = botocore.session.get_session().create_client(
            "s3", "us-east-1", endpoint_url=self.endpoint, aws_access_key_id="admin",
            aws_secret_access_key=self.secrets["admin"], config=Config(retries={"max_attempts": 0}),
        )  # fmt: skip
        bucket.install(client, STORE)
        return True

    def _start_postgres(self) -> dict[str, str]:
        """Gives Prefect's setting for it."""
        if not (programs := postgres_programs()):
            print("PostgreSQL is not installed, so Prefect uses SQLite.")
            return {}
        home, options = self.folder, dict[str, Any]()
        if os.geteuid() == 0:  # PostgreSQL refuses to run as root, and another user cannot enter `folder`
            print("As root, Prefect's database lasts only as long as the stack.")
            home = Path(self.cleanup.enter_context(tempfile.TemporaryDirectory(prefix="malariacube-postgres-")))
            shutil.chown(home, "nobody")
            options = {"user": "nobody", "cwd": home}
        data, password, port = home / "postgres", home / "postgres-password", self.ports["postgres"]
        if not data.exists():
            password.write_text(self.secrets["postgres"])
            create = [programs / "initdb", data, "--username=prefect", "--auth=scram-sha-256", "--encoding=UTF8"]
            subprocess.run([*create, f"--pwfile={password}"], check=True, stdout=subprocess.DEVNULL, **options)
        self._start("postgres", [programs / "postgres", "-D", data, "-h", HOST, "-p", port, "-k", ""], **options)
        ready = [programs / "pg_isready", "--quiet", f"--host={HOST}", f"--port={port}"]
        self._wait("postgres", lambda: subprocess.run(ready, check=False).returncode == 0)
        url = f"postgresql+asyncpg://prefect:{self.secrets['postgres']}@{HOST}:{port}/postgres"
        return {"PREFECT_SERVER_DATABASE_CONNECTION_URL": url}

    def _start_prefect(self, database: dict[str, str]) -> None:
        own = {
            "PREFECT_SERVER_API_AUTH_STRING": self.environment["PREFECT_API_AUTH_STRING"],
            "PREFECT_SERVER_UI_API_URL": "/api",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.folder / "ui"),
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        }
        command = [BIN / "prefect", "server", "start", "--host", HOST, "--port", self.ports["prefect"]]
        self._start("prefect", command, own | database)

    def _start_dask(self, workers: int) -> None:
        local = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
        self._start("dask-scheduler", [BIN / "dask", "scheduler", "--port", self.ports["dask"], *local])
        options = ["--nworkers", workers, "--nthreads", 1, "--local-directory", self.folder, *local]
        memory = {f"DASK_DISTRIBUTED__WORKER__MEMORY__{action}": "False" for action in ("TARGET", "SPILL", "PAUSE")}
        self._start("dask-workers", [BIN / "dask", "worker", self.scheduler, *options], memory)

    def _start(self, name: str, command: Sequence[object], own: dict[str, str] | None = None, **options: Any) -> None:
        inherited = {key: value for key, value in os.environ.items() if not key.startswith(("AWS_", "PREFECT_"))}
        environment = inherited | ONE_THREAD | ({} if name in ("s3", "postgres") else self.environment) | (own or {})
        with self.log(name).open("w") as log:
            self.processes[name] = subprocess.Popen(
                list(map(str, command)), env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True, **options,
            )  # fmt: skip
        self.cleanup.callback(_stop, self.processes[name])

    def _wait(self, name: str, ready: Callable[[], object]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while time.monotonic() < deadline:
            self.require_all_alive()
            with suppress(OSError, BotoCoreError, ClientError):
                if ready():
                    return
            time.sleep(0.5)
        raise SystemExit(f"{name} did not start; see {self.log(name)}")


def _stop(process: subprocess.Popen) -> None:
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(15)
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options go to `malariacube serve`.")
    parser.add_argument("config", type=Path, metavar="RUN.toml")
    parser.add_argument("--folder", type=Path, default=Path(__file__).parent / ".stack", help="for data and logs")
    parser.add_argument("--workers", type=int, default=2)
    given, others = parser.parse_known_args()
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    stack = Stack(given.folder.resolve())
    with suppress(KeyboardInterrupt), stack.running(given.config.resolve(), given.workers, others):
        print(f"Prefect UI: {stack.page}\nStore: {STORE} at {stack.endpoint}")
        print(f"The UI's password (PREFECT_API_AUTH_STRING) and the keys are in {stack.folder / 'env'}.")
        print("Stop with Ctrl-C.", flush=True)
        while True:
            stack.require_all_alive()
            time.sleep(2)


if __name__ == "__main__":
    main()
