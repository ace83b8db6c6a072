"""What a release promises of each shard of its cube."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.schemas.metrics import RATE_OF
from malariacube.store.arrays import read_shard
from malariacube.store.folder import Folder
from malariacube.store.verify_metrics import pixel_faults
from malariacube.store.verify_tables import TOLERANCE


@dataclass(frozen=True)
class Inspection:
    faults: list[str]
    sums: dict[str, list[float]]
    """Yearly, of people and of each rate × people."""


def inspect_shard(cube: Folder, variables: Sequence[str], years: int, tile: tuple[int, int]) -> Inspection:
    return inspect_maps({name: read_shard(cube, name, tile, years) for name in variables}, tile)


def inspect_maps(maps: Mapping[str, np.ndarray], tile: tuple[int, int]) -> Inspection:
    """From each variable's years × rows × columns on any of the shard's pixels."""
    people = maps["population"]
    faults = []
    outside = np.isnan(people)
    sums = {"population": np.nansum(people, axis=(1, 2), dtype=float).tolist()}
    for name, values in maps.items():
        broken = {
            "is not NaN exactly outside the units": np.isfinite(values) == outside,
            "is negative": values < 0,
        }
        if f"{name}_lower" in maps:
            broken["lies outside its interval"] = (values < maps[f"{name}_lower"]) | (values > maps[f"{name}_upper"])
        if "prevalence" in name:
            broken["is above 1"] = values > 1
        faults += [
            f"{name} {cause} at {bad.sum()} pixels of shard {tile}" for cause, bad in broken.items() if bad.any()
        ]
        if name.split("_", 1)[-1] in RATE_OF.values():
            sums[name] = np.nansum(values.astype(float) * people, axis=(1, 2)).tolist()
    faults += [f"{fault} of shard {tile}" for fault in pixel_faults(maps, TOLERANCE)]
    return Inspection(faults, sums)
