"""Learn the incidence at surveys from covariates (Weiss et al. 2019, 1.2.6.1; Battle et al. 2019, 1.2.5.1)."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, ElasticNetCV, HuberRegressor
from sklearn.model_selection import ParameterGrid, PredefinedSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

_LASSO_SHARE = 0.05

FAMILIES: dict[str, tuple[Callable[[], Any], dict[str, list[Any]]]] = {
    "elastic_net": (ElasticNet, {"alpha": [0.001, 0.01, 0.1, 0.5], "l1_ratio": [0.1, 0.5, 0.9]}),
    "random_forest": (RandomForestRegressor, {"max_features": [0.34, 1.0], "min_samples_leaf": [3, 10]}),
    "nearest_neighbours": (KNeighborsRegressor, {"n_neighbors": [5, 10, 20, 40], "weights": ["uniform", "distance"]}),
    "robust_linear": (HuberRegressor, {"epsilon": [1.1, 1.35, 2.0], "alpha": [0.0001, 10.0]}),
    "boosted_trees": (
        lambda: GradientBoostingRegressor(subsample=0.5, min_samples_leaf=5),
        {"max_depth": [1, 2, 4], "learning_rate": [0.02, 0.1]},
    ),
    "neural_network": (
        lambda: MLPRegressor(activation="logistic", solver="lbfgs"),
        {"hidden_layer_sizes": [3, 8], "alpha": [0.1, 1.0, 5.0]},
    ),
}
"""Each family's estimator, and the grid of its settings."""


@dataclass(frozen=True)
class SurveyTraining:
    """Surveys of one species."""

    covariates: np.ndarray
    """Surveys × covariates."""
    incidence: np.ndarray
    prevalence: np.ndarray
    fold: np.ndarray


@dataclass(frozen=True)
class Tuned:
    parameters: dict[str, Any]
    held_out: np.ndarray
    """Each survey's incidence, as predicted without its fold."""
    rmse: float


@contextmanager
def _short_fits() -> Iterator[None]:
    """A candidate that stops early is judged by its held-out error, like any other."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield


def train(
    family: str, parameters: Mapping[str, Any], covariates: np.ndarray, incidence: np.ndarray, seed: int
) -> Callable[[np.ndarray], np.ndarray]:
    """A function from covariates to incidence, which never leaves the range that it was shown."""
    estimator = FAMILIES[family][0]().set_params(**parameters)
    if "random_state" in estimator.get_params():
        estimator.set_params(random_state=seed)
    model = TransformedTargetRegressor(make_pipeline(StandardScaler(), estimator), transformer=StandardScaler())
    with _short_fits():
        model.fit(covariates, incidence)
    return lambda values: np.clip(model.predict(values), incidence.min(), incidence.max())


def tune(family: str, training: SurveyTraining, seed: int) -> Tuned:
    """The grid's settings with the least cross-validated root mean squared error."""
    splits = list(PredefinedSplit(training.fold).split())
    tried = []
    for parameters in ParameterGrid(FAMILIES[family][1]):
        if parameters.get("n_neighbors", 0) > min(len(known) for known, _ in splits):
            continue
        held_out = np.empty(len(training.fold))
        for known, hidden in splits:
            learner = train(family, parameters, training.covariates[known], training.incidence[known], seed)
            held_out[hidden] = learner(training.covariates[hidden])
        tried.append(Tuned(parameters, held_out, float(np.sqrt(np.mean((held_out - training.incidence) ** 2)))))
    return min(tried, key=lambda candidate: candidate.rmse)


def select(held_out: np.ndarray, training: SurveyTraining, keep: int) -> tuple[np.ndarray, np.ndarray]:
    """Which columns of surveys × learners an elastic net on prevalence weighs most, and all their weights.

    Weights cannot be negative, as a learner that predicts the opposite of the truth has only found the folds.
    """
    net = ElasticNetCV(l1_ratio=_LASSO_SHARE, positive=True, cv=PredefinedSplit(training.fold))
    columns = scale(held_out)
    with _short_fits():
        weights = net.fit(columns, training.prevalence).coef_
    # Among learners without weight, those that follow prevalence most closely come first.
    order = np.lexsort((-(training.prevalence @ columns), -weights))
    return np.isin(np.arange(len(weights)), order[:keep]), weights
