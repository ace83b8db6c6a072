"""How closely two columns agree."""

import math

import numpy as np


def agreement(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Pearson's r with its 95% limits, R², and Lin's concordance, over the pairs that have both values.

    They are NaN for fewer than four pairs, or for a column that does not vary.
    """
    from scipy.stats import pearsonr  # slow to import, and no run needs it

    both = np.isfinite(first) & np.isfinite(second)
    x, y = first[both], second[both]
    values = [math.nan] * 6
    if len(x) >= 4 and np.ptp(x) > 0 and np.ptp(y) > 0:
        found = pearsonr(x, y)
        r = float(found.statistic)
        concordance = 2 * r * x.std() * y.std() / (x.var() + y.var() + (x.mean() - y.mean()) ** 2)
        values = [r, *found.confidence_interval(), r * r, found.pvalue, concordance]
    return {"pairs": len(x)} | dict(zip(("r", "lower", "upper", "r2", "p", "concordance"), values, strict=True))
