"""Scores of predictions against what was held out."""

import numpy as np

LEVELS = (0.5, 0.8, 0.95)
LARGE_COUNT = 20
"""Intervals are also judged on counts predicted to be at least this, as zeros lie inside nearly any interval."""
LARGE_COVERAGE = f"coverage 95%, {LARGE_COUNT} or more cases"


def log_rmse(predicted: np.ndarray, observed: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.log((predicted + 0.5) / (observed + 0.5)) ** 2)))


def correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Pearson's, or NaN where either side is constant."""
    constant = np.ptp(first) <= 1e-9 * np.abs(first).max() or np.ptp(second) == 0
    return np.nan if constant else float(np.corrcoef(first, second)[0, 1])


def crps(draws: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score (Gneiting and Raftery 2007) of each of items × draws."""
    ordered = np.sort(draws, axis=1)
    count = draws.shape[1]
    half_spread = ordered @ (2 * np.arange(1, count + 1) - count - 1) / count**2
    return np.abs(draws - observed[:, None]).mean(axis=1) - half_spread


def interval(draws: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray]:
    """The central interval of items × draws, by the quantile definition that the maps use."""
    lower, upper = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=1, method="weibull")
    return lower, upper


def coverage(draws: np.ndarray, observed: np.ndarray, level: float) -> float:
    lower, upper = interval(draws, level)
    return float(np.mean((lower <= observed) & (observed <= upper)))


def point_scores(predicted: np.ndarray, observed: np.ndarray, people: np.ndarray) -> dict[str, float]:
    """Rates are per person-year. The correlation is of rates."""
    return {
        "log RMSE": log_rmse(predicted, observed),
        "rate MAE": float(np.mean(np.abs(predicted - observed) / people)),
        "correlation": correlation(predicted / people, observed / people),
    }


def count_scores(
    predicted: np.ndarray, draws: np.ndarray, observed: np.ndarray, people: np.ndarray
) -> dict[str, float]:
    """Those of `point_scores`, the CRPS of rates, and the coverage of intervals."""
    scores = point_scores(predicted, observed, people)
    large = predicted >= LARGE_COUNT
    scores["CRPS"] = float(np.mean(crps(draws, observed) / people))
    scores |= {f"coverage {level:.0%}": coverage(draws, observed, level) for level in LEVELS}
    return scores | {LARGE_COVERAGE: coverage(draws[large], observed[large], 0.95) if large.any() else np.nan}
