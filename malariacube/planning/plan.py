"""What holds for one region and species whatever its evidence: the people at risk, the mask and the totals."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.models.conversion import MOST_PLAUSIBLE_INCIDENCE, Link
from malariacube.models.joint.evidence import AREA, Prevalences, degree_square
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.mask import is_pattern, mask_evidence, zero_mask
from malariacube.models.maps.pieces import covariate_layer
from malariacube.models.totals.errors import Errors
from malariacube.models.totals.targets import Totals
from malariacube.planning.count_errors import RowErrors, has_series
from malariacube.planning.former import with_successors_cases
from malariacube.planning.keys import PlanKey, Tile
from malariacube.planning.nested import NestedYear, NestingRules
from malariacube.planning.region import Prepared, Regions
from malariacube.readers.sizing import IDLE_WORKER
from malariacube.schemas.errors import Findings
from malariacube.schemas.model import RELAPSE_SLOPES, ModelSettings
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.surveys import Route
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.estimate.fit import FitSpec, Sampling
from malariacube.tasks.job import Job
from malariacube.tasks.publish.consolidate import Standing
from malariacube.tasks.publish.unit_table import Flag

_MOST_MEMBERS = 51
_VALUES_SUMMED_IN_A_JOB = 3e8  # pieces × years × members; about a second's work
_BYTES_IN_A_BATCH = 400_000_000


def no_surveys() -> pd.DataFrame:
    whole = dict.fromkeys(["unit", "piece", "year"], int)
    return pd.DataFrame(columns=[*whole, "examined", "pr_standard", "longitude", "latitude"], dtype=float).astype(whole)


@dataclass(frozen=True)
class Plan(ABC):
    """Each kind of evidence has a subclass, which says what is fitted. The stages ask only what is declared here."""

    settings: RunSettings
    region: Prepared
    species: str
    rows: pd.DataFrame
    """The case table's rows for this region and species, with units numbered within the region."""

    def __str__(self) -> str:
        return str(self.key)

    @property
    def key(self) -> PlanKey:
        return PlanKey(self.region.name, self.species)

    @property
    def route(self) -> Route:
        return self.settings.route_of(self.region.name)

    @property
    @abstractmethod
    def link(self) -> Link: ...

    @property
    @abstractmethod
    def fits(self) -> Mapping[int | None, FitSpec]:
        """What to fit: by year, or under None if one fit serves every year."""

    def derivation(self, ensembles: Mapping[PlanKey, Checkpoint]) -> Job:
        """The job that makes the maps from other plans', for a plan that has no fit of its own."""
        raise NotImplementedError

    @property
    def fitted_surveys(self) -> pd.DataFrame:
        """The points and the areas that the maps are fitted to, by row number. Units are numbered in the region."""
        return no_surveys()

    def prevalences(self, rows: pd.DataFrame) -> Prevalences:
        """Of rows such as those."""
        unit, piece, year = (rows[name].to_numpy(int) for name in ("unit", "piece", "year"))
        step = np.clip(year, *self.settings.years) - self.settings.years[0]
        everyone = self.region.units.tree.total(self.region.people["population"])[unit, step]
        at_risk = np.where(piece == AREA, self.within_limits[unit, step] / np.maximum(everyone, 1e-30), 1)
        square = degree_square(*rows.reindex(columns=["longitude", "latitude"]).fillna(0).to_numpy(float).T)
        examined, prevalence = rows[["examined", "pr_standard"]].to_numpy(float).T
        return Prevalences(unit, piece, year, examined, prevalence, at_risk, square)

    @cached_property
    def model(self) -> ModelSettings:
        return self.settings.model_in(self.region.name)

    @property
    def sampling(self) -> Sampling | None:
        return Sampling(self.settings.seed, self.settings.replicates) if self.model.sampler == "nuts" else None

    @cached_property
    def batches(self) -> list[range]:
        """The members in batches, which fit in a worker's memory and change no result."""
        limit = self.settings.cluster.worker_memory
        members = self.settings.replicates + 1
        room = min(_BYTES_IN_A_BATCH, (limit - IDLE_WORKER) / 3) if limit else _BYTES_IN_A_BATCH
        values = room / (4 * self.maps_in_a_batch)
        size = int(np.clip(values // self.region.size, 1, min(_MOST_MEMBERS, -(-members // self.drawing_jobs))))
        return [range(start, min(start + size, members)) for start in range(0, members, size)]

    @property
    def maps_in_a_batch(self) -> int:
        """About how many float32 arrays of members × pieces a job holds at once."""
        return 4

    @property
    def drawing_jobs(self) -> int:
        """Among how many jobs to share the members, where each job must first repeat some work."""
        return 1

    def drawn_together(self, spec: FitSpec) -> list[list[range]]:
        """The batches of each job that draws members."""
        jobs = min(self.drawing_jobs, len(self.batches)) if spec.shares_work else len(self.batches)
        return [self.batches[part[0] : part[-1] + 1] for part in np.array_split(np.arange(len(self.batches)), jobs)]

    @cached_property
    def summed_together(self) -> list[tuple[Tile, ...]]:
        """The shards of each job that sums every member's cases before they are raked."""
        pieces_a_job = _VALUES_SUMMED_IN_A_JOB / (len(self.totals) * (self.settings.replicates + 1))
        pieces_before = np.cumsum([0, *self.region.tiles.values()])
        jobs: dict[int, list[Tile]] = defaultdict(list)
        for tile, before in zip(self.region.tiles, pieces_before, strict=False):
            jobs[int(before // pieces_a_job)].append(tile)
        return list(map(tuple, jobs.values()))

    @cached_property
    def raking_groups(self) -> dict[int, np.ndarray]:
        """By year, the group of each unit's own land, or -1 where it is masked or under no total."""
        tree = self.region.units.tree
        return {year: np.where(total.masked, -1, total.groups(tree)) for year, total in self.totals.items()}

    @property
    def relapse(self) -> tuple[np.ndarray, float]:
        """Each unit's slope of P. vivax prevalence on incidence, and the intercept."""
        if self.species == "pf":
            return np.empty(0, np.float32), 0.0
        slopes = self.region.units.table["relapse_zone"].map(RELAPSE_SLOPES | self.model.relapse_slopes)
        return slopes.to_numpy(np.float32), self.model.relapse_intercept

    @property
    def anyone_at_risk(self) -> bool:
        return bool(self.region.people[self.species].any())

    @property
    def reported(self) -> pd.Series:
        """Each row's count before any series smoothed it, and NaN where a series filled a gap."""
        return self.rows["reported" if "reported" in self.rows else "cases"]

    @cached_property
    def within_limits(self) -> np.ndarray:
        """Units × years of people within the limits, masked or not."""
        return self.region.units.tree.total(self.region.people[self.species])

    def people_in(self, year: int) -> np.ndarray:
        """Each unit's people within the limits."""
        return self.within_limits[:, year - self.settings.years[0]]

    @cached_property
    def counts(self) -> dict[int, Counts]:
        return {year: counts for year, (counts, _) in self._counts_and_errors.items()}

    @cached_property
    def observed(self) -> dict[int, Counts]:
        """The counts that a fit can use, in the years that have any."""
        usable = {year: counts[self.people_in(year)[counts.unit] > 0] for year, counts in self.counts.items()}
        return {year: counts for year, counts in usable.items() if len(counts)}

    @cached_property
    def masked(self) -> np.ndarray:
        """Units × years. Reports outside the run's years count too, so that a year's mask is the same in any run."""
        mapped_years = np.array(self.settings.all_years)
        years = np.union1d(mapped_years, self.rows["year"])
        cases = np.full((len(self.region.units.table), len(years)), np.nan)
        cases[self.rows["unit"], np.searchsorted(years, self.rows["year"])] = mask_evidence(self.rows)
        cases = with_successors_cases(cases, self.region.units)
        at_risk = self.within_limits[:, np.clip(years - mapped_years[0], 0, len(mapped_years) - 1)]
        masked = zero_mask(
            cases, at_risk, self.region.units.tree, self.model.zero_mask_after, self.model.mask_isolated_zeros
        )
        return masked[:, np.isin(years, mapped_years)]

    @property
    def nests(self) -> bool:
        """Whether the counts inside a total are made to add up to it. A map from surveys alone does not use them."""
        return self.settings.raking.is_nested(self.settings.preset) and self.route != "surveys"

    @cached_property
    def totals(self) -> dict[int, Totals]:
        return {year: nested.totals for year, nested in self._nested.items()}

    @cached_property
    def balances(self) -> pd.DataFrame:
        """A row for each total that holds others, with what they add up to and what they leave for silent land."""
        table = pd.concat([nested.balances().assign(year=year) for year, nested in self._nested.items()])
        units = self.region.units.table[["unit_id", "level"]].iloc[table.pop("unit")]
        return pd.concat([units.reset_index(drop=True), table.reset_index(drop=True)], axis=1)

    def has_target(self, year: int) -> np.ndarray:
        """Whether each unit is raked to a total of its own."""
        return self._nested[year].has_target

    @cached_property
    def standing(self) -> Standing:
        at_risk = self.region.people[self.species] * ~self.masked
        unraked = ~np.transpose([self.under_total(counts) for counts in self.counts.values()])
        return Standing(at_risk, unraked)

    @cached_property
    def flags(self) -> np.ndarray:
        """Units × years of `Flag`."""
        tree = self.region.units.tree
        at_risk = self.standing.at_risk
        flags = np.full(at_risk.shape, Flag.NONE, np.uint8)
        flags[tree.total((self.standing.unraked & (at_risk > 0)).astype(float)) > 0] = Flag.UNRAKED
        flags[self.masked] = Flag.MASKED
        for column, counts in enumerate(self.counts.values()):
            most_cases = self.link.ceiling * tree.total(at_risk[:, column])[counts.unit]
            beyond = (counts.cases > most_cases) & (~counts.pattern | (most_cases == 0))
            flags[counts.unit[beyond], column] = Flag.ABOVE_CEILING
        return flags

    def under_total(self, counts: Counts) -> np.ndarray:
        return self.region.units.tree.group(counts.unit[counts.raked]) >= 0

    @property
    def has_surveys(self) -> bool:
        """Whether surveys are fitted, which can set a level where no total does."""
        return self.route == "surveys"

    @abstractmethod
    def review(self, findings: Findings) -> None:
        """Report what keeps the plan from being carried out, and warn of evidence that the map will not follow."""

    @cached_property
    def _nested(self) -> dict[int, NestedYear]:
        # The ceiling of P. vivax follows the counts unless it is set, so it cannot judge them.
        ceiling = self.link.ceiling if self.species == "pf" else self.model.pv_max_incidence or 1.0
        most_incidence = ceiling if self.link.bounded else min(ceiling, MOST_PLAUSIBLE_INCIDENCE)
        fit_meets_counts = self.model.levels == "learned" and self.model.fitted_years == "data"
        rules = NestingRules(self.nests, fit_meets_counts, most_incidence, self.model.above_ceiling == "scale")
        people = self.region.people[self.species]
        reported = self.reported.to_numpy(float)
        return {
            year: NestedYear(
                self.region.units.tree,
                *self._counts_and_errors[year],
                reported[self.rows["year"] == year],
                people[:, column],
                self.masked[:, column],
                rules,
            )
            for column, year in enumerate(self.settings.all_years)
        }

    @cached_property
    def _counts_and_errors(self) -> dict[int, tuple[Counts, Errors]]:
        rows = self.rows[self.rows["year"].between(*self.settings.years)]
        units = self.region.units
        row_errors = RowErrors(rows, units.table, units.tree, self.species, self.settings)
        counts, errors = row_errors.of(self._counts(rows), self.nests)
        yearly = {year: (rows["year"] == year).to_numpy() for year in self.settings.all_years}
        return {year: (counts[in_year], errors[in_year]) for year, in_year in yearly.items()}

    def _counts(self, rows: pd.DataFrame) -> Counts:
        unit = rows["unit"].to_numpy(int)
        column = rows["year"].to_numpy(int) - self.settings.years[0]
        pattern = is_pattern(rows)
        offered = np.zeros(self.within_limits.shape, bool)
        offered[unit, column] = ~pattern & self._may_rake[unit] & np.not_equal(rows.get("rakes", True), False)
        raked = self.region.units.tree.coarsest(offered)[unit, column]
        modelled = has_series(rows)
        series = np.full((len(rows), self.settings.replicates if modelled.any() else 0), np.nan)
        if modelled.any():
            series[modelled] = [np.resize(path, series.shape[1]) for path in rows["series"][modelled]]
        cases, lower, upper = (rows[name].to_numpy(float) for name in ("cases", "cases_lower", "cases_upper"))
        return Counts(unit, cases, lower, upper, raked, series, pattern)

    @cached_property
    def _may_rake(self) -> np.ndarray:
        table = self.region.units.table
        tree = self.region.units.tree
        roots = np.flatnonzero(tree.parent < 0)
        coarsest = np.array([self.settings.raking.levels.get(unit_id, 0) for unit_id in table["unit_id"][roots]])
        return table["level"].to_numpy() >= coarsest[tree.group(roots)]


Plans = Mapping[PlanKey, Plan]


def regions_of(plans: Plans) -> Regions:
    return {key.region: plan.region for key, plan in plans.items()}


def covariate_layers(settings: RunSettings) -> list[str]:
    return list(map(covariate_layer, settings.covariates))
