"""Read compose.yaml and the Dockerfile, and say what each service is as a plain process on this machine.

Only three things are changed: hosts become loopback, ports become free ones, and paths become local ones.
"""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

HERE = Path(__file__).resolve().parent
HOST = "127.0.0.1"
PORTS = {"prefect": 4200, "postgres": 5432, "dask": 8786, "s3": 8333, "master": 9333, "volume": 8080, "filer": 8888}
_VARIABLE = re.compile(r"\$\{(\w+)(?::([-?])([^${}]*))?\}")


@dataclass(frozen=True)
class Service:
    command: list[str]
    environment: dict[str, str]
    healthcheck: list[str]
    published_ports: list[int]
    depends_on: list[str]
    replicas: int
    runs_once: bool


def read() -> dict[str, Any]:
    return yaml.safe_load((HERE / "compose.yaml").read_text(encoding="utf-8"))


def interpolated(text: str, variables: Mapping[str, str]) -> str:
    """Fill in `${NAME}`, `${NAME:-default}` and `${NAME:?message}` as Compose does, from the inside out."""

    def value(match: re.Match[str]) -> str:
        name, kind, fallback = match.groups()
        if kind == "?" and not variables.get(name):
            raise SystemExit(f"{name}: {fallback}")
        return variables.get(name) or fallback or ""

    while _VARIABLE.search(text):
        text = _VARIABLE.sub(value, text)
    return text


def image_environment() -> dict[str, str]:
    """What the Dockerfile's ENV sets, but for the PATH and the cache, which belong to the installation."""
    dockerfile = (HERE.parent / "Dockerfile").read_text(encoding="utf-8").replace("\\\n", " ")
    words = shlex.split(" ".join(re.findall(r"^ENV (.*)", dockerfile, re.MULTILINE)))
    settings = dict(word.split("=", 1) for word in words)
    return {name: value for name, value in settings.items() if name not in ("PATH", "NUMBA_CACHE_DIR")}


@dataclass(frozen=True)
class Machine:
    """Where the containers' ports and paths are on this machine, and the variables of `.env`."""

    ports: Mapping[str, int]
    paths: Mapping[str, Path]
    variables: Mapping[str, str]

    def local(self, value: object) -> str:
        text = re.sub(r"(?<=[/@])[a-z][\w-]*(?=:\d)|0\.0\.0\.0", HOST, str(value))
        ports = {str(PORTS[name]): str(port) for name, port in self.ports.items()}
        text = re.sub(r"\b\d{4}\b", lambda number: ports.get(number[0], number[0]), text)
        inside = "|".join(map(re.escape, self.paths))
        return re.sub(
            f"(?<![^=])(?:{inside})", lambda path: str(self.paths[path[0]]), interpolated(text, self.variables)
        )

    def service(self, name: str) -> Service:
        declared = read()["services"][name]
        from_image = image_environment() if declared["image"] == "malariacube" else {}
        entry_point = ["weed"] if "seaweedfs" in declared["image"] else []
        # A worker that is declared no host listens on every interface, which only a container makes safe.
        loopback = [f"--host={HOST}"] if declared["command"][:2] == ["dask", "worker"] else []
        return Service(
            command=[*entry_point, *map(self.local, declared["command"]), *loopback],
            environment={
                key: self.local(value) for key, value in (from_image | declared.get("environment", {})).items()
            },
            healthcheck=[self.local(word) for word in declared.get("healthcheck", {}).get("test", [])[1:]],
            published_ports=[int(self.local(ports.rpartition(":")[2])) for ports in declared.get("ports", [])],
            depends_on=list(declared.get("depends_on", [])),
            replicas=int(self.local(declared.get("deploy", {}).get("replicas", 1))),
            runs_once=declared["restart"] == "on-failure",
        )
