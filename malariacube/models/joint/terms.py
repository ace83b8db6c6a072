"""The latent values of the model, their priors, and the linear maps from them to each year's parameters.

    η(s, t) = β·X(s, t) + field₀(s) + field(s, t) + level(country, t) + u(leaf, t) + u(surveyed head)

Priors are stated for log incidence, and divided by the link's steepness to give those of η.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from malariacube.geo.mesh import Mesh
from malariacube.inference import prior
from malariacube.inference.prior import knot_weights, knot_years
from malariacube.models.conversion import Link
from malariacube.models.disaggregation import fine_scale
from malariacube.models.disaggregation.priors import FLATTEST, regression_priors
from malariacube.models.joint.evidence import JointEvidence
from malariacube.models.joint.land import JointLand
from malariacube.models.joint.priors import Scale, SeriesPrior, drift_basis, walk_shape
from malariacube.schemas.model import ModelSettings

SPARSE_SD = 0.35, 1.0
LASTING_SD = 1 / 3
DRIFT_SD = 0.35, 0.7
UNIT_MEMORY = Scale("unit_memory_years", 4.0, 0.7)
FIELD_DRIFT_SD = 0.25, 0.7
FIELD_MEMORY = Scale("field_memory_years", 8.0, 0.7)
LEVEL_STEP_SD = 0.25, 0.5
COUNTRY_SD = 2.5
FACTOR_SD = 10.0
HOLDER_SD = 10.0
SURVEY_OFFSET_SD = 1.5
"""On the logit scale, as is the next."""
SURVEY_ROUND_SD = 0.3
"""Of one year's surveys about their country's offset. It grows with the years between them and the run."""
CLUSTER_SD = Scale("survey_cluster_sd", 0.5, 0.7)
"""Of the points of one year and one square of a degree, which mostly share a team, a season and a reason."""
REPORTING_SD = Scale("reporting_sd", 0.25, 0.12)
"""Of a unit's log reports over its log cases, for care-seeking, completeness and patients from elsewhere.

Evidence tells only of its sum with the next, so its prior is firm: no unit reports many times its true cases.
"""
LOCAL_CURVE_SD = Scale("local_curve_sd", 0.3, 0.8)
"""Of a unit's log odds of infection about its country's curve, where it has counts and was surveyed as a whole."""
HEAD_SD = Scale("surveyed_head_sd", 0.25, 0.6)
_FEW_CASES = 200
_MOST_LEVELS = 150
_DRIFT_BUMPS = 40
_DRIFT_KNOTS = 6


def steepness_at(link: Link, rates: np.ndarray) -> np.ndarray:
    """How far log incidence moves with η: the link's power at low rates, and less at high."""
    predictor = np.linspace(-12, 4, 321)
    log_rate = np.log(link.incidence(link.intensity(predictor)))
    slopes = np.interp(np.log(np.maximum(rates, 1e-30)), log_rate, np.gradient(log_rate, predictor))
    return np.maximum(slopes, FLATTEST * link.power)


def one_hot(columns: np.ndarray, size: int) -> sparse.csr_array:
    """A row for each entry, with a 1 in that column, or nothing for -1."""
    rows = np.flatnonzero(columns >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, columns[rows])), (len(columns), size))


def positions(keys: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Of each key among the sorted `known`, or -1."""
    return np.where(np.isin(keys, known), np.searchsorted(known, keys), -1)


@dataclass(frozen=True)
class JointTerms:
    settings: ModelSettings
    evidence: JointEvidence
    land: JointLand
    mesh: Mesh
    slope_priors: np.ndarray
    """Each covariate's mean and standard deviation."""
    observed_steps_only: bool = False
    """Whether the leaves' effects are integrated out of the years in which nothing was observed."""

    @property
    def steps(self) -> int:
        return len(self.evidence.years)

    @cached_property
    def steepness(self) -> float:
        """At the rates of the leaves' counts, or else of the heads'."""
        evidence = self.evidence
        totals = self.evidence.counted & ~self.evidence.pattern
        chosen = of_leaves if (of_leaves := totals & (evidence.leaf_of >= 0)).any() else totals
        rates = evidence.cases[chosen] / self.land.unit_people[chosen] if chosen.any() else np.zeros(1)
        return float(np.sqrt(np.mean(steepness_at(self.land.link, rates) ** 2)))

    @cached_property
    def blocks(self) -> dict[str, prior.PriorBlock]:
        """In the order of the latent values. The leaves' effects come last, to be eliminated one by one."""
        blocks = regression_priors(self.settings, self.land.link, self.land.features, self.mesh, self.slope_priors)
        if self.steps > 1:
            sd = Scale("field_drift_sd", FIELD_DRIFT_SD[0] / self.steepness, FIELD_DRIFT_SD[1])
            blocks["drift"] = SeriesPrior(self.knots, [(sd, np.ones(self.bumps.shape[1]), None)], FIELD_MEMORY)
        if len(self.seen_countries):
            blocks["levels"] = self.level_series(len(self.seen_countries), self.level_steps)
        fixed_sds = {
            "holders": np.full(len(self.holders[0]), HOLDER_SD),
            "factors": np.full(len(self.factors), FACTOR_SD),
            "survey offsets": self.offset_sds(self.offset_keys),
        }
        blocks |= {name: prior.Fixed(np.zeros(len(sds)), sds) for name, sds in fixed_sds.items()}
        exchangeable = {
            "surveyed heads": (HEAD_SD, np.full(len(self.evidence.surveyed_heads), self.steepness**-2)),
            "reporting": (REPORTING_SD, np.ones(len(self.reporting_units))),
            "local curves": (LOCAL_CURVE_SD, np.ones(len(self.local_curve_units))),
            "survey clusters": (CLUSTER_SD, np.ones(len(self.clusters))),
        }
        for name, (sd, loadings) in exchangeable.items():
            blocks[name] = SeriesPrior(np.zeros(1), [(sd, loadings, None)])
        if len(self.evidence.leaves):
            blocks["leaves"] = self.leaf_series(self.leaf_steps)
        return {name: block for name, block in blocks.items() if len(block.mean)}

    @cached_property
    def spans(self) -> dict[str, slice]:
        ends = np.cumsum([len(block.mean) for block in self.blocks.values()])
        return {name: slice(end - len(b.mean), end) for (name, b), end in zip(self.blocks.items(), ends, strict=True)}

    @property
    def size(self) -> int:
        return max(span.stop for span in self.spans.values())

    def placed(self, name: str, columns: np.ndarray) -> sparse.csr_array:
        """`one_hot` over all latent values, for columns that are counted within one block."""
        return one_hot(np.where(columns >= 0, columns + self.spans.get(name, slice(0, 0)).start, -1), self.size)

    @cached_property
    def to_coefficients(self) -> sparse.csr_array:
        return self.placed("coefficients", np.arange(len(self.land.features)))

    # The field

    @cached_property
    def knots(self) -> np.ndarray:
        return knot_years(self.evidence.years[0], self.evidence.years[-1], _DRIFT_KNOTS)

    @cached_property
    def bumps(self) -> sparse.csr_array:
        on_land = np.unique(self.land.pieces.nodes)
        return drift_basis(self.mesh.nodes, on_land, min(_DRIFT_BUMPS, max(len(on_land) // 8, 3)))

    @cached_property
    def to_field(self) -> sparse.csr_array:
        """From the latent values to the field at each step's nodes."""
        matrix = self.placed("field", np.tile(np.arange(len(self.mesh.nodes)), self.steps))
        if "drift" in self.spans:
            weights = knot_weights(self.knots, np.array(self.evidence.years))
            drift = sparse.vstack([sparse.kron(self.bumps, sparse.csr_array(row[None])) for row in weights])
            matrix += drift.tocsr() @ self.placed("drift", np.arange(drift.shape[1]))
        return matrix

    # The countries' levels

    @cached_property
    def observed(self) -> np.ndarray:
        """The step and the unit of each observation, in two rows."""
        evidence = self.evidence
        surveys = self.evidence.prevalences
        return np.hstack([evidence.rows, (evidence.steps_of(surveys.year), surveys.unit)])

    @cached_property
    def _seen(self) -> tuple[np.ndarray, np.ndarray]:
        """The step and the country of each observation that sees a level."""
        step, unit = self.observed
        sees = ~self.evidence.level_from_head[step, unit]
        return step[sees], self.evidence.country[unit[sees]]

    @cached_property
    def seen_countries(self) -> np.ndarray:
        return np.unique(self._seen[1])

    @cached_property
    def level_steps(self) -> np.ndarray:
        """The steps at which levels are latent values: all, or where that would be many, those that are seen."""
        few = len(self.seen_countries) * self.steps <= _MOST_LEVELS
        return np.arange(self.steps) if few else np.unique(self._seen[0])

    @cached_property
    def level_weights(self) -> np.ndarray:
        """Steps × `level_steps`. The mean of a random walk is linear between known steps, and flat outside them."""
        return knot_weights(self.level_steps, np.arange(self.steps))

    def level_series(self, count: int, steps: np.ndarray) -> SeriesPrior:
        sd = Scale("level_step_sd", LEVEL_STEP_SD[0] / self.steepness, LEVEL_STEP_SD[1])
        walk = [(sd, np.ones(count), walk_shape(steps))]
        return SeriesPrior(steps, walk, constant=(COUNTRY_SD / self.land.link.power) ** 2)

    def to_level(self, step: np.ndarray, unit: np.ndarray, *, unless_from_head: bool = True) -> sparse.csr_array:
        country = positions(self.evidence.country[unit], self.seen_countries)
        size = len(self.level_steps)
        seen = (country >= 0) & ~(self.evidence.level_from_head[step, unit] & unless_from_head)
        paths = one_hot(np.where(seen, country * self.steps + step, -1), len(self.seen_countries) * self.steps)
        between = sparse.kron(sparse.eye_array(len(self.seen_countries)), sparse.csr_array(self.level_weights), "csr")
        return paths @ between @ self.placed("levels", np.arange(len(self.seen_countries) * size))

    # The levels of heads whose totals hold the land of some observation

    @cached_property
    def holders(self) -> tuple[np.ndarray, np.ndarray]:
        """The head and the step of each."""
        step, unit = self.observed
        head = self.evidence.holder[step, unit]
        return np.divmod(np.unique((head * self.steps + step)[head >= 0]), self.steps)

    def to_holder(self, step: np.ndarray, unit: np.ndarray) -> sparse.csr_array:
        """A head's level is linear between the steps that have observations, and flat outside them."""
        holder, observed_step = self.holders
        heads = np.unique(holder)
        if not len(heads):
            return sparse.csr_array((len(step), self.size))
        between = sparse.block_diag(
            [knot_weights(observed_step[holder == head], np.arange(self.steps)) for head in heads], "csr"
        )
        between.eliminate_zeros()
        position = positions(self.evidence.holder[step, unit], heads)
        paths = one_hot(np.where(position >= 0, position * self.steps + step, -1), len(heads) * self.steps)
        return sparse.csr_array(paths @ between) @ self.placed("holders", np.arange(len(holder)))

    # The units' effects

    @cached_property
    def leaf_levels(self) -> np.ndarray:
        """The admin levels that have variances of their own. Any other takes the finest's."""
        levels = self.evidence.levels
        return np.unique(levels[self.evidence.leaves]) if len(self.evidence.leaves) else levels.max(keepdims=True)

    def variance_level(self, units: np.ndarray) -> np.ndarray:
        levels = self.evidence.levels[units]
        return np.where(np.isin(levels, self.leaf_levels), levels, self.leaf_levels[-1])

    @cached_property
    def leaf_steps(self) -> np.ndarray:
        """The steps at which the leaves' effects are latent values."""
        return np.unique(self.observed[0]) if self.observed_steps_only else np.arange(self.steps)

    def leaf_series(self, steps: np.ndarray) -> SeriesPrior:
        return self._unit_series(self.evidence.leaves, self._fine_loadings(whole=True), steps)

    def _unit_series(self, units: np.ndarray, fine_loadings: np.ndarray, steps: np.ndarray) -> SeriesPrior:
        """A unit's lasting effect includes the fine-scale variation that its pixels do not average away."""
        lasting = np.ones((len(steps), len(steps)))
        per_log = np.full(len(units), self.steepness**-2)
        parts: list[tuple[Scale, np.ndarray, np.ndarray | None]] = []
        for level in self.leaf_levels:
            loading = per_log * (self.variance_level(units) == level)
            parts.append((Scale(f"level_{level}_sd", LASTING_SD), loading, lasting))
            parts += [(Scale(f"level_{level}_drift_sd", *DRIFT_SD), loading, None)] if self.steps > 1 else []
        if self.steps > 1 and len(self.evidence.rows[0]):
            parts.append((Scale("sparse_drift_sd", *SPARSE_SD), per_log * self.sparseness[units], None))
        setting = self.settings.fine_scale_sd
        fine = fine_loadings[units] / self.steepness**2
        stated = np.zeros(1)
        if setting == "estimated":
            layers = zip(fine_scale.PRIORS.items(), fine.T, strict=True)
            parts += [(Scale(name, *lognormal), loading, lasting) for (name, lognormal), loading in layers]
        else:
            stated = fine_scale.variance(fine, setting, {})
        return SeriesPrior(steps, parts, UNIT_MEMORY if self.steps > 1 else None, stated)

    @cached_property
    def sparseness(self) -> np.ndarray:
        """Near 1 for a unit that reports few cases, and near 0 for one that reports many, or none of its own.

        A few cases are mostly outbreaks and imported cases, which come and go, so they vary more than many do.
        """
        evidence = self.evidence
        years = evidence.counted.sum(axis=0)
        typical = np.expm1(np.nansum(np.log1p(evidence.cases), axis=0) / np.maximum(years, 1))
        return (years > 0) / (1 + typical / _FEW_CASES)

    def own_land_series(self, units: np.ndarray) -> SeriesPrior:
        """The prior of the effects of these units' own land."""
        return self._unit_series(units, self._fine_loadings(whole=False), np.arange(self.steps))

    def _fine_loadings(self, *, whole: bool) -> np.ndarray:
        squares = self.land.sample.squared_weights
        people = self.land.own_people[self.land.typical_step]
        if whole:
            squares = self.evidence.tree.total(squares)
            people = self.evidence.tree.total(people)
        return squares / np.maximum(people, 1e-30)[:, None] ** 2

    def to_unit(self, step: np.ndarray, unit: np.ndarray) -> sparse.csr_array:
        """The effects of a unit's leaf and surveyed heads. A step without latent values takes the nearest's."""
        leaf = self.evidence.leaf_of[unit]
        nearest = np.abs(self.leaf_steps - np.arange(self.steps)[:, None]).argmin(1)
        to_leaf = self.placed("leaves", np.where(leaf >= 0, leaf * len(self.leaf_steps) + nearest[step], -1))
        return to_leaf + self.to_surveyed_heads[unit]

    @cached_property
    def to_surveyed_heads(self) -> sparse.csr_array:
        """For each unit. A survey of a head cannot see its leaves' effects, so it shares this one with them."""
        heads = self.evidence.surveyed_heads
        return sparse.csr_array(
            self.evidence.tree.holds[heads].T @ self.placed("surveyed heads", np.arange(len(heads)))
        )

    # Terms that belong to the observations, and are no part of any map

    def _factor_keys(self) -> np.ndarray:
        step, unit = self.evidence.rows
        return np.where(
            self.evidence.pattern[step, unit], self.evidence.factor_group[step, unit] * self.steps + step, -1
        )

    @cached_property
    def factors(self) -> np.ndarray:
        return np.unique(keys := self._factor_keys())[int((keys < 0).any()) :]

    @cached_property
    def to_shared_factor(self) -> sparse.csr_array:
        """For each count: the factor that it shares with the other pattern counts of its parent and year."""
        return self.placed("factors", positions(self._factor_keys(), self.factors))

    def _reporting_keys(self) -> np.ndarray:
        step, unit = self.evidence.rows
        return np.where(self.evidence.pattern[step, unit], self.evidence.reporting_unit[unit], -1)

    @cached_property
    def reporting_units(self) -> np.ndarray:
        """Those that have both surveys and pattern counts."""
        return np.setdiff1d(self._reporting_keys(), [-1])

    @cached_property
    def to_factor(self) -> sparse.csr_array:
        """For each count: the log of what is reported over what is mapped."""
        return self.to_shared_factor + self.to_reporting(self._reporting_keys())

    def to_reporting(self, units: np.ndarray) -> sparse.csr_array:
        return self.placed("reporting", positions(units, self.reporting_units))

    @cached_property
    def local_curve_units(self) -> np.ndarray:
        """Those that have counts and were surveyed as a whole, if prevalence is learned."""
        evidence = self.evidence
        areas = evidence.prevalences.unit[evidence.prevalences.is_area & self.land.link.learns_prevalence]
        return np.intersect1d(evidence.reporting_unit[evidence.rows[1]], areas)

    @cached_property
    def to_local_curve(self) -> sparse.csr_array:
        """For each unit. Unlike the terms around it, this one is in the maps of prevalence."""
        return self.placed("local curves", positions(self.evidence.reporting_unit, self.local_curve_units))

    @cached_property
    def offset_keys(self) -> np.ndarray:
        """Each is source × 10,000 + year, where the year 0 stands for the source's lasting offset.

        A country's points are one source, and its areas another.
        """
        keys = np.unique(self._survey_keys)
        return keys[self.offset_sds(keys) > 0]

    @cached_property
    def _survey_keys(self) -> np.ndarray:
        """The lasting and the yearly key of each survey, in two rows."""
        surveys = self.evidence.prevalences
        source = 2 * self.evidence.country[surveys.unit] + surveys.is_area
        return source * 10_000 + np.array([0 * surveys.year, surveys.year])

    def offset_sds(self, keys: np.ndarray) -> np.ndarray:
        """Without counts there is nothing for surveys to disagree with."""
        source, year = np.divmod(keys, 10_000)
        has_counts = self.evidence.has_counts[source // 2]
        gap = np.abs(year - np.clip(year, self.evidence.years[0], self.evidence.years[-1]))
        yearly = np.sqrt(SURVEY_ROUND_SD**2 * has_counts + LEVEL_STEP_SD[0] ** 2 * gap)
        return np.where(year == 0, SURVEY_OFFSET_SD * has_counts, yearly)

    def _cluster_keys(self) -> np.ndarray:
        surveys = self.evidence.prevalences
        return np.where(surveys.is_area, -1, surveys.square * 10_000 + surveys.year)

    @cached_property
    def clusters(self) -> np.ndarray:
        return np.setdiff1d(self._cluster_keys(), [-1])

    @cached_property
    def to_source_offset(self) -> sparse.csr_array:
        """For each survey."""
        lasting, yearly = positions(self._survey_keys, self.offset_keys)
        return self.placed("survey offsets", lasting) + self.placed("survey offsets", yearly)

    @cached_property
    def to_survey_offset(self) -> sparse.csr_array:
        """The same with its cluster's, and its unit's curve."""
        to_cluster = self.placed("survey clusters", positions(self._cluster_keys(), self.clusters))
        return self.to_source_offset + to_cluster + self.to_local_curve[self.evidence.prevalences.unit]


def values_of(series: SeriesPrior, fitted: Mapping[str, float]) -> dict[str, float]:
    """Its hyperparameters: as fitted, or else as is typical."""
    return {scale.name: fitted.get(scale.name, scale.typical) for scale in series.scales}
