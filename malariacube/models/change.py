"""The change between two years, as a ratio within each replicate, so that errors which both years share cancel."""

import numpy as np

from malariacube.models.maps.summary import summarise

STATISTICS = ("value", "lower", "upper", "probability_of_fall", "probability_of_rise")
_UNCHANGED = 1e-5  # rates are float32, so a ratio this close to 1 is neither a fall nor a rise
# Quantiles cannot be interpolated between infinities.
_FROM_ZERO = 1e30
_GREATEST = 1e20


def change_between(before: np.ndarray, after: np.ndarray) -> dict[str, np.ndarray]:
    """Each of `STATISTICS` for items × members, whose first column is the central map.

    A rise from zero is infinite. A member with nothing in either year is unchanged, and an item that has nothing in
    any member has no ratio: NaN.
    """
    ratio = np.where(after > 0, _FROM_ZERO, 1.0)
    np.divide(after, before, out=ratio, where=before > 0, dtype=float)
    ratio = np.minimum(ratio if ratio.shape[1] > 1 else np.tile(ratio, 3), _FROM_ZERO)
    summary = summarise(ratio)
    empty = ~(before.any(axis=1) | after.any(axis=1))
    ratios = [
        np.select([empty, values > _GREATEST], [np.nan, np.inf], values)
        for values in (summary.value, summary.lower, summary.upper)
    ]
    fall = ratio[:, 1:] < 1 - _UNCHANGED
    rise = ratio[:, 1:] > 1 + _UNCHANGED
    return dict(zip(STATISTICS, [*ratios, fall.mean(axis=1), rise.mean(axis=1)], strict=True))
