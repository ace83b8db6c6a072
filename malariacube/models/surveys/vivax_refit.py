"""Refit P. vivax prevalence on incidence (Battle et al. 2019, 1.2.1).

`logit P = β₀ + (β₁ + u[zone]) T + s (β₂ + β₃ T)`, where T is the transformed incidence and s is 1
for surveys matched to a unit's count. The paper's priors pin β₀ and the zones' intercepts, so β₀ is given.

The likelihood is binomial, and the zones' slopes u are normal, with P(sd > 1) = 0.01. The zone `pooled` gets the slope
of the same model without zones, and a built-in zone without data gets β₁. A matched count from outside the run's years
is divided by the people at risk in its nearest year.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from malariacube.inference import laplace, prior
from malariacube.inference.likelihood import BinomialLogitnormal
from malariacube.inference.model import LatentModel, Tangent
from malariacube.models.conversion import pv_logit_term
from malariacube.schemas.errors import RunError
from malariacube.schemas.model import RELAPSE_SLOPES

POOLED = "pooled"
_VAGUE_SD = 1000**0.5  # INLA's default
_ZONE_SD = np.log(0.05) / np.log(0.01)  # P(sd > this) = 0.05 is the paper's P(sd > 1) = 0.01


@dataclass(frozen=True)
class VivaxFit:
    """The refitted relation between P. vivax incidence and prevalence."""

    intercept: float
    terms: pd.DataFrame
    """`term, zone, value, sd, rows`: each zone's `slope`, `mean_slope` (β₁), and the polygon source's two terms.

    The slope of the zone `pooled` is that of the same model without zones.
    """
    zone_sd: float
    """The standard deviation of the slope between zones."""

    @property
    def slopes(self) -> dict[str, float]:
        """For `model.relapse_slopes`. A built-in zone without data has the mean slope."""
        rows = self.terms[self.terms["term"] == "slope"]
        mean = self.terms.set_index("term")["value"]["mean_slope"]
        return dict.fromkeys(RELAPSE_SLOPES, float(mean)) | dict(zip(rows["zone"], rows["value"].tolist(), strict=True))


def refit(matched: pd.DataFrame, intercept: float) -> VivaxFit:
    """`matched` has the columns `relapse_zone, incidence, examined, prevalence, source`."""
    sizes = matched["relapse_zone"].value_counts().drop(POOLED, errors="ignore").sort_index()
    pooled = _fit(matched, intercept, [])
    mixed = _fit(matched, intercept, list(sizes.index))
    unit = np.eye(3 + len(sizes))
    polygons = int((matched["source"] == "polygon").sum())
    rows = [("slope", POOLED, *_estimate(pooled, unit[0, :3]), len(matched))]
    for zone_contrast, (zone, size) in zip(unit[3:], sizes.items(), strict=True):
        rows.append(("slope", str(zone), *_estimate(mixed, unit[0] + zone_contrast), size))
    rows.append(("mean_slope", "", *_estimate(mixed, unit[0]), len(matched)))
    if polygons:
        rows.append(("polygon_intercept", "", *_estimate(mixed, unit[1]), polygons))
        rows.append(("polygon_slope", "", *_estimate(mixed, unit[2]), polygons))
    terms = pd.DataFrame(rows, columns=["term", "zone", "value", "sd", "rows"])
    return VivaxFit(intercept, terms, float(np.exp(mixed.hyper[0])) if len(sizes) else 0.0)


def _fit(matched: pd.DataFrame, intercept: float, zones: list[str]) -> laplace.Fit:
    """The latent values are β₁, β₂, β₃ and each zone's u."""
    term = pv_logit_term(matched["incidence"].to_numpy(float))
    polygon = (matched["source"] == "polygon").to_numpy()
    in_zone = matched["relapse_zone"].to_numpy()[:, None] == np.array(zones, object)
    design = sparse.csr_array(np.column_stack([term, polygon, polygon * term, in_zone * term[:, None]]))
    blocks: list[prior.PriorBlock] = [prior.Fixed(np.zeros(3), np.full(3, _VAGUE_SD))]
    blocks += [prior.Exchangeable("zone_sd", len(zones), _ZONE_SD)] if zones else []
    examined = matched["examined"].to_numpy(float)
    model = LatentModel(
        lambda latent: Tangent(latent, intercept + design @ latent, design),
        BinomialLogitnormal(matched["prevalence"].to_numpy(float) * examined, examined),
        np.ones(len(matched)),
        blocks,
        prior.Noise(np.zeros(len(matched))),
    )
    fit = laplace.fit(model, np.eye(design.shape[1])[0])
    if not fit.converged:
        raise RunError("The refit of P. vivax prevalence on incidence did not converge.")
    return fit


def _estimate(fit: laplace.Fit, sums: np.ndarray) -> tuple[float, float]:
    return sums @ fit.mode.point.latent, np.sqrt(sums @ fit.mode.factor.solve(sums))


def match_counts(unit: np.ndarray, year: np.ndarray, parent: np.ndarray, counts: pd.DataFrame) -> np.ndarray:
    """For each survey, the position of the count of the finest unit around it that has any, in the nearest year.

    `counts` has the columns `unit, year`. A tie goes to the earlier year, and a survey with no count gets -1.
    """
    rows = counts.groupby("unit").indices
    years = counts["year"].to_numpy()
    matches = np.full(len(unit), -1)
    for survey, holder in enumerate(unit):
        while holder >= 0 and holder not in rows:
            holder = parent[holder]
        if holder >= 0:
            matches[survey] = rows[holder][np.abs(years[rows[holder]] - year[survey] + 0.25).argmin()]
    return matches


def pv_incidence(prevalence: np.ndarray, slope: np.ndarray, intercept: float) -> np.ndarray:
    """The inverse of `conversion.pv_prevalence`, held to at most one case a person-year."""
    inside = np.clip(prevalence, 1e-12, 1 - 1e-12)
    term = (np.log(inside / (1 - inside)) - intercept) / slope
    at_zero = pv_logit_term(np.zeros(1))
    floor = 10 ** (at_zero - pv_logit_term(np.ones(1)))
    return np.clip(floor * (10 ** np.minimum(term - at_zero, 20) - 1), 0, 1)
