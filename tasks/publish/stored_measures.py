"""A release's measures, as JSON and arrays in `model/`, so that any replicate's ages and deaths can be rebuilt."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from malariacube.features.ages.measure import AgeBins
from malariacube.features.ages.model import AgeSplit
from malariacube.features.classes.endemicity import Endemicity
from malariacube.features.classes.jobs import Classifier, ClassIncidence
from malariacube.features.deaths.measure import Deaths
from malariacube.features.severe.measures import PrevalenceLevels, SevereIncidence
from malariacube.features.severe.model import ResponseCurves
from malariacube.schemas.base import Block
from malariacube.schemas.classes import EndemicitySettings
from malariacube.schemas.errors import InputError, Problem
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.folder import Folder, as_json, as_npz
from malariacube.store.model import INDEX, region_path
from malariacube.store.release import Release
from malariacube.tasks.render.measures import Burden, Measure

_INDEX = "model/measures.json"
_ARRAYS = "model/measures.npz"
_KINDS: dict[str, Any] = {
    "burden": Burden,
    "age_bins": AgeBins,
    "age_split": AgeSplit,
    "endemicity": Endemicity,
    "endemicity_settings": EndemicitySettings,
    "deaths": Deaths,
    "prevalence_levels": PrevalenceLevels,
    "severe_incidence": SevereIncidence,
    "response_curves": ResponseCurves,
    "class_incidence": ClassIncidence,
    "classifier": Classifier,
}
"""All that a release may name. These names and their fields are part of the stored format."""


def measure_files(measures: Sequence[Measure]) -> Iterator[tuple[str, bytes]]:
    arrays: dict[str, np.ndarray] = {}
    names = {kind: name for name, kind in _KINDS.items()}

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


def read_measures(release: Release) -> Sequence[Measure]:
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
            case {"kind": kind, "fields": members} if kind in _KINDS:
                return _KINDS[kind](**{name: decode(inner) for name, inner in members.items()})
            case {"kind": kind}:
                raise InputError(Problem(f"{release.url}/{_INDEX}", f"holds an unknown {kind}", "Upgrade malariacube"))
        return tuple(map(decode, value)) if isinstance(value, list) else value

    return decode(root.read_json(_INDEX))
