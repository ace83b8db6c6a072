"""Which survey points, or which areas' prevalence, each fold hides."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from malariacube.models import random
from malariacube.readers.boundaries.units import Units
from malariacube.schemas.validation import ValidationSettings
from malariacube.validation.folds import NEVER_HIDDEN, WHOLE_SURVEYS, Candidates, fold_numbers

_FIRST_ROW = 2  # of a file, below its header


@dataclass(frozen=True)
class SurveyFold:
    number: int
    known: pd.DataFrame
    hidden: pd.DataFrame
    """With the fold's number as `fold`."""


def point_folds(points: pd.DataFrame, country: np.ndarray, settings: ValidationSettings, seed: int) -> list[SurveyFold]:
    """`country` is each point's."""
    coordinates = points[["longitude", "latitude"]].to_numpy()
    candidates = Candidates(
        kind="surveys",
        year=points["year"].to_numpy(),
        position=points.index.to_numpy() - _FIRST_ROW,
        chance=_chances(seed, points.index.to_numpy()),
        place=np.unique(coordinates, axis=0, return_inverse=True)[1],
        coordinates=coordinates,
        country=country,
    )
    return _split(points, fold_numbers(candidates, settings))


def area_folds(
    areas: pd.DataFrame, country: np.ndarray, units: Units, settings: ValidationSettings, seed: int
) -> list[SurveyFold]:
    """An area is hidden only if it holds no other, unless its whole survey is. `country` is each area's.

    `index`, `random` and `spatial` hide all of an area's years.
    """
    is_finest = units.tree.finest(np.isin(np.arange(len(units.tree)), areas["unit"]))[areas["unit"]]
    may_hide = is_finest | (settings.scheme in WHOLE_SURVEYS)
    rows = areas[may_hide]
    labels = units.table.iloc[rows["unit"]]
    position = np.unique(rows["unit"], return_inverse=True)[1]
    coordinates = shapely.get_coordinates(shapely.centroid(labels["geometry"].to_numpy()))
    candidates = Candidates(
        kind="areas",
        year=rows["year"].to_numpy(),
        position=position,
        chance=_chances(seed, rows.index.to_numpy() if settings.scheme == "gaps" else position + _FIRST_ROW),
        place=np.unique(coordinates, axis=0, return_inverse=True)[1],
        coordinates=coordinates,
        level=labels["level"].to_numpy(),
        country=country[may_hide],
    )
    numbers = np.full(len(areas), NEVER_HIDDEN)
    numbers[may_hide] = fold_numbers(candidates, settings)
    return _split(areas, numbers)


def _chances(seed: int, items: np.ndarray) -> np.ndarray:
    return random.uniform(random.key(seed, "survey fold"), np.zeros(1), items)[0]


def _split(rows: pd.DataFrame, numbers: np.ndarray) -> list[SurveyFold]:
    return [
        SurveyFold(int(number), rows[numbers != number], rows[numbers == number].assign(fold=number))
        for number in np.unique(numbers[numbers != NEVER_HIDDEN])
    ]
