"""How much incidence varies between places that the covariates and the field cannot tell apart.

The variation is a sum of layers of independent squares (`random.NOISE_SIDES`). A unit averages
over its squares, so a layer adds more variance to a small unit's rate than to a large one's. That
is all that counts can say of it; where units are of one size, the prior below has the last word.

The squares have the same random numbers in every year. The sds of the first two layers have lognormal priors, with
medians of 0.5 and 0.12 and log sds of 1.1 and 1.2. The third cannot be told from unit effects, and is set at 0.08. The
second also takes half of the finest level's sd, since neighbours that differ for no known reason suggest that places
inside them do too. Each replicate scales all three by a lognormal factor with a log sd of 0.15. With 30 or more survey
points, their scatter bounds the noise from above.

The sds are of log incidence, but the noise is added to η, where it cannot pass the ceiling. So they are divided by the
slope of log cases on η, as a root mean square over the counts.
"""

from collections.abc import Mapping

import numpy as np

from malariacube.models.maps.pieces import Pieces
from malariacube.models.random import NOISE_SIDES

_MEDIANS = np.array([0.5, 0.12, 0.08])
"""Of each layer's standard deviation of log incidence, a priori."""
PRIORS = {"fine_1_sd": (_MEDIANS[0], 1.1), "fine_4_sd": (_MEDIANS[1], 1.2)}
"""The fitted layers' medians, and the sds of their logarithms. Counts cannot tell the last layer from unit effects."""

_REPLICATE_SPREAD = 0.15
_INHERITED = np.array([0.0, 0.5, 0.0])
"""Neighbouring units that differ for no known reason suggest that places inside them do too."""


def squared_weights(pieces: Pieces, people: np.ndarray, units: int) -> np.ndarray:
    """Units × fitted layers: the sum, over the squares on each unit's own land, of their people squared."""
    out = np.empty((units, len(PRIORS)))
    for layer, side in enumerate(NOISE_SIDES[: len(PRIORS)]):
        square = (
            (pieces.owner.astype(np.int64) << 40)
            + ((pieces.row // side).astype(np.int64) << 20)
            + pieces.column // side
        )
        squares, index = np.unique(square, return_inverse=True)
        out[:, layer] = np.bincount(squares >> 40, np.bincount(index, people) ** 2, units)
    return out


def layer_sds(setting: str | float, hyper: Mapping[str, float]) -> np.ndarray:
    """Each layer's standard deviation: fitted, or else its prior median, or its share of a stated one."""
    if isinstance(setting, str):
        return np.array([*(hyper.get(name, median) for name, (median, _) in PRIORS.items()), *_MEDIANS[len(PRIORS) :]])
    return setting * _MEDIANS / np.linalg.norm(_MEDIANS)


def variance(loadings: np.ndarray, setting: str | float, hyper: Mapping[str, float]) -> np.ndarray:
    """What the fitted layers add to each unit's log rate. A loading is one over the unit's effective squares."""
    return loadings @ layer_sds(setting, hyper)[: len(PRIORS)] ** 2


def replicate_sds(setting: str | float, hyper: Mapping[str, float], level_sd: float, normals: np.ndarray) -> np.ndarray:
    """Replicates × layers. `level_sd` is that of the finest reporting units' effects."""
    sds = layer_sds(setting, hyper)
    if not isinstance(setting, str):
        return np.tile(sds, (len(normals), 1))
    return np.hypot(sds, _INHERITED * level_sd) * np.exp(_REPLICATE_SPREAD * normals[:, None])
