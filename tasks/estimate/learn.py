"""Learn covariates from surveys: sample the rasters, tune each learner, predict, and add the surfaces to a region."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from malariacube.models.maps.pieces import Pieces
from malariacube.models.surveys import learners
from malariacube.models.surveys.learners import SurveyTraining
from malariacube.models.surveys.sites import Sites
from malariacube.readers.rasters.layers import EVERY_YEAR
from malariacube.schemas.errors import RunError
from malariacube.store.checkpoint import Checkpoint, Output, finished
from malariacube.store.folder import as_json, as_npy
from malariacube.tasks.estimate.fit import open_region

_PIECES_AT_ONCE = 100_000
_LEAST_SHARE = 0.1
"""Of the surveys' mean incidence. It is added to a surface, so that a zero has a logarithm."""


def _columns(pieces: Pieces, layers: Sequence[str], year: int) -> np.ndarray:
    return np.column_stack([pieces.covariate(name, year) for name in layers]).astype(float)


def sample(output: Output, region: Checkpoint, layers: Sequence[str], years: Sequence[int], sites: Sites) -> None:
    pieces = open_region(region.folder).pieces()[sites.piece]
    values = np.empty((len(sites), len(layers)))
    for year, rows in sites.by_year(years):
        values[rows] = _columns(pieces[rows], layers, year)
    output.write("covariates.npy", as_npy(values))


@dataclass(frozen=True)
class Tuning:
    """A family's best parameters, and their held-out error."""

    parameters: dict[str, Any]
    rmse: float


def tune(output: Output, family: str, training: SurveyTraining, seed: int) -> Tuning:
    best = learners.tune(family, training, seed)
    output.write("held_out.npy", as_npy(best.held_out))
    return Tuning(dict(sorted(best.parameters.items())), best.rmse)


def predict(
    output: Output,
    region: Checkpoint,
    layers: Sequence[str],
    years: Sequence[int],
    family: str,
    parameters: Mapping[str, Any],
    training: SurveyTraining,
    seed: int,
    as_logarithm: bool,
) -> None:
    """A surface for each year. The learner is trained again here, so that no pickle is ever read from a store.

    A model of log incidence takes the surface's logarithm, or it would exaggerate the peaks.
    """
    learner = learners.train(family, parameters, training.covariates, training.incidence, seed)
    pieces = open_region(region.folder).pieces()
    parts = [pieces[start : start + _PIECES_AT_ONCE] for start in range(0, len(pieces), _PIECES_AT_ONCE)]
    for year in years:
        surface = np.concatenate([learner(_columns(part, layers, year)) for part in parts])
        if as_logarithm:
            surface = np.log(surface + max(_LEAST_SHARE * training.incidence.mean(), 1e-9))
        output.write(f"{year}.npy", as_npy(surface.astype(np.float32)))


def extend(output: Output, region: Checkpoint, surfaces: Mapping[str, Checkpoint], years: Sequence[int]) -> None:
    """A copy of the region with more layers, so that a release's `model/` needs no learner."""
    record = finished(region.folder)
    if record is None:
        raise RunError(f"The checkpoint {region.folder.url} changed during the run.")
    for name in sorted(record.files.keys() - {"region.json"}):
        output.write(name, region.folder.read(name))
    index = region.folder.read_json("region.json")
    for position, (layer, source) in enumerate(surfaces.items()):
        for year in years:
            name = f"layers/learned-{position}-{year}.npy"
            output.write(name, source.folder.read(f"{year}.npy"))
            index["layers"].setdefault(layer, {})[year if len(years) > 1 else EVERY_YEAR] = name
    output.write("region.json", as_json(index))
