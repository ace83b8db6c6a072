"""The model of one region and species over all its years: the terms, the likelihood and the noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from malariacube.inference import prior, scoring
from malariacube.inference.laplace import Fit
from malariacube.inference.likelihood import BinomialLogitnormal, Lognormal, PoissonLognormal, Stacked
from malariacube.inference.model import LatentModel, hypers_of
from malariacube.inference.prior import names_of
from malariacube.models.disaggregation.priors import typical_predictor
from malariacube.models.joint.evidence import JointEvidence, Prevalences
from malariacube.models.joint.holding import CONSTRAINT_SD, Holding
from malariacube.models.joint.land import JointLand
from malariacube.models.joint.observations import CountRows, JointForward, SurveyRows
from malariacube.models.joint.terms import SPARSE_SD, JointTerms
from malariacube.models.prevalence.curves import Curves

DENSITY_SLOPE = -0.3, 0.3
"""The prior of the slope on population density: towns have less malaria than the land around them."""
YEARLY_SD = 0.15, 0.6
"""The median of the sd of a unit's log cases that no other year shares, and the sd of its logarithm."""
SURVEY_SDS = {"site_sd": (0.6, 0.8), "area_sd": (0.15, 0.6), "ageing_sd": (0.15, 0.6)}
"""The same for logit prevalence: of a point, of an area, and for each year between a survey and the run."""


def yearly_hyper(level: int) -> str:
    return f"level_{level}_yearly_sd"


def survey_loadings(surveys: Prevalences, years: Sequence[int]) -> dict[str, np.ndarray]:
    """What each of `SURVEY_SDS`, squared, is multiplied by in each survey's variance."""
    gap = np.abs(surveys.year - np.clip(surveys.year, years[0], years[-1]))
    return {"site_sd": 1.0 * ~surveys.is_area, "area_sd": 1.0 * surveys.is_area, "ageing_sd": 1.0 * gap}


@dataclass(frozen=True)
class JointModel:
    """The observations are the leaves' counts, unit by unit, then the surveys, and then the constraints."""

    terms: JointTerms
    relapse: tuple[np.ndarray, float]
    curves: Curves | None = None
    """Of P. falciparum prevalence under the log link."""

    @property
    def evidence(self) -> JointEvidence:
        return self.terms.evidence

    @property
    def land(self) -> JointLand:
        return self.terms.land

    @cached_property
    def count_rows(self) -> CountRows:
        return CountRows(self.terms)

    @cached_property
    def survey_rows(self) -> SurveyRows:
        return SurveyRows.of(self.terms, self.relapse, self.curves)

    def likelihood(self, cases: np.ndarray) -> Stacked:
        surveys = self.evidence.prevalences
        of_surveys = BinomialLogitnormal(surveys.prevalence * surveys.examined, surveys.examined)
        zeros = Lognormal(np.ones(len(self.terms.holders[0])))
        return Stacked([(PoissonLognormal(cases), len(cases)), (of_surveys, len(surveys)), (zeros, len(zeros.counts))])

    @cached_property
    def noise(self) -> prior.Noise:
        """A count's own effect holds the error of its bounds, and what its unit's other years do not share.

        That effect goes into the map, unseen by surveys. So where a survey saw the same unit and year, the unit's
        own effect takes its place.
        """
        evidence = self.evidence
        surveys = self.evidence.prevalences
        log_sds = evidence.table({year: counts.log_sd() for year, counts in evidence.counts.items()})[evidence.rows]
        levels = evidence.levels[evidence.rows[1]]
        of_counts = {yearly_hyper(level): 1.0 * (levels == level) for level in np.unique(levels)}
        priors = dict.fromkeys(of_counts, YEARLY_SD) | SURVEY_SDS | {"sparse_yearly_sd": SPARSE_SD}
        if self.terms.steps > 1 and len(levels):
            of_counts["sparse_yearly_sd"] = self.terms.sparseness[evidence.rows[1]]
        of_counts = {name: loading * ~evidence.is_surveyed_too for name, loading in of_counts.items()}
        of_surveys = {
            name: loading for name, loading in survey_loadings(surveys, evidence.years).items() if loading.any()
        }
        constraint_variances = np.full(len(self.terms.holders[0]), CONSTRAINT_SD**2)
        loadings = {
            name: np.pad(loading, (0, len(surveys) + len(constraint_variances))) for name, loading in of_counts.items()
        }
        loadings |= {
            name: np.pad(loading, (len(levels), len(constraint_variances))) for name, loading in of_surveys.items()
        }
        known = np.concatenate([np.nan_to_num(log_sds) ** 2, np.zeros(len(surveys)), constraint_variances])
        return prior.Noise(known, loadings, lognormal=priors)

    def latent_model(self, holding: Holding) -> LatentModel:
        forward = JointForward(self.count_rows, self.survey_rows, holding)
        blocks = list(self.terms.blocks.values())
        likelihood = self.likelihood(holding.reachable_cases)
        weights = np.ones(len(self.noise.known))
        has_leaves = "leaves" in self.terms.blocks
        return LatentModel(forward, likelihood, weights, blocks, self.noise, has_leaves, holding.tilt)

    def fit(self, max_steps: int) -> Fit:
        return self._search(max_steps).fit(self.model_near, max_steps)

    def _search(self, max_steps: int) -> scoring.Search:
        """The leaves' effects in years without observations say nothing of the hyperparameters, and cost the most."""
        if not len(self.evidence.leaves) or len(np.unique(self.terms.observed[0])) == self.terms.steps:
            return scoring.search(self.model_near, self.start(), max_steps)
        observed_only = replace(self, terms=replace(self.terms, observed_steps_only=True))
        search = scoring.search(observed_only.model_near, observed_only.start(), max_steps)
        shared, effects = np.split(search.latent, [self.terms.spans["leaves"].start])
        hyper = names_of(hypers_of(self.terms.blocks.values(), self.noise), search.hyper)
        effects = self.terms.leaf_series(self.terms.leaf_steps).given(hyper, observed_only.terms.leaf_steps, effects)
        return replace(search, latent=np.concatenate([shared, effects]))

    def model_near(self, latent: np.ndarray, scores: np.ndarray | None) -> LatentModel:
        return self.latent_model(self.holding(latent, scores))

    def holding(self, latent: np.ndarray, scores: np.ndarray | None = None) -> Holding:
        """`scores` end with those of the constraints."""
        holders = len(self.terms.holders[0])
        forces = np.zeros(holders) if scores is None else scores[len(scores) - holders :]
        return Holding.near(self.terms, latent, self.split(latent), forces)

    def split(self, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The coefficients, steps × nodes of the field, and steps × units of the countries' levels and of all else."""
        field, levels, effects = ((matrix @ latent).reshape(self.terms.steps, -1) for matrix in self._to_yearly)
        return latent[: len(self.land.features)], field, levels, effects

    @cached_property
    def _to_yearly(self) -> tuple:
        step, unit = np.indices(self.evidence.cases.shape).reshape(2, -1)
        of_units = self.terms.to_unit(step, unit) + self.terms.to_holder(step, unit)
        return self.terms.to_field, self.terms.to_level(step, unit, unless_from_head=False), of_units

    def start(self) -> np.ndarray:
        """The prior's mean, at the typical rate of the leaves' totals, with each factor at what its counts ask."""
        evidence = self.evidence
        latent = np.concatenate([block.mean for block in self.terms.blocks.values()])
        if (totals := evidence.counted & ~evidence.pattern & (evidence.leaf_of >= 0)).any():
            latent[0] = typical_predictor(self.land.link, evidence.cases[totals], self.land.unit_people[totals])
        expected = self.count_rows(latent, self.holding(latent).offsets).predictor
        misses = np.log(evidence.cases[evidence.rows] + 0.5) - expected
        to_factor = self.terms.to_shared_factor
        return latent + misses @ to_factor / np.maximum(to_factor.sum(axis=0), 1)
