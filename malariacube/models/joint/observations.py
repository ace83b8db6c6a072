"""From the latent values to what is observed: log expected cases of leaves, and logit prevalence of surveys."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import expit, logit

from malariacube.geo.mesh import interpolation
from malariacube.inference.model import Tangent
from malariacube.inference.products import RepeatedProduct
from malariacube.models.conversion import PF_MAX_PREVALENCE, PV_FLOOR, Link, pv_logit_term
from malariacube.models.joint.holding import Holding
from malariacube.models.joint.sweep import YearsSweep
from malariacube.models.joint.terms import JointTerms
from malariacube.models.prevalence.curves import Curves

_MOST_IN_AN_AREA = 300
_LOWEST_PREVALENCE = 1e-12


def _spans(starts: np.ndarray, ends: np.ndarray, strides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every position of several ranges, after the number of its range."""
    sizes = -((starts - ends) // strides)
    number = np.repeat(np.arange(len(sizes)), sizes)
    within = np.arange(len(number)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    return number, starts[number] + within * strides[number]


class CaseRows:
    """The cases on some units' land, each in one year."""

    def __init__(
        self,
        terms: JointTerms,
        step: np.ndarray,
        unit: np.ndarray,
        ends: np.ndarray,
        *,
        unless_from_head: bool,
        to_factor: sparse.csr_array | None = None,
    ) -> None:
        """A row's pieces are those of the sample from its unit's first to `ends`.

        `to_factor` gives the log of a factor on each row. It is in the Jacobian, as if the factor were 1.
        """
        land = terms.land
        self.sweep = YearsSweep(land, step, land.starts[unit], ends)
        self.steps = terms.steps
        self.to_coefficients = terms.to_coefficients
        self.to_field = terms.to_field
        self.to_offset = terms.to_level(step, unit, unless_from_head=unless_from_head) + terms.to_unit(step, unit)
        if unless_from_head:
            self.to_offset += terms.to_holder(step, unit)
        each_row = sparse.eye_array(len(unit), format="csr")
        by_coefficient = sparse.csr_array(np.ones((len(unit), len(land.features))))
        to_factor = sparse.csr_array(self.to_offset.shape) if to_factor is None else to_factor
        self._chain_rule = RepeatedProduct(
            [by_coefficient, self.sweep.by_node_pattern, each_row, each_row],
            [self.to_coefficients, self.to_field, self.to_offset, to_factor],
        )

    def __call__(self, latent: np.ndarray, head_offsets: np.ndarray | float) -> tuple[np.ndarray, sparse.csr_array]:
        """The cases and their Jacobian. `head_offsets` is added to each row's η."""
        offsets = self.to_offset @ latent + head_offsets
        field = (self.to_field @ latent).reshape(self.steps, -1)
        cases, by_coefficient, by_node = self.sweep(self.to_coefficients @ latent, field, offsets)
        return cases, self._chain_rule([by_coefficient.ravel(), by_node, by_coefficient[:, 0], cases])


class CountRows:
    """The log cases that each leaf's count is expected to show."""

    def __init__(self, terms: JointTerms) -> None:
        self.step, self.unit = terms.evidence.rows
        self.to_factor = terms.to_factor
        ends = terms.land.ends[self.unit]
        self.cases = CaseRows(terms, self.step, self.unit, ends, unless_from_head=True, to_factor=self.to_factor)
        self._last: tuple[np.ndarray, Tangent] | None = None

    def __call__(self, latent: np.ndarray, head_offsets: np.ndarray) -> Tangent:
        """Each round of a fit starts where the last one ended, so the last answer is kept."""
        offsets = head_offsets[self.step, self.unit]
        if self._last and np.array_equal(offsets, self._last[0]) and np.array_equal(latent, self._last[1].latent):
            return self._last[1]
        self._last = None
        cases, jacobian = self.cases(latent, offsets)
        jacobian.data /= np.repeat(cases, np.diff(jacobian.indptr))
        self._last = offsets, Tangent(latent.copy(), np.log(cases) + self.to_factor @ latent, jacobian)
        return self._last[1]


@dataclass(frozen=True)
class SurveyRows:
    """A survey is a weighted mean over places: one for a point, and a sample of the unit's pieces for an area."""

    link: Link
    means: sparse.csr_array
    """Surveys × places."""
    design: sparse.csr_array
    """Places × latent values, whose product is η."""
    step: np.ndarray
    owner: np.ndarray
    slopes: np.ndarray
    """Of P. vivax prevalence on incidence, at each place."""
    intercept: float
    curves: Curves | None
    to_offset: sparse.csr_array

    @classmethod
    def of(cls, terms: JointTerms, relapse: tuple[np.ndarray, float], curves: Curves | None) -> "SurveyRows":
        land = terms.land
        surveys = terms.evidence.prevalences
        steps = terms.evidence.steps_of(surveys.year)
        areas = np.flatnonzero(surveys.is_area)
        points = np.flatnonzero(~surveys.is_area)
        starts = land.starts[surveys.unit[areas]]
        ends = land.ends[surveys.unit[areas]]
        area, sampled = _spans(starts, ends, np.maximum((ends - starts) // _MOST_IN_AN_AREA, 1))
        row = np.concatenate([areas[area], points])
        # The nearest piece may lie across a border, but the survey keeps its own unit's level.
        step = steps[row]
        at_points = replace(land.pieces_at(surveys.piece[points]), owner=surveys.unit[points])

        columns = np.empty((len(points), len(land.features)))
        for point_step in np.unique(steps[points]):
            chosen = steps[points] == point_step
            columns[chosen] = land.features.matrix(at_points[chosen], land.years[point_step]).T
        columns = np.vstack([land.design(steps[areas[area]], sampled), columns])
        owner, nodes, weights = (
            np.concatenate([getattr(land.pieces, name)[sampled], getattr(at_points, name)])
            for name in ("owner", "nodes", "weights")
        )
        from_nodes = interpolation(weights.astype(float), nodes + step[:, None] * land.nodes, terms.steps * land.nodes)
        design = sparse.csr_array(columns) @ terms.to_coefficients
        design += from_nodes @ terms.to_field + terms.to_unit(step, surveys.unit[row])
        design += terms.to_level(step, owner) + terms.to_holder(step, owner)

        people = np.concatenate([land.people[steps[areas[area]], sampled] + 1e-9, np.ones(len(points))])
        shares = people * (surveys.at_risk / np.bincount(row, people, len(surveys)))[row]
        means = sparse.csr_array((shares, (row, np.arange(len(row)))), (len(surveys), len(row)))
        slopes = relapse[0][owner].astype(float) if len(relapse[0]) else np.zeros(len(row))
        return cls(land.link, means, design.tocsr(), step, owner, slopes, relapse[1], curves, terms.to_survey_offset)

    def __call__(self, latent: np.ndarray, head_offsets: np.ndarray) -> Tangent:
        prevalence, slope = self._prevalence(self.design @ latent + head_offsets[self.step, self.owner])
        mean = self.means @ prevalence + _LOWEST_PREVALENCE
        by_place = sparse.diags_array(1 / (mean * (1 - mean))) @ self.means @ sparse.diags_array(slope)
        return Tangent(latent, logit(mean) + self.to_offset @ latent, (by_place @ self.design + self.to_offset).tocsr())

    def _prevalence(self, predictor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At the standard ages, and its derivative by η."""
        share = expit(predictor)
        if self.curves:
            log_odds, by_log_incidence = self.curves.log_odds(self.link.ceiling * share, self.owner, self.step)
            prevalence = expit(log_odds)
            return prevalence, prevalence * (1 - prevalence) * by_log_incidence * (1 - share)
        if self.link.species == "pf":
            prevalence = PF_MAX_PREVALENCE * share**2
            return prevalence, 2 * prevalence * (1 - share)
        incidence = self.link.ceiling * share
        term = pv_logit_term(incidence)
        prevalence = expit(self.intercept + self.slopes * term)
        by_log_incidence = self.slopes / math.log(10) * incidence / (incidence + PV_FLOOR)
        return prevalence, prevalence * (1 - prevalence) * by_log_incidence * (1 - share)


@dataclass(frozen=True)
class JointForward:
    counts: CountRows
    surveys: SurveyRows
    holding: Holding

    def __call__(self, latent: np.ndarray) -> Tangent:
        parts = [self.counts(latent, self.holding.offsets)]
        if self.surveys.means.shape[0]:
            parts.append(self.surveys(latent, self.holding.offsets))
        if len(self.holding.constraints.predictor):
            parts.append(self.holding.constraints.extend(latent))
        if len(parts) == 1:
            return parts[0]
        for part in parts[1:]:  # or all rows would be sorted again
            part.jacobian.sort_indices()
        jacobian = sparse.vstack([part.jacobian for part in parts], format="csr")
        return Tangent(latent, np.concatenate([part.predictor for part in parts]), jacobian)
