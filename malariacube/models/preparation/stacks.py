"""Gaps in a dated stack, and its summary over a year."""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import gaussian_filter


def filled(stack: np.ndarray, days: np.ndarray, distance: int) -> Iterator[np.ndarray]:
    """Each image of dates × rows × columns, with its gaps filled. No cell depends on one past `distance`.

    A gap takes the line between its cell's nearest earlier and later values, plus the amount by which
    nearby cells depart from their own such lines on that date. A cell with no value on any date takes the
    mean of nearby cells. Like Weiss et al. (2014), this joins a cell's history to its neighbours' present,
    but by differences and not ratios, which fail for an index near zero.
    """
    following = np.full(stack.shape, -1, np.int32)
    for step in range(len(stack) - 2, -1, -1):
        following[step] = np.where(np.isfinite(stack[step + 1]), step + 1, following[step + 1])
    before = np.full(stack.shape[1:], np.nan)
    day_before = np.zeros(stack.shape[1:])
    for image, day, later in zip(stack, days, following, strict=True):
        known = np.isfinite(image)
        whole = image
        if not known.all():
            after = np.where(later < 0, np.nan, np.take_along_axis(stack, later[None], 0)[0])
            along = (day - day_before) / np.maximum(days[later] - day_before, 1)
            line = np.where(np.isnan(before + after), np.fmax(before, after), before + along * (after - before))
            whole = np.where(known, image, line + np.nan_to_num(_nearby(image - line, distance)))
            if np.isnan(whole).any():
                whole = np.where(np.isnan(whole), _nearby(np.where(known, image, line), distance), whole)
        before = np.where(known, image, before)
        day_before = np.where(known, day, day_before)
        yield whole


def _nearby(values: np.ndarray, distance: int) -> np.ndarray:
    """The Gaussian-weighted mean of the values within reach, or NaN."""
    known = np.isfinite(values)
    total, weight = (
        gaussian_filter(part, distance / 3, mode="constant", radius=distance, output=float)
        for part in (np.where(known, values, 0), known)
    )
    return total / np.where(weight > 0, weight, np.nan)


def summarised(images: Iterable[np.ndarray], summary: str) -> np.ndarray:
    """The `mean`, `sd`, `min` or `max` of each pixel's values, holding one image at a time."""
    rest = iter(images)
    first = next(rest).astype(float)
    if summary in ("min", "max"):
        for image in rest:
            (np.fmin if summary == "min" else np.fmax)(first, image, out=first)
        return first
    count = np.isfinite(first).astype(int)
    if summary == "mean":
        total = np.nan_to_num(first)
        for image in rest:
            known = np.isfinite(image)
            count += known
            np.add(total, image, out=total, where=known)
        return total / np.where(count > 0, count, np.nan)
    mean = np.nan_to_num(first)
    squares = np.zeros(first.shape)
    for image in rest:  # Welford's update
        count += np.isfinite(image)
        change = np.nan_to_num(image - mean)
        mean += change / np.maximum(count, 1)
        squares += change * np.nan_to_num(image - mean)
    return np.sqrt(squares / np.where(count > 1, count, np.nan))
