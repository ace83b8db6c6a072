"""Jobs that model care-seeking and fit time series."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from malariacube.features.surveillance.reports.care import care_seeking
from malariacube.features.surveillance.series.fit import Group, fit
from malariacube.store.checkpoint import Output
from malariacube.store.folder import as_npy
from malariacube.store.tables import as_parquet

SEEKING = "care_seeking.parquet"
DRAWS = "draws.npy"


def model_care(output: Output, **arguments: Any) -> None:
    output.write(SEEKING, as_parquet(care_seeking(**arguments)))


@dataclass(frozen=True)
class SeriesEffects:
    effects: dict[str, float]


def fit_series(output: Output, group: Group, kept: np.ndarray) -> SeriesEffects:
    """Keeps the draws of the `kept` units. The others only lend their trend."""
    fitted = fit(group)
    output.write(DRAWS, as_npy(fitted.cases[:, kept]))
    return SeriesEffects(fitted.effects)
