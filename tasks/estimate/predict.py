"""Predict: every member's cases in some units, or its prevalence at some surveys, without rendering any map."""

from collections.abc import Sequence

import numpy as np

from malariacube.models.joint.evidence import Prevalences
from malariacube.models.maps.ensemble import Ensemble
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.summary import add_to_units
from malariacube.models.prevalence.surveyed import SurveyedMaps
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import read_ensemble
from malariacube.store.folder import as_npy
from malariacube.store.region import Region
from malariacube.tasks.estimate.fit import open_region

PREVALENCE = "prevalence.npy"
_PIECES_AT_ONCE = 2048


def predict(output: Output, region: Checkpoint, ensemble: Checkpoint, units: np.ndarray, years: Sequence[int]) -> None:
    """Write years × units × members of cases."""
    stored = open_region(region.folder)
    members = read_ensemble(ensemble.folder)
    pieces = stored.by_owner(members.link.species, list(years))
    inside = stored.tree.within(np.isin(np.arange(len(stored.tree)), units))[pieces.owner]
    land_cases = cases_on_own_land(members, pieces[inside], years, len(stored.tree))
    output.write("cases.npy", as_npy(np.array([stored.tree.total(sums)[units] for sums in land_cases])))


def predict_surveys(output: Output, region: Checkpoint, ensemble: Checkpoint, surveys: Prevalences) -> None:
    """Write surveys × members of prevalence."""
    stored = open_region(region.folder)
    in_areas = stored.tree.within(np.isin(np.arange(len(stored.tree)), surveys.unit[surveys.is_area]))
    maps = surveyed_maps(read_ensemble(ensemble.folder), stored, surveys, in_areas)
    output.write(PREVALENCE, as_npy(maps.prevalence(surveys)))


def surveyed_maps(ensemble: Ensemble, region: Region, surveys: Prevalences, is_wanted: np.ndarray) -> SurveyedMaps:
    """The maps at these surveys' points, and on the own land of the marked units."""
    is_needed = region.on_land_of(is_wanted)
    is_needed[surveys.piece[~surveys.is_area]] = True
    positions = np.flatnonzero(is_needed)
    return SurveyedMaps(ensemble, region.pieces_at(positions), positions, region.tree, region.grid)


def cases_on_own_land(ensemble: Ensemble, pieces: Pieces, years: Sequence[int], units: int) -> np.ndarray:
    """Years × units × members, on these pieces."""
    cases = np.zeros((len(years), units, ensemble.size))
    for start in range(0, len(pieces), _PIECES_AT_ONCE):
        for sums, rates in zip(cases, ensemble.rebuild(pieces[start : start + _PIECES_AT_ONCE], years), strict=True):
            add_to_units(rates.incidence, rates.pieces.owner.astype(np.int64), rates.at_risk, sums)
    return cases
