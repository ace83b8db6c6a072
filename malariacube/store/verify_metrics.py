"""What the table of metrics promises: that age bins add up, that one rate stays under another, and totals are met."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.errors import some
from malariacube.schemas.metrics import METRICS, RATE_OF
from malariacube.store.release import Release


def pixel_faults(maps: Mapping[str, np.ndarray], tolerance: float) -> Iterator[str]:
    """Of one shard's variables."""
    broken = {}
    for rate in RATE_OF.values():
        if limit := METRICS[rate].at_most:
            for name in (name for name in maps if f"_{rate}" in name and not name.endswith("_sd")):
                if (highest := maps.get(name.replace(rate, limit))) is not None:
                    broken[f"{name} exceeds the {limit}"] = maps[name] > highest * (1 + tolerance)
    for name in ("population", *(f"{species}_{rate}" for rate in RATE_OF.values() for species in SPECIES_NAMES)):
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
    for name in ("population", *RATE_OF):
        if f"{name}_under5" in wide:
            parts = wide[[f"{name}_{age}" for age in AGE_BINS]].sum(axis=1)
            broken[f"the age bins of {name} do not add up"] = (parts - wide[name]).abs() > tolerance * parts + 1e-9
    for count in wide.columns.intersection(list(RATE_OF)):
        rate = METRICS[RATE_OF[count]]
        if rate.at_most:
            limit = METRICS[rate.at_most].count
            broken[f"{count} exceed {limit}"] = wide[count] > wide[limit] * (1 + tolerance)
        if rate.totals_table:
            totals = release.table(rate.totals_table).assign(species="pf").set_index(list(wide.index.names))
            expected = (totals[count] - totals[f"{count}_unplaced"]).where(totals["binding"], totals[f"{count}_mapped"])
            met = np.isclose(wide[count].reindex(totals.index), expected, rtol=tolerance, atol=1e-9)
            broken[f"a total of {count} is not met"] = pd.Series(~met, totals.index)
    for cause, bad in broken.items():
        if bad.any():
            yield f"{cause} for (level, unit, year, species) {some(bad.index[bad], 4)}"
