"""What PostgreSQL's image does before it runs its command: make the cluster, its user and that user's database."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import programs


def _is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


@contextmanager
def home_in(folder: Path) -> Iterator[Path]:
    """Where its data may lie. PostgreSQL refuses to run as root, and another user cannot enter `folder`."""
    if not _is_root():
        yield folder
        return
    print("As root, Prefect's database lasts only as long as the stack.")
    with tempfile.TemporaryDirectory(prefix="malariacube-postgres-") as home:
        shutil.chown(home, "nobody")
        yield Path(home)


def prepare(environment: Mapping[str, str]) -> dict[str, Any]:
    """Returns the options of `subprocess.Popen` with which the server must start."""
    data = Path(environment["PGDATA"])
    user = environment["POSTGRES_USER"]
    options: dict[str, Any] = {"cwd": data.parent} | ({"user": "nobody"} if _is_root() else {})
    if data.exists():
        return options
    password = data.with_name("postgres-password")
    password.write_text(environment["POSTGRES_PASSWORD"])
    quietly = options | {"check": True, "stdout": subprocess.DEVNULL}
    access = [f"--username={user}", f"--pwfile={password}", "--auth=scram-sha-256"]
    subprocess.run([programs.find("initdb"), data, "--encoding=UTF8", "--no-sync", *access], **quietly)
    with (data / "postgresql.conf").open("a") as settings:
        settings.write("unix_socket_directories = ''\n")
    alone = [programs.find("postgres"), "--single", "-D", data, "postgres"]
    subprocess.run(alone, input=f"CREATE DATABASE {user}\n".encode(), **quietly)
    return options
