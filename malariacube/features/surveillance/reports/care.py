"""Where children with fever are taken: two additive mixed models (Weiss et al. 2019, 1.2.3.2)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, optimize
from scipy.special import expit, logit

from malariacube.features.surveillance.reports.indicators import fill_indicator
from malariacube.models import random

_FIXED_SD = 3.0
_SLOPE_SD = 1.0
_TYPICAL_LOG_SD = np.log([0.1, 0.4, 0.4, 0.15])  # of the year's curve, regions, countries and the residual


def _logit(share: pd.Series) -> np.ndarray:
    return logit(share.to_numpy(float).clip(0.005, 0.995))


@dataclass(frozen=True)
class _Design:
    """logit(share) = intercept + indicators + a smooth curve of the year + region + country + residual."""

    columns: np.ndarray
    """Units × years × columns of all but the indicators."""
    term: np.ndarray
    """The variance that each column has, or -1 for the intercept."""

    @classmethod
    def of(cls, regions: Sequence[str], years: int) -> "_Design":
        distance = np.subtract.outer(np.arange(years), np.arange(years))
        values, vectors = np.linalg.eigh(np.exp(-0.5 * (distance / 6) ** 2))
        curve = (vectors * np.sign(vectors[0]) * np.sqrt(values.clip(0)))[:, values > 1e-3]
        blocks = [np.ones((1, 1, 1)), curve[None], pd.get_dummies(list(regions)).to_numpy(float)[:, None]]
        blocks.append(np.eye(len(regions))[:, None])
        columns = [np.broadcast_to(block, (len(regions), years, block.shape[2])) for block in blocks]
        return cls(np.concatenate(columns, axis=2), np.repeat([-1, 0, 1, 2], [block.shape[2] for block in blocks]))

    def prior_sd(self, log_sd: np.ndarray, slopes: int) -> np.ndarray:
        return np.r_[np.where(self.term < 0, _FIXED_SD, np.exp(log_sd[self.term])), np.full(slopes, _SLOPE_SD)]


def _solve(
    x: np.ndarray, y: np.ndarray, noise: np.ndarray, sd: np.ndarray, prior: np.ndarray
) -> tuple[np.ndarray, float]:
    """Penalised least squares: the coefficients, and twice the negative log marginal likelihood."""
    scaled = x * sd / np.sqrt(noise)[:, None]
    target = y / np.sqrt(noise)
    factor = linalg.cho_factor(scaled.T @ scaled + np.eye(len(sd)))
    weights = linalg.cho_solve(factor, scaled.T @ target + prior)
    misfit = target @ (target - scaled @ weights)
    return weights * sd, misfit + 2 * np.log(np.diag(factor[0])).sum() + np.log(noise).sum()


def _draws(
    design: _Design, covariates: np.ndarray, surveys: pd.DataFrame, kind: str, rng: np.random.Generator
) -> np.ndarray:
    """Draws × units × years. Each refit has its own indicators, survey values and draw from the prior."""
    rows = surveys.dropna(subset=f"seek_{kind}")
    cells = (rows["unit"].to_numpy(), rows["step"].to_numpy())
    y = _logit(rows[f"seek_{kind}"])
    sampling = np.nan_to_num((_logit(rows[f"seek_{kind}_upper"]) - _logit(rows[f"seek_{kind}_lower"])) / 3.92) ** 2
    slopes = covariates.shape[-1]
    fixed = design.columns[cells]
    central = np.c_[fixed, covariates.mean(axis=0)[cells]]

    def deviance(log_sd: np.ndarray) -> float:
        noise = sampling + np.exp(2 * log_sd[3])
        sd = design.prior_sd(log_sd, slopes)
        return _solve(central, y, noise, sd, np.zeros(len(sd)))[1] + ((log_sd - _TYPICAL_LOG_SD) ** 2).sum()

    log_sd = optimize.minimize(deviance, _TYPICAL_LOG_SD, method="L-BFGS-B", bounds=[(-6, 2)] * 4).x
    noise = sampling + np.exp(2 * log_sd[3])
    sd = design.prior_sd(log_sd, slopes)
    drawn = np.empty(covariates.shape[:3])
    for k, indicators in enumerate(covariates):
        observed = y + np.sqrt(noise) * rng.standard_normal(len(y))
        weights, _ = _solve(np.c_[fixed, indicators[cells]], observed, noise, sd, rng.standard_normal(len(sd)))
        drawn[k] = design.columns @ weights[: fixed.shape[1]] + indicators @ weights[fixed.shape[1] :]
    return expit(drawn + np.exp(log_sd[3]) * rng.standard_normal(drawn.shape))


def care_seeking(
    surveys: pd.DataFrame,
    indicators: pd.DataFrame,
    covariates: Mapping[str, Sequence[str]],
    regions: Mapping[str, str],
    units: Sequence[str],
    span: tuple[int, int],
    draws: int,
    seed: int,
) -> pd.DataFrame:
    """`seek_public` and `seek_any` with 95% bounds, for `units` and all surveyed. Public never exceeds any."""
    units = sorted({*units, *surveys["unit_id"]})
    years = np.arange(min(span[0], surveys["year"].min()), max(span[1], surveys["year"].max()) + 1)
    surveys = surveys.assign(unit=pd.Index(units).get_indexer(surveys["unit_id"]), step=surveys["year"] - years[0])
    surveys = surveys.sort_values(["unit", "step", "seek_public", "seek_any"])
    filled = {}
    for name in {*covariates["public"], *covariates["any"]}:
        values = fill_indicator(indicators[indicators["indicator"] == name], units, regions, years, draws, seed)
        filled[name] = (values - values.mean()) / (values.std() or 1)
    design = _Design.of([regions.get(unit, "") for unit in units], len(years))
    shares = {}
    for kind, names in covariates.items():
        stack = (
            np.stack([filled[name] for name in names], -1) if names else np.empty((draws, len(units), len(years), 0))
        )
        shares[kind] = _draws(design, stack, surveys, kind, np.random.default_rng(random.key(seed, "care", kind)))
    shares["public"] = np.minimum(shares["public"], shares["any"])

    table = pd.MultiIndex.from_product([units, years], names=["unit_id", "year"]).to_frame(index=False)
    for kind, drawn in shares.items():
        for end, values in zip(("", "_lower", "_upper"), np.quantile(drawn, [0.5, 0.025, 0.975], axis=0), strict=True):
            table[f"seek_{kind}{end}"] = values.ravel()
    table["surveys"] = table["unit_id"].map(surveys["unit_id"].value_counts()).fillna(0).astype(int)
    return table[table["year"].between(*span)].reset_index(drop=True)
