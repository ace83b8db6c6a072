"""Predict: every member's cases in some units, without rendering any map."""

from collections.abc import Sequence

import numpy as np

from malariacube.models.maps.summary import add_to_units
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import read_ensemble
from malariacube.store.folder import as_npy
from malariacube.tasks.estimate.yearly import open_region

_PIECES_AT_ONCE = 2048


def predict(output: Output, region: Checkpoint, ensemble: Checkpoint, units: np.ndarray, years: Sequence[int]) -> None:
    """Write years × units × members of cases."""
    stored = open_region(region.folder)
    members = read_ensemble(ensemble.folder)
    pieces = stored.by_owner(members.link.species, list(years))
    inside = np.flatnonzero(stored.tree.within(np.isin(np.arange(len(stored.tree)), units))[pieces.owner])
    land_cases = np.zeros((len(years), len(stored.tree), members.size))
    for start in range(0, len(inside), _PIECES_AT_ONCE):
        some = pieces[inside[start : start + _PIECES_AT_ONCE]]
        for sums, rates in zip(land_cases, members.rebuild(some, years), strict=True):
            add_to_units(rates.incidence, some.owner.astype(np.int64), rates.at_risk, sums)
    output.write("cases.npy", as_npy(np.array([stored.tree.total(sums)[units] for sums in land_cases])))
