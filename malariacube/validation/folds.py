"""Which fold hides each row of evidence, whether it is a count, a survey point or an area's prevalence."""

from dataclasses import dataclass

import numpy as np

from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings

NEVER_HIDDEN = -1
WHOLE_SURVEYS = ("survey", "country")
"""The schemes that hide surveys whole."""


@dataclass(frozen=True)
class Candidates:
    """Rows that may be hidden, with a value each in every array. A scheme that needs a missing one is refused."""

    kind: str
    """What the rows are, in the plural."""
    year: np.ndarray
    position: np.ndarray
    """The number that the `index` scheme deals out."""
    chance: np.ndarray
    """A random number. Rows that share one are hidden together."""
    place: np.ndarray
    """Rows that share a place are hidden together by the `spatial` scheme."""
    coordinates: np.ndarray
    """Longitude and latitude, in two columns."""
    level: np.ndarray | None = None
    first_gap: np.ndarray | None = None
    """The fold from which a place's years take their turns. Without it, `gaps` is `random`."""
    country: np.ndarray | None = None
    usable_years: np.ndarray | None = None
    """The years that the schemes `year` and `forecast` choose from, if not all."""


def fold_numbers(rows: Candidates, settings: ValidationSettings) -> np.ndarray:
    """The fold of each row, or `NEVER_HIDDEN`."""
    years = np.unique(rows.year) if rows.usable_years is None else np.intersect1d(rows.year, rows.usable_years)
    match settings.scheme:
        case "index":
            return rows.position % settings.folds
        case "gaps" if rows.first_gap is not None:
            return (rows.first_gap + rows.year) % settings.folds
        case "random" | "gaps":
            chances, chance_of_row = np.unique(rows.chance, return_inverse=True)
            return random_folds(chances, settings.folds)[chance_of_row]
        case "spatial":
            _, first_rows, place_of_row = np.unique(rows.place, return_index=True, return_inverse=True)
            longitude, latitude = rows.coordinates[first_rows].T
            return spatial_folds(longitude, latitude, settings.folds)[place_of_row]
        case "level" if rows.level is not None:
            return np.where(rows.level == rows.level.max(), 0, NEVER_HIDDEN)
        case "survey" if rows.country is not None:  # a country's years take turns, so each fold leaves it some
            surveys = np.unique(np.column_stack([rows.country, rows.year]), axis=0, return_inverse=True)[1]
            return surveys % settings.folds
        case "country" if rows.country is not None:
            return np.unique(rows.country, return_inverse=True)[1] % settings.folds
        case "year":
            hidden_years = _spread(years, settings.folds) if settings.year is None else np.array([settings.year])
            return np.where(np.isin(rows.year, hidden_years), np.searchsorted(hidden_years, rows.year), NEVER_HIDDEN)
        case "forecast":  # the first year always stays
            return np.where(np.isin(rows.year, years[1:][-settings.horizon :]), 0, NEVER_HIDDEN)
    raise InputError(Problem(f"scheme {settings.scheme}", f"does not apply to {rows.kind}", "Choose another scheme"))


def _spread(years: np.ndarray, count: int) -> np.ndarray:
    """At most `count` of the years, spread evenly and ending with the last."""
    return np.unique(years[np.linspace(len(years) - 1, 0, min(count, len(years))).round().astype(int)])


def random_folds(chance: np.ndarray, folds: int) -> np.ndarray:
    """Folds of equal size, in the order of each item's random number."""
    return np.argsort(np.argsort(chance, kind="stable")) % folds


def spatial_folds(lon: np.ndarray, lat: np.ndarray, folds: int) -> np.ndarray:
    """Contiguous blocks of about equal size, from cutting across the longer side again and again."""
    points = np.column_stack([lon * np.cos(np.radians(lat.mean())), lat])
    fold = np.zeros(len(points), int)

    def cut(items: np.ndarray, first: int, count: int) -> None:
        if count == 1 or len(items) < 2:
            fold[items] = first
            return
        ordered = items[np.argsort(points[items, np.ptp(points[items], axis=0).argmax()], kind="stable")]
        half = count // 2
        middle = round(len(items) * half / count)
        cut(ordered[:middle], first, half)
        cut(ordered[middle:], first + half, count - half)

    cut(np.arange(len(points)), 0, folds)
    return fold
