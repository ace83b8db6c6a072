"""Work on a release's files, which a run hands to its workers and keeps for the next run."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from malariacube.store.release import CUBE, Release

Arrays = dict[str, np.ndarray]
Outcome = Callable[[], Arrays]
"""Fetches what some work returned. It may be an argument of later work."""
Workshop = Callable[[Sequence[partial[Arrays]]], Sequence[Outcome]]
"""Carries out functions that depend on their keyword arguments alone."""

_AXES = tuple(f"{CUBE}/{axis}/" for axis in ("year", "lat", "lon"))
_SETTINGS = ("species", "years", "grid", "groups")


def in_this_process(works: Sequence[partial[Arrays]]) -> list[Outcome]:
    return [partial(dict, work()) for work in works]


def as_arrays(value: Any) -> Arrays:
    """For work whose result is JSON."""
    return {"json": np.frombuffer(json.dumps(value).encode(), np.uint8)}


def json_of(outcome: Outcome) -> Any:
    return json.loads(outcome()["json"].tobytes())


@dataclass(frozen=True)
class TablesOfRelease:
    """A release as the argument of work that reads only its tables, its axes and a few settings."""

    release: Release = field(compare=False)
    checksums: dict[str, str]
    settings: dict[str, Any]

    @classmethod
    def of(cls, release: Release) -> "TablesOfRelease":
        files = sorted(release.manifest.checksums.items())
        read = {name: file.sha256 for name, file in files if name.endswith(".parquet") or name.startswith(_AXES)}
        settings = {name: value for name, value in release.manifest.settings.items() if name in _SETTINGS}
        return cls(Release(release.url, release.manifest.model_copy(update={"settings": settings})), read, settings)
