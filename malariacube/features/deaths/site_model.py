"""Fatality of untreated cases, from cause-of-death studies (Weiss et al. 2019, 2.2.1).

The regression is weighted by `deaths_all` and fitted by restricted maximum likelihood. At equal weights it agrees with
statsmodels' `MixedLM`. Replicates draw the coefficients and effects, and a country with no study draws a new effect.
The paper prints no equations, so the logit scale and the formula of effective treatment are our reading. A study with
no malaria death counts half a death, and covariates are held to the range seen at the sites.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.optimize import minimize_scalar

from malariacube.models import random


def effective_treatment(care_seeking: np.ndarray, shares: np.ndarray, efficacies: np.ndarray) -> np.ndarray:
    """The share of cases that a drug cures. Drugs lie along the last axis. The paper prints no formula."""
    return care_seeking * (shares * efficacies).sum(axis=-1)


def site_fatality(
    cause_fraction: np.ndarray, deaths_all: np.ndarray, all_cause_mortality: np.ndarray, untreated: np.ndarray
) -> np.ndarray:
    """Malaria deaths per untreated case. A study that found none counts half a death, so that it has a logit."""
    return np.where(cause_fraction > 0, cause_fraction, 0.5 / (deaths_all + 1)) * all_cause_mortality / untreated


@dataclass(frozen=True)
class MixedModel:
    """`y = design · coefficients + effect of the group + error`, with the error's variance inverse to its weight."""

    groups: np.ndarray
    mean: np.ndarray
    """The coefficients, and then the groups' effects."""
    covariance: np.ndarray
    group_sd: float
    residual_sd: float
    """At the mean weight."""

    @classmethod
    def fit(cls, y: np.ndarray, design: np.ndarray, group: np.ndarray, weight: np.ndarray) -> "MixedModel":
        """By restricted maximum likelihood, from Henderson's equations. statsmodels' mixed model takes no weights."""
        groups, index = np.unique(group, return_inverse=True)
        columns = np.column_stack([design, np.eye(len(groups))[index]])
        weight = weight / weight.mean()
        is_effect = np.arange(columns.shape[1]) >= design.shape[1]
        freedom = len(y) - design.shape[1]
        gram = columns.T * weight @ columns
        moment = columns.T * weight @ y

        def solve(log_ratio: float) -> tuple[float, np.ndarray, float, tuple[np.ndarray, bool]]:
            penalty = is_effect * np.exp(-log_ratio)
            factor = cho_factor(gram + np.diag(penalty))
            mean = cho_solve(factor, moment)
            variance = max((weight @ (y - columns @ mean) ** 2 + penalty @ mean**2) / freedom, 1e-12)
            deviance = freedom * np.log(variance) + 2 * np.log(np.diag(factor[0])).sum() + len(groups) * log_ratio
            return deviance, mean, variance, factor

        # One group says nothing of how groups differ, so they are then taken to differ as much as sites do.
        log_ratio = minimize_scalar(lambda x: solve(x)[0], bounds=(-14, 10)).x if len(groups) > 1 else 0.0
        _, mean, variance, factor = solve(log_ratio)
        covariance = variance * cho_solve(factor, np.eye(len(mean)))
        return cls(groups, mean, covariance, float(np.sqrt(variance * np.exp(log_ratio))), float(np.sqrt(variance)))

    def draw(self, seed: int, members: np.ndarray, groups: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Members × coefficients, and members × these groups' effects. One without studies gets a new effect."""
        varies = (members > 0)[:, None]
        noise = random.normal(random.key(seed, "fatality"), members, np.arange(len(self.mean))) * varies
        root = np.linalg.cholesky(np.linalg.inv(self.covariance))
        draws = self.mean + solve_triangular(root.T, noise.T).T
        fixed = len(self.mean) - len(self.groups)
        keys = np.array([random.key(group) for group in groups])
        effects = self.group_sd * random.normal(random.key(seed, "fatality effect"), members, keys) * varies
        known = {group: fixed + column for column, group in enumerate(self.groups)}
        for column, group in enumerate(groups):
            if group in known:
                effects[:, column] = draws[:, known[group]]
        return draws[:, :fixed], effects
