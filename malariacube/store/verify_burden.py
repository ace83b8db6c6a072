"""What a release promises of its deaths and age bins."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.errors import some
from malariacube.store.release import Release

_RATES = ("pf_incidence", "pv_incidence", "pf_mortality")


def pixel_faults(maps: Mapping[str, np.ndarray], tolerance: float) -> Iterator[str]:
    """Of one shard's variables."""
    broken = {}
    for name in (name for name in maps if name.startswith("pf_mortality") and not name.endswith("_sd")):
        if (cases := maps.get(name.replace("mortality", "incidence"))) is not None:
            broken[f"{name} exceeds the incidence"] = maps[name] > cases * (1 + tolerance)
    for name in ("population", *_RATES):
        if all(f"{name}_{age}" in maps for age in AGE_BINS):
            parts = sum(_count(maps, name, f"_{age}") for age in AGE_BINS)
            whole = _count(maps, name, "")
            broken[f"the age bins of {name} do not add up"] = np.abs(parts - whole) > tolerance * whole + 1e-12
    yield from (f"{cause} at {bad.sum()} pixels" for cause, bad in broken.items() if bad.any())


def _count(maps: Mapping[str, np.ndarray], name: str, ending: str) -> np.ndarray:
    people = maps[f"population{ending}"].astype(float)
    return people if name == "population" else people * maps[name + ending]


def table_faults(release: Release, wide: pd.DataFrame, tolerance: float) -> Iterator[str]:
    """`wide` has the unit table's values, by level, unit, year and species."""
    broken = {}
    for name in ("population", "cases", "deaths"):
        if f"{name}_under5" in wide:
            parts = wide[[f"{name}_{age}" for age in AGE_BINS]].sum(axis=1)
            broken[f"the age bins of {name} do not add up"] = (parts - wide[name]).abs() > tolerance * parts + 1e-9
    if "deaths" in wide:
        broken["deaths exceed cases"] = wide["deaths"] > wide["cases"] * (1 + tolerance)
        totals = release.table("death_totals").assign(species="pf").set_index(list(wide.index.names))
        expected = (totals["deaths"] - totals["deaths_unplaced"]).where(totals["binding"], totals["deaths_mapped"])
        met = np.isclose(wide["deaths"].reindex(totals.index), expected, rtol=tolerance, atol=1e-9)
        broken["a total of deaths is not met"] = pd.Series(~met, totals.index)
    for cause, bad in broken.items():
        if bad.any():
            yield f"{cause} for (level, unit, year, species) {some(bad.index[bad], 4)}"
