"""The fitted model: its Laplace approximation, what it teaches of slopes, and how its kinds of evidence differ."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from malariacube.inference.laplace import Fit, Laplace
from malariacube.inference.prior import names_of
from malariacube.models.joint.holding import Holding
from malariacube.models.joint.model import YEARLY_SD, JointModel, yearly_hyper
from malariacube.models.joint.pooling import Lesson
from malariacube.models.joint.terms import values_of


@dataclass(frozen=True)
class JointCentral:
    """What replicates need of the central fit."""

    hyper: np.ndarray
    latent: np.ndarray
    """The mode."""
    centre: np.ndarray
    """The latent values of the central map."""
    constrained_latent: np.ndarray
    """The latent values at which the heads' totals were last met."""
    constraint_scores: np.ndarray
    slope_priors: np.ndarray
    samples: np.ndarray
    """Posterior draws of the latent values by NUTS, or no rows."""


@dataclass(frozen=True)
class FittedJoint:
    """The Laplace approximation at the central fit."""

    model: JointModel
    central: JointCentral
    fit: Fit | None = None
    """The central fit itself, where it is at hand. It has all that would otherwise be built again."""

    @cached_property
    def holding(self) -> Holding:
        return self.model.holding(self.central.constrained_latent, self.central.constraint_scores)

    @cached_property
    def laplace(self) -> Laplace:
        if self.fit:
            return Laplace(self.fit.model, self.fit.hyper, self.central.latent, self.fit.mode)
        return Laplace(self.model.latent_model(self.holding), self.central.hyper, self.central.latent)

    @cached_property
    def hyper(self) -> dict[str, float]:
        return names_of(self.laplace.model.hypers, self.central.hyper)

    def unit_covariance(self, units: np.ndarray) -> np.ndarray:
        """Units × steps × steps: the prior covariance of η's effect on the own land of units without evidence."""
        terms = self.model.terms
        series = terms.own_land_series(units)
        return series.covariance(values_of(series, self.hyper)) + np.multiply.outer(
            self.yearly_sds(units) ** 2, np.eye(terms.steps)
        )

    @cached_property
    def walk_root(self) -> np.ndarray:
        """Steps × steps, whose product with standard normals is a draw of a country's level from its prior."""
        series = self.model.terms.level_series(1, np.arange(self.model.terms.steps))
        return np.linalg.cholesky(series.covariance(values_of(series, self.hyper))[0])

    @cached_property
    def bridge_root(self) -> np.ndarray:
        """The same for what the level does between and beyond the steps at which it is a latent value."""
        terms = self.model.terms
        return self.walk_root - terms.level_weights @ self.walk_root[terms.level_steps]

    def yearly_sds(self, units: np.ndarray) -> np.ndarray:
        """On the scale of η."""
        terms = self.model.terms
        sds = [self.hyper.get(yearly_hyper(level), YEARLY_SD[0]) for level in terms.variance_level(units)]
        sparse_variances = self.hyper.get("sparse_yearly_sd", 0.0) ** 2 * terms.sparseness[units]
        return np.sqrt(np.square(sds) + sparse_variances) / terms.steepness

    def covariance_of(self, chosen: np.ndarray) -> np.ndarray:
        """The posterior covariance of a few latent values."""
        columns = np.zeros((len(self.central.latent), len(chosen)))
        columns[chosen, np.arange(len(chosen))] = 1
        return self.laplace.factor.form(columns) if len(chosen) else np.empty((0, 0))

    def lesson(self) -> Lesson:
        features = self.model.land.features
        priors = self.central.slope_priors
        slopes = np.arange(1, features.linear)
        mean, sd = priors.T
        precision = np.linalg.inv(self.covariance_of(slopes))
        pull = precision @ self.central.latent[slopes] - mean / sd**2
        scale = np.nan_to_num(features.scale, posinf=0)
        return Lesson(list(map(str, features.names)), scale, precision - np.diag(sd**-2.0), pull, priors)

    def survey_offsets(self) -> list[tuple[int, float, float, int]]:
        """For each country with counts too: its first unit, the mean and sd of its offset, and how many surveys."""
        terms = self.model.terms
        evidence = self.model.evidence
        offsets = []
        surveys = evidence.prevalences
        for country in np.intersect1d(evidence.country[surveys.unit], np.flatnonzero(evidence.has_counts)):
            rows = evidence.country[surveys.unit] == country
            weights = terms.to_source_offset[rows].mean(axis=0)
            mean, sd = float(weights @ self.central.latent), float(weights @ self.laplace.factor.solve(weights)) ** 0.5
            offsets.append((int(np.argmax(evidence.country == country)), mean, sd, int(rows.sum())))
        return offsets

    def disagreements(self) -> list[tuple[int, float, float, float]]:
        """For each unit with both kinds of evidence: the unit, the mean and sd of the log odds that surveys find over
        those that its counts imply, and its log reports over its cases."""
        terms = self.model.terms
        units = np.union1d(terms.reporting_units, terms.local_curve_units).astype(int)
        to_reporting = terms.to_reporting(units)
        steepness = self.model.curves.typical_steepness[self.model.curves.country[units]] if self.model.curves else 1.0
        to_odds = terms.to_local_curve[units].toarray() - np.reshape(steepness, (-1, 1)) * to_reporting.toarray()
        latent = self.central.latent
        return [
            (int(unit), float(row @ latent), float(row @ self.laplace.factor.solve(row)) ** 0.5, float(reporting))
            for unit, row, reporting in zip(units, to_odds, to_reporting @ latent, strict=True)
        ]
