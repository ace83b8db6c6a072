"""Ways to share items among folds."""

import numpy as np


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


def last_years(years: np.ndarray, horizon: int) -> np.ndarray:
    """The last `horizon` of the distinct years, but never the first."""
    return np.unique(years)[1:][-horizon:]
