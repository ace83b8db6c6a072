"""A job: a function and its arguments, checkpointed under a hash of both and of the code."""

import dataclasses
import hashlib
import json
import re
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from importlib import import_module, metadata
from pathlib import Path, PurePosixPath
from types import FunctionType
from typing import Any, Generic

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, TypeAdapter
from threadpoolctl import ThreadpoolController
from typing_extensions import TypeVar

from malariacube.schemas.errors import InputError, Problem
from malariacube.store.checkpoint import WORK, Checkpoint, Output, Record, finished
from malariacube.store.folder import Folder, traffic
from malariacube.store.patience import patiently
from malariacube.tasks.allocator import return_freed_memory, reuse_freed_memory
from malariacube.tasks.memory import peak_memory

_SOURCE_ROOTS = ("", "flows", "tasks", "schemas")
"""The package's folders, which lie apart in a checkout and within one another once installed."""
_PLUMBING = {
    "dask",
    "distributed",
    "filelock",
    "fsspec",
    "httpx",
    "prefect",
    "psutil",
    "rich",
    "s3fs",
    "typer",
    "uvicorn",
}
"""The dependencies that only move work and bytes about. Any other is taken to bear on results."""
_COMPILERS = ("jaxlib", "llvmlite")
"""They make the machine code of JAX and numba."""

Result_co = TypeVar("Result_co", covariant=True, default=Any)


@dataclass(frozen=True, kw_only=True)
class Notes:
    """What a job has to tell the user. A result that has more to say derives from this."""

    warnings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Those of the warnings which say that an input may be misread."""
    counts: dict[str, int | float] = field(default_factory=dict)
    """Tallies that the run adds up over its jobs, for the manifest."""


@dataclass(frozen=True)
class Job(Generic[Result_co]):
    """`function(output, **arguments)` writes files, and returns None or a small frozen dataclass.

    The result is kept as JSON, and read back as the class that the function is annotated to return.
    It must depend on its arguments alone. Large data travel as a `Checkpoint` of an earlier job.
    """

    label: str
    """The same from run to run. Work on one region starts `region NAME, SPECIES, YEAR`, as far as that applies."""
    function: Callable[..., Result_co]
    arguments: Mapping[str, Any]
    cost: float = 1.0
    """A guess at its relative duration. The longest start first."""

    @cached_property
    def parts(self) -> dict[str, str]:
        """A hash of each thing that the output depends on, fine enough to say what has changed."""
        code = fingerprint((code_version(), self.function))
        return {"code": code} | {name: fingerprint(value) for name, value in self._split()}

    @property
    def inherited(self) -> set[str]:
        """The parts that stand for earlier jobs' outputs."""
        return {name for name, value in self._split() if _holds_checkpoint(value)}

    def _split(self) -> Iterator[tuple[str, Any]]:
        return (part for item in self.arguments.items() for part in _parts(*item))

    def checkpoint(self, store: Folder, stage: str) -> Checkpoint:
        key = fingerprint(self.parts)
        return Checkpoint(key, store / WORK / stage / key)


def _parts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Settings and records are split by field, lists of records by item, and yearly mappings by year."""
    if isinstance(value, list | tuple) and value and all(map(dataclasses.is_dataclass, value)):
        yield from ((f"{name}[{position}]", item) for position, item in enumerate(value))
        return
    if isinstance(value, BaseModel):
        inner = value.model_dump(mode="json")
    elif dataclasses.is_dataclass(value) and not isinstance(value, Checkpoint) and "." not in name:
        inner = _compared(value)
    elif isinstance(value, Mapping) and value and all(isinstance(key, int | np.integer) for key in value):
        inner = {str(key): item for key, item in value.items()}
    else:
        yield name, value
        return
    if not isinstance(value, Mapping):
        yield name, type(value).__name__
    for key, item in inner.items():
        yield from _parts(f"{name}.{key}", item)


def _holds_checkpoint(value: Any) -> bool:
    if isinstance(value, Checkpoint):
        return True
    inner = _compared(value) if dataclasses.is_dataclass(value) else value
    items = inner.values() if isinstance(inner, Mapping) else inner if isinstance(inner, list | tuple) else ()
    return any(map(_holds_checkpoint, items))


def _compared(value: Any) -> dict[str, Any]:
    return {part.name: getattr(value, part.name) for part in dataclasses.fields(value) if part.compare}


@dataclass
class Done(Generic[Result_co]):
    function: Callable[..., Result_co]
    checkpoint: Checkpoint
    record: Record
    reused: bool
    costs: dict[str, float] = field(default_factory=dict)

    @cached_property
    def result(self) -> Result_co:
        """What the function returned, read from its record, so that it is the same whether computed or reused."""
        return _adapter(self.function).validate_python(self.record.result)


@cache
def _adapter(function: Callable[..., Any]) -> TypeAdapter[Any]:
    """Between a job's result and JSON. Numbers that are not finite go as text, as JSON has none."""
    returned: Any = (function.__annotations__.get("return") or Any) | None
    return TypeAdapter(returned, config=ConfigDict(ser_json_inf_nan="strings"))


def execute(job: Job[Result_co], checkpoint: Checkpoint) -> Done[Result_co] | tuple[Problem, ...]:
    """Reuse the checkpoint or compute it. Problems with the inputs are returned, so that all are heard."""
    if job.parts["code"] != Job(job.label, job.function, {}).parts["code"]:
        remedy = "Install the same malariacube and libraries on the workers as here"
        return (Problem("the Dask workers", "run other code than this program", remedy),)
    meters_at_start = _meters()
    record = finished(checkpoint.folder)
    reused = record is not None
    if record is None:
        reuse_freed_memory()
        output = Output(checkpoint.folder)
        try:
            with _thread_pools(len(sys.modules)).limit(limits=1):  # threads would also change the last digits
                result: Any = patiently(lambda: job.function(output, **job.arguments))
        except InputError as error:
            return error.problems
        if dataclasses.is_dataclass(result):
            result = json.loads(_adapter(job.function).dump_json(result))
        record = output.finish(job.label, job.parts, result or {})
        return_freed_memory()
    costs = {name: value - meters_at_start[name] for name, value in _meters().items()}
    return Done(job.function, checkpoint, record, reused, costs | {"peak_memory": peak_memory()})


@lru_cache(maxsize=1)
def _thread_pools(modules_loaded: int) -> ThreadpoolController:
    """Finding the libraries is slow, and only an import can add one."""
    return ThreadpoolController()


def _meters() -> dict[str, float]:
    return {
        "cpu": time.process_time(),
        "wall": time.perf_counter(),
        "read": traffic.read,
        "written": traffic.written,
    }


@cache
def versions() -> dict[str, str]:
    """The version of malariacube, and of each library that can bear on a result."""
    requirements = [line for line in metadata.requires("malariacube") or () if "extra ==" not in line]
    dependencies = {re.split(r"[^\w.-]", line)[0] for line in requirements}
    libraries = sorted({*dependencies, *_COMPILERS} - _PLUMBING)
    return {name: metadata.version(name) for name in ("malariacube", *libraries)}


@cache
def code_version() -> str:
    """A hash of every file of the package, its tables and templates included, and of its libraries' versions."""
    contents = {}
    for root in _SOURCE_ROOTS:
        folder = Path(import_module(f"malariacube.{root}".rstrip(".")).__path__[0])
        for path in folder.rglob("*"):
            parts = path.relative_to(folder).parts
            if path.is_file() and not any(part == "__pycache__" or part.startswith(".") for part in parts):
                contents[PurePosixPath(root, *parts).as_posix()] = path.read_bytes()
    return fingerprint((sorted(contents.items()), versions()))


def fingerprint(value: Any) -> str:
    """A hash of a value's contents. Dataclass fields with `compare=False` are no part of it."""
    digest = hashlib.sha256()
    _feed(digest, value)
    return digest.hexdigest()[:32]


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float | slice):
        value = repr(value).encode()
    if isinstance(value, bytes):
        digest.update(len(value).to_bytes(8, "little") + value)
    elif isinstance(value, np.ndarray) and value.dtype != object:
        _feed(digest, (value.dtype.str, value.shape, value.tobytes()))
    elif isinstance(value, list | tuple | np.ndarray | range):
        digest.update(f"[{len(value)}".encode())
        for item in value:
            _feed(digest, item)
    elif isinstance(value, Mapping):
        _feed(digest, list(value.items()))
    elif isinstance(value, pd.DataFrame):
        _feed(digest, (list(value.columns), pd.util.hash_pandas_object(value, index=False).to_numpy()))
    elif isinstance(value, BaseModel):
        _feed(digest, value.model_dump_json())
    elif isinstance(value, FunctionType):
        _feed(digest, (value.__module__, value.__qualname__))
    elif dataclasses.is_dataclass(value):
        _feed(digest, (type(value).__name__, _compared(value)))
    else:
        raise TypeError(f"a job's argument cannot be a {type(value).__name__}")
