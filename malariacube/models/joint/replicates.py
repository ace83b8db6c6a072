"""The parameters of the central map and of each replicate, for every year. A replicate is one draw of all the years.

Units are steady and then jump, so a unit-year without a count gets a shock from Student's t with 4 degrees of freedom,
scaled to 0.45 of the drift's sd. A surge comes from outbreaks in a few places, so where a total lies above those of the
years with finer counts, the logarithm of that rise (at most 1.5) adds to the scale in squares.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from malariacube.inference.likelihood import PoissonLognormal
from malariacube.models import random
from malariacube.models.disaggregation import fine_scale, sweep
from malariacube.models.disaggregation.priors import FLATTEST
from malariacube.models.joint.centre import beyond_the_evidence
from malariacube.models.joint.fitted import FittedJoint
from malariacube.models.joint.levels import REACHABLE, borrowed_levels, rises, settle, to_plausible
from malariacube.models.joint.model import JointModel, yearly_hyper
from malariacube.models.joint.terms import steepness_at
from malariacube.models.joint.unobserved import Leftovers, UnknownPattern, foreign_discount, given_sums
from malariacube.models.maps.surface import Draws

_FEWEST_SITES = 30
_LARGEST_GAP = 3.0
_JUMP_SCALE = 0.45  # of the drift's sd; it brought intervals to their level in Brazil's hidden years of 2009–2012
_OUTBREAK_SCALE = 1.0  # of the rise in a log total; it had the best interval score in those years
_LARGEST_RISE = 1.5


@dataclass(frozen=True)
class JointReplicator:
    fitted: FittedJoint
    seed: int
    region: str
    unit_keys: np.ndarray
    leftovers: Mapping[int, Leftovers]
    """By year."""

    @property
    def model(self) -> JointModel:
        return self.fitted.model

    def draws(self, members: np.ndarray) -> Iterator[tuple[int, Draws]]:
        """Each year, with the members' parameters."""
        land = self.model.land
        drawn = zip(*map(self._parameters, members, self._drawn_cases(members)), strict=True)
        coefficients, fields, offsets, typical_cases = (np.array(part, np.float32) for part in drawn)
        fine_sds = self._fine_sds(members)

        def in_step(step: int) -> Draws:
            field, offset = (np.ascontiguousarray(part[:, step]) for part in (fields, offsets))
            return Draws(land.features, members, coefficients, field, offset, fine_sds)

        offsets += self._against_noise(in_step(land.typical_step), typical_cases)[:, None]
        return ((year, in_step(step)) for step, year in enumerate(land.years))

    def local_curves(self, members: np.ndarray) -> np.ndarray:
        """Members × units of shifts of the log odds of infection."""
        return np.array([self.model.terms.to_local_curve @ self._latent(member) for member in members], np.float32)

    def _parameters(self, member: int, cases: np.ndarray) -> tuple[np.ndarray, ...]:
        """The coefficients, each step's field and offsets, and each unit's own cases in the typical year."""
        model = self.model
        land = self.model.land
        evidence = self.model.evidence
        latent = self._latent(member)
        coefficients, field, levels, effects = model.split(latent)
        field = field + self._steadying
        unit_levels = np.where(evidence.level_from_head, self.fitted.holding.offsets, levels)
        offsets = unit_levels + effects + self._discount
        if self._varies(member):
            offsets += self._effects_without_evidence(member)
            if self._unknown.sds.any():
                lasting_field, lasting_offsets = self._unknown.draw(*self._unknown_normals(member))
                field = field + lasting_field
                offsets = offsets + lasting_offsets
        predictor = land.predictor(coefficients, field, offsets)

        shifts = self._to_counts(member, latent, predictor, cases)
        shifts += (levels - self._central_levels) * evidence.level_from_head + self._unseen_levels(member)
        shifts += borrowed_levels(evidence, unit_levels)
        land.add_to(predictor, shifts)
        offsets += shifts + settle(evidence, land, predictor, cases, left_alone=evidence.repeats_judged)
        offsets += to_plausible(evidence, land, predictor)
        for year, leftovers in self.leftovers.items():
            step = year - land.years[0]
            shift = self._to_leftovers(leftovers, step, land.cases_at(step, predictor))
            offsets[step] += shift
            land.add_to(predictor[step : step + 1], shift[None])
        return coefficients, field, offsets, land.cases_at(land.typical_step, predictor)

    # The fitted terms

    def _latent(self, member: int) -> np.ndarray:
        if member == 0:
            return self.fitted.central.centre
        if len(self.fitted.central.samples):
            return self.fitted.central.samples[(member - 1) % len(self.fitted.central.samples)]
        normals = self._normal("posterior", member, np.arange(len(self.fitted.central.latent)))
        return self.fitted.central.centre + self.refit(member) + self.fitted.laplace.factor.draw(normals)

    def dropped(self, member: int) -> np.ndarray:
        """The counts that a refit does not see: all years of some units. The coarsest totals always stay."""
        evidence = self.model.evidence
        chance = random.uniform(self._key("drop"), np.array([member]), self.unit_keys)[0]
        return ((chance < self.model.terms.settings.drop_share) & ~self._raked)[evidence.rows[1]]

    def refit(self, member: int) -> np.ndarray:
        """One Newton step of the shared values without those counts. Each unit's effect still answers to its own."""
        if not (dropped := self.dropped(member)).any():
            return np.zeros(len(self.fitted.central.latent))
        scores = self.fitted.laplace.point.terms.score
        lost = np.pad(dropped, (0, len(scores) - len(dropped))) * scores
        pull = -lost @ self.fitted.laplace.point.tangent.jacobian
        pull[self.model.terms.spans["leaves"]] = 0
        return self.fitted.laplace.factor.solve(pull)

    def _to_counts(self, member: int, latent: np.ndarray, predictor: np.ndarray, cases: np.ndarray) -> np.ndarray:
        """Steps × units of shifts that give each leaf its fitted cases.

        A posterior draw keeps a leaf's cases only to first order. What it misses in the years with a count lasts,
        so the other years are corrected by the mean of that.
        """
        evidence = self.model.evidence
        land = self.model.land
        terms = self.model.terms
        step, unit = evidence.rows
        paths = self._shocks(member)
        if len(unit):
            rows = slice(len(unit))
            leaf = evidence.leaf_of[unit]
            linear = self.fitted.laplace.point.tangent.extend(latent).predictor[rows]
            factor = terms.to_factor @ latent
            reached = land.cases_of(predictor, step, unit)
            gaps = np.clip((linear - factor - np.log(reached)) / self._row_steepness, -_LARGEST_GAP, _LARGEST_GAP)
            paths += np.bincount(leaf, gaps, paths.shape[1]) / np.maximum(np.bincount(leaf, None, paths.shape[1]), 1)
            fitted = self._log_fitted(member, linear, cases[step, unit]) - factor
            most = 0.99 * land.link.ceiling * land.unit_people[step, unit]
            paths[step, leaf] = land.shifts(predictor, step, unit, np.minimum(np.exp(fitted), most))
        return np.pad(paths, ((0, 0), (0, 1)))[:, evidence.leaf_of]

    def _shocks(self, member: int) -> np.ndarray:
        """Steps × leaves of the effects that last one year, where there is no count.

        Some have heavy tails: units are steady and then jump, which a normal drift misses.
        """
        evidence = self.model.evidence
        step, leaf = np.nonzero(~evidence.counted[:, evidence.leaves])
        unit = evidence.leaves[leaf]
        keys = self._unit_year_keys[step, unit]
        shocks = np.zeros((len(evidence.years), len(evidence.leaves)))
        shocks[step, leaf] = self._normal("yearly", member, keys) * self._leaf_yearly_sds[leaf]
        shocks[step, leaf] += self._jump_scales[step, unit] * self._student("jump", member, keys)
        return shocks

    def _log_fitted(self, member: int, expected: np.ndarray, drawn: np.ndarray) -> np.ndarray:
        """Log cases of the leaves that reported, given their counts and the log cases that the rest expects."""
        evidence = self.model.evidence
        variance = self.fitted.laplace.posterior.variance[: len(drawn)]
        counts = np.where(self._has_own_error, drawn, evidence.cases[evidence.rows])
        normals = self._normal("effect", member, self._unit_year_keys[evidence.rows])
        return PoissonLognormal(counts).draw_log_mean(expected, variance, normals)

    # The terms that no observation sees

    def _effects_without_evidence(self, member: int) -> np.ndarray:
        """A unit that was never seen may have jumped too, at any time before."""
        units, roots = self._without_evidence
        effects = np.zeros(self.fitted.holding.offsets.shape)
        effects[:, units] = (roots @ self._normal("unreported", member, self._unit_year_keys.T[units])[..., None])[
            ..., 0
        ].T
        shocks = self._student("lasting jump", member, self.unit_keys[units])
        effects[:, units] += _JUMP_SCALE * roots[:, 0, 0] * shocks
        return effects

    def _to_leftovers(self, leftovers: Leftovers, step: int, own_cases: np.ndarray) -> np.ndarray:
        """Each unit's shift towards its part of what its parent has left. Raking makes the sums exact."""
        land = self.model.land
        shifts = np.zeros(len(own_cases))
        units = np.flatnonzero((leftovers.group >= 0) & (own_cases > 0) & (land.own_people[step] > 0))
        cases = own_cases[units]
        people = land.own_people[step, units]
        factors = given_sums(cases, self._silent_variances[units], leftovers.group[units], leftovers.cases)
        factors = np.clip(factors, 1e-6, np.maximum(REACHABLE * land.link.ceiling * people / cases, 1))
        shifts[units] = np.log(factors) / steepness_at(land.link, np.sqrt(factors) * cases / people)
        return shifts

    @cached_property
    def _silent_variances(self) -> np.ndarray:
        """Of each unit's effect in a year without its count. Other years leave only its drift and that year's own."""
        variances = self.fitted.yearly_sds(np.arange(len(self.model.evidence.tree))) ** 2 + self._drift_sds**2
        unseen, roots = self._without_evidence
        variances[unseen] = roots[:, 0, 0] ** 2
        return variances

    @cached_property
    def _without_evidence(self) -> tuple[np.ndarray, np.ndarray]:
        """The units whose own land is not a whole leaf, and a root of the covariance of each one's effects."""
        evidence = self.model.evidence
        is_whole_leaf = np.isin(np.arange(len(evidence.tree)), evidence.leaves) & evidence.tree.is_finest
        units = np.flatnonzero(~is_whole_leaf & self.model.land.own_people.any(axis=0))
        return units, np.linalg.cholesky(self.fitted.unit_covariance(units))

    def _unseen_levels(self, member: int) -> np.ndarray:
        terms = self.model.terms
        country = self.model.evidence.country
        normals = self._yearly_normals("level", member, self._first_units)
        fitted = self.fitted
        seen = np.isin(np.arange(normals.shape[1]), terms.seen_countries)
        return np.where(seen, fitted.bridge_root @ normals, fitted.walk_root @ normals)[:, country]

    @cached_property
    def _unknown(self) -> UnknownPattern:
        land = self.model.land
        finest = np.flatnonzero(self.model.evidence.tree.is_finest)
        central = self._parameters(0, self.model.evidence.cases)
        slopes = self.fitted.covariance_of(np.arange(1, land.features.linear)).diagonal()
        of_units = np.median(self.fitted.unit_covariance(finest[:: len(finest) // 200 + 1])[:, 0, 0])
        known = self.fitted.hyper["field_sd"] ** 2 + of_units + slopes[np.isfinite(land.features.scale)].sum()
        return UnknownPattern(self.model.terms, land.own_cases(land.predictor(*central[:3])), float(known))

    def _unknown_normals(self, member: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return (
            self._normal("unknown sd", member, self.unit_keys[self._first_units]),
            self._normal("unknown field", member, np.arange(self.model.land.nodes)),
            self._normal("unknown effect", member, self.unit_keys),
        )

    # Fine-scale noise

    def _fine_sds(self, members: np.ndarray) -> np.ndarray:
        """Members × layers, on the scale of η. The central map has no noise."""
        terms = self.model.terms
        link = self.model.land.link
        surveys = self.model.evidence.prevalences
        setting = terms.settings.fine_scale_sd
        level = terms.leaf_levels[-1]
        names = f"level_{level}_sd", f"level_{level}_drift_sd", yearly_hyper(level)
        level_sd = float(np.linalg.norm([self.fitted.hyper.get(name, 0.0) for name in names]))
        normals = random.normal(self._key("fine sd"), members, np.zeros(1))[:, 0]
        sds = fine_scale.replicate_sds(setting, self.fitted.hyper, level_sd, normals) / terms.steepness
        if setting == "estimated" and np.count_nonzero(~surveys.is_area) >= _FEWEST_SITES:
            # Sites differ by the pixels' noise and by their own errors, so they give an upper limit and a hint.
            sites = len(self.model.evidence.rows[0]) + np.flatnonzero(~surveys.is_area)
            by_intercept = self.fitted.laplace.point.tangent.by_intercept[sites]
            of_sites = self.fitted.hyper["site_sd"] / max(np.sqrt(np.mean(by_intercept**2)), FLATTEST * link.power)
            of_counts = np.linalg.norm(fine_scale.replicate_sds(setting, self.fitted.hyper, level_sd, np.zeros(1)))
            ratio = of_sites * terms.steepness / of_counts
            sds *= min(ratio, ratio**0.5)
        return (sds * (members[:, None] > 0)).astype(np.float32)

    def _against_noise(self, draws: Draws, sampled_cases: np.ndarray) -> np.ndarray:
        """Members × units of lasting shifts, with which all of a unit's pieces and their noise give its cases.

        A leaf was fitted on the sample, so its cases are the sample's. Other land keeps those of its smooth map.
        """
        land = self.model.land
        outside = np.flatnonzero(self.model.evidence.leaf_of < 0)
        people = land.typical_people
        starts = np.searchsorted(land.whole.owner, np.arange(len(land.tree) + 1))
        predictor = draws.smooth_predictor(land.whole, land.years[land.typical_step])
        targets = sampled_cases.astype(float)
        for row, target in zip(predictor, targets, strict=True):
            target[outside] = sweep.cases_between(row, people, starts[outside], starts[outside + 1], land.link)
        targets = np.minimum(targets, (1 + REACHABLE) / 2 * land.link.ceiling * land.own_people[land.typical_step])
        draws.add_noise(predictor, land.whole, self.seed, land.link.species)
        pairs = zip(predictor, targets, strict=True)
        return np.array([sweep.shifts_to(row, people, starts, target, land.link) for row, target in pairs], np.float32)

    # Random numbers, and what does not change between members

    def _varies(self, member: int) -> bool:
        return member > 0 and self.model.terms.settings.posterior_draw

    def _key(self, *purpose: str | int) -> np.uint64:
        return random.key(self.seed, *purpose, self.model.land.link.species, self.region)

    def _normal(self, purpose: str, member: int, items: np.ndarray) -> np.ndarray:
        """Standard normals, or zeros for the central map and where there are no posterior draws."""
        if not self._varies(member):
            return np.zeros(items.shape)
        return random.normal(self._key(purpose), np.array([member]), items.ravel())[0].reshape(items.shape)

    def _student(self, purpose: str, member: int, items: np.ndarray) -> np.ndarray:
        """Student's t with 4 degrees of freedom. Its χ² is −2 log of the product of two uniform numbers."""
        first, second = (random.uniform(self._key(purpose, n), np.array([member]), items.ravel()) for n in range(2))
        root_mean_square = np.sqrt(-np.log(first * second) / 2).reshape(items.shape)
        return self._normal(purpose, member, items) / np.maximum(root_mean_square, 0.2)

    def _yearly_normals(self, purpose: str, member: int, units: np.ndarray) -> np.ndarray:
        return self._normal(purpose, member, self._unit_year_keys[:, units])

    @cached_property
    def _unit_year_keys(self) -> np.ndarray:
        """Steps × units."""
        return np.array([random.key("year", year) ^ self.unit_keys for year in self.model.land.years])

    def _drawn_cases(self, members: np.ndarray) -> np.ndarray:
        """Members × steps × units of draws of the counts, but for leaves whose likelihood holds all their error."""
        evidence = self.model.evidence
        species = self.model.land.link.species
        cases = np.full((len(members), *evidence.cases.shape), np.nan)
        for year, counts in evidence.counts.items():
            uncertain = counts[(evidence.leaf_of[counts.unit] < 0) | counts.has_own_error | counts.pattern]
            drawn = uncertain.draw(random.key(self.seed, "total", species, year), members, self.unit_keys)
            cases[:, year - evidence.years[0], uncertain.unit] = drawn
        return cases

    @cached_property
    def _has_own_error(self) -> np.ndarray:
        evidence = self.model.evidence
        return evidence.table({year: c.has_own_error for year, c in evidence.counts.items()}, False)[evidence.rows]

    @cached_property
    def _raked(self) -> np.ndarray:
        evidence = self.model.evidence
        raked = evidence.table({year: counts.raked for year, counts in evidence.counts.items()}, False)
        return np.logical_or.reduce(raked)

    @cached_property
    def _row_steepness(self) -> np.ndarray:
        by_intercept = self.fitted.laplace.point.tangent.by_intercept[: len(self.model.evidence.rows[0])]
        return np.maximum(by_intercept, FLATTEST * self.model.land.link.power)

    @cached_property
    def _drift_sds(self) -> np.ndarray:
        """Of each unit, on the scale of η."""
        terms = self.model.terms
        levels = terms.variance_level(np.arange(len(terms.evidence.tree)))
        return np.array([self.fitted.hyper.get(f"level_{level}_drift_sd", 0.0) for level in levels]) / terms.steepness

    @cached_property
    def _jump_scales(self) -> np.ndarray:
        """Steps × units. A total that rises steeply tells of outbreaks, and not of where they are."""
        of_outbreaks = _OUTBREAK_SCALE * np.minimum(rises(self.model.evidence), _LARGEST_RISE)
        return np.hypot(_JUMP_SCALE * self._drift_sds, of_outbreaks / self.model.terms.steepness)

    @cached_property
    def _leaf_yearly_sds(self) -> np.ndarray:
        return self.fitted.yearly_sds(self.model.evidence.leaves)

    @cached_property
    def _steadying(self) -> np.ndarray:
        return beyond_the_evidence(self.fitted)

    @cached_property
    def _discount(self) -> np.ndarray:
        return foreign_discount(self.model.terms, self.model.split(self.fitted.central.centre)[1] + self._steadying)

    @cached_property
    def _central_levels(self) -> np.ndarray:
        return self.model.split(self.fitted.central.latent)[2]

    @cached_property
    def _first_units(self) -> np.ndarray:
        """Of each country."""
        return np.unique(self.model.evidence.country, return_index=True)[1]
