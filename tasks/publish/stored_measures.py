"""A release's measures, as JSON and arrays in `model/`, which rebuild all that is derived from a replicate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from malariacube.schemas.base import Block
from malariacube.schemas.errors import InputError, Problem
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.folder import Folder, as_json, as_npz
from malariacube.store.model import INDEX, region_path
from malariacube.store.release import Release
from malariacube.tasks.render.measures import Burden, Measure

_INDEX = "model/measures.json"
_ARRAYS = "model/measures.npz"
_CORE_KINDS = {"burden": Burden}

Kinds = Mapping[str, type]
"""The classes that the features store, by the names under which they store them."""


def measure_files(measures: Sequence[Measure], kinds: Kinds) -> Iterator[tuple[str, bytes]]:
    arrays: dict[str, np.ndarray] = {}
    names = {kind: name for name, kind in {**_CORE_KINDS, **kinds}.items()}

    def encode(value: Any, key: str = "") -> Any:
        if isinstance(value, np.ndarray):
            arrays[str(len(arrays))] = value
            return {"array": str(len(arrays) - 1)}
        if isinstance(value, Checkpoint):  # listed by region, and published in that region's folder
            return {"region": key}
        if isinstance(value, Mapping):
            return {"items": {name: encode(inner, name) for name, inner in value.items()}}
        if isinstance(value, list | tuple):
            return [encode(inner) for inner in value]
        if value is None or isinstance(value, str | int | float | np.generic):
            return value.item() if isinstance(value, np.generic) else value
        members = type(value).model_fields if isinstance(value, Block) else [field.name for field in fields(value)]
        return {"kind": names[type(value)], "fields": {name: encode(getattr(value, name)) for name in members}}

    yield _INDEX, as_json(encode(measures))
    yield _ARRAYS, as_npz(arrays, compress=True)


def read_measures(release: Release, kinds: Kinds) -> Sequence[Measure]:
    known = {**_CORE_KINDS, **kinds}
    root = Folder(release.url)
    arrays = root.read_npz(_ARRAYS)
    regions = [region["name"] for region in root.read_json(INDEX)["regions"]]

    def decode(value: Any) -> Any:
        match value:
            case {"array": name}:
                return arrays[name]
            case {"region": name}:
                return Checkpoint(release.id, root / region_path(regions.index(name)))
            case {"items": items}:
                return {name: decode(inner) for name, inner in items.items()}
            case {"kind": kind, "fields": members} if kind in known:
                return known[kind](**{name: decode(inner) for name, inner in members.items()})
            case {"kind": kind}:
                raise InputError(Problem(f"{release.url}/{_INDEX}", f"holds an unknown {kind}", "Upgrade malariacube"))
        return tuple(map(decode, value)) if isinstance(value, list) else value

    return decode(root.read_json(_INDEX))
