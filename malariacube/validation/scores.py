"""Scores of predictions against what was held out."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

LEVELS = (0.5, 0.8, 0.95)
LARGE_COUNT = 20
"""Intervals are also judged on counts predicted to be at least this, as zeros lie inside nearly any interval."""
LARGE_COVERAGE = f"coverage 95%, {LARGE_COUNT} or more cases"
LEVEL = "infected, mapped over found"
FEWEST_RANKED = 8
RANK = f"median rank correlation in surveys of {FEWEST_RANKED} or more"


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


def _coverages(draws: np.ndarray, observed: np.ndarray) -> dict[str, float]:
    return {f"coverage {level:.0%}": coverage(draws, observed, level) for level in LEVELS}


def count_scores(rows: pd.DataFrame, predicted: np.ndarray, draws: np.ndarray | None) -> dict[str, float]:
    """Of rows with `observed` cases and `people`. Rates are per person-year, and the correlation is of rates."""
    observed = rows["observed"].to_numpy()
    people = rows["people"].to_numpy()
    scores = {
        "log RMSE": log_rmse(predicted, observed),
        "rate MAE": float(np.mean(np.abs(predicted - observed) / people)),
        "correlation": correlation(predicted / people, observed / people),
    }
    if draws is None:
        return scores
    large = predicted >= LARGE_COUNT
    scores["CRPS"] = float(np.mean(crps(draws, observed) / people))
    scores |= _coverages(draws, observed)
    return scores | {LARGE_COVERAGE: coverage(draws[large], observed[large], 0.95) if large.any() else np.nan}


def prevalence_scores(rows: pd.DataFrame, predicted: np.ndarray, draws: np.ndarray | None) -> dict[str, float]:
    """Of rows with an `observed` prevalence."""
    observed = rows["observed"].to_numpy()
    error = predicted - observed
    scores = {
        "RMSE": np.sqrt(np.mean(error**2)),
        "MAE": np.abs(error).mean(),
        "bias": error.mean(),
        "correlation": correlation(predicted, observed),
    }
    return scores if draws is None else scores | {"CRPS": crps(draws, observed).mean()} | _coverages(draws, observed)


def whole_survey_scores(rows: pd.DataFrame, predicted: np.ndarray, draws: np.ndarray | None) -> dict[str, float]:
    """The level and the ranks too. Areas count by their `people`, and points alike. A flat prediction ranks at 0."""
    table = rows.reindex(columns=["region", "country", "year", "people", "observed"]).assign(predicted=predicted)
    people = table["people"].fillna(1)
    ranks = [
        np.nan_to_num(correlation(survey["predicted"].rank().to_numpy(), survey["observed"].rank().to_numpy()))
        for _, survey in table.groupby(["region", "country", "year"], dropna=False)
        if len(survey) >= FEWEST_RANKED
    ]
    found = people @ table["observed"]
    level = people @ table["predicted"] / found if found else np.nan
    return {LEVEL: level, RANK: float(np.median(ranks)) if ranks else np.nan} | prevalence_scores(
        rows, predicted, draws
    )


Scorer = Callable[[pd.DataFrame, np.ndarray, np.ndarray | None], dict[str, float]]


def score_table(
    table: pd.DataFrame, rivals: Sequence[str], draws: Mapping[str, np.ndarray], scorer: Scorer
) -> pd.DataFrame:
    """`species, score, model` and a column for each rival.

    `table` has the model's `predicted` and a column for each rival. `draws` has rows × draws for any of those.
    """
    frames = []
    for species, rows in table.groupby("species"):
        columns = {
            name: scorer(rows, rows[name].to_numpy(), draws[name][rows.index] if name in draws else None)
            for name in ("predicted", *rivals)
        }
        scores = pd.DataFrame(columns).rename(columns={"predicted": "model"})
        frames.append(scores.rename_axis("score").reset_index().assign(species=species))
    return pd.concat(frames, ignore_index=True)[["species", "score", "model", *rivals]]
