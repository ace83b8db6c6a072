"""Decide, for one region and species, what is fitted, masked and raked."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.flows.prepare import Prepared
from malariacube.models.conversion import Link
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.mask import zero_mask
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.model import ModelSettings
from malariacube.schemas.settings import RunSettings
from malariacube.tasks.consolidate import Standing
from malariacube.tasks.rake import Totals


@dataclass(frozen=True)
class Plan:
    settings: RunSettings
    region: Prepared
    species: str
    rows: pd.DataFrame
    """The case table's rows for this region and species, with units numbered within the region."""
    covariates: tuple[str, ...] = ()
    """Layers that replace the run's covariates."""

    @classmethod
    def of(cls, settings: RunSettings, region: Prepared, species: str, cases: pd.DataFrame) -> "Plan":
        rows = cases.assign(unit=cases["unit"] - region.first_unit)
        own = (rows["species"] == species) & rows["unit"].between(0, len(region.units.table) - 1)
        return cls(settings, region, species, rows[own].sort_values(["year", "unit"]))

    def __str__(self) -> str:
        return f"region {self.region.name}, {self.species}"

    @cached_property
    def model(self) -> ModelSettings:
        return self.settings.model_in(self.region.name)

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

    @cached_property
    def counts(self) -> dict[int, Counts]:
        return {year: self._counts(self.rows[self.rows["year"] == year]) for year in self.settings.all_years}

    @cached_property
    def observed(self) -> dict[int, Counts]:
        """The counts that a fit can use, in the years that have any."""
        usable = {year: own[self.within_limits[own.unit, at] > 0] for at, (year, own) in enumerate(self.counts.items())}
        return {year: own for year, own in usable.items() if len(own)}

    @cached_property
    def fitted_years(self) -> list[int]:
        years = list(self.observed)
        if self.model.fitted_years != "data":
            return sorted({min(years, key=lambda year: abs(year - wanted)) for wanted in self.model.fitted_years})
        finer = [year for year, own in self.observed.items() if (~own.raked & self._under_total(own)[own.unit]).any()]
        return finer or years

    @cached_property
    def link(self) -> Link:
        if self.species == "pf":
            return Link.falciparum()
        rates = [
            np.maximum(own.cases, 0.5 * (not own.cases.any()))
            / self.within_limits[own.unit, year - self.settings.years[0]]
            for year, own in self.observed.items()
        ]
        reported = [rate for rate, own in zip(rates, self.observed.values(), strict=True) if own.cases.any()]
        highest = max((float(rate.max()) for rate in reported or rates), default=1.0)
        return Link.vivax(self.model.pv_max_incidence or min(1.0, 2 * highest))

    @cached_property
    def masked(self) -> np.ndarray:
        """Units × years. Reports outside the run's years count too, so that a year's mask is the same in any run."""
        wanted = np.array(self.settings.all_years)
        years = np.union1d(wanted, self.rows["year"])
        cases = np.full((len(self.region.units.table), len(years)), np.nan)
        cases[self.rows["unit"], np.searchsorted(years, self.rows["year"])] = self.reported
        at_risk = self.within_limits[:, np.clip(years - wanted[0], 0, len(wanted) - 1)]
        masked = zero_mask(
            cases, at_risk, self.region.units.tree, self.model.zero_mask_after, self.model.mask_isolated_zeros
        )
        return masked[:, np.isin(years, wanted)]

    @cached_property
    def totals(self) -> dict[int, Totals]:
        return {year: Totals(own[own.raked], self.masked[:, at]) for at, (year, own) in enumerate(self.counts.items())}

    @cached_property
    def standing(self) -> Standing:
        tree, at_risk = self.region.units.tree, self.region.people[self.species] * ~self.masked
        unraked = ~np.transpose([self._under_total(own) for own in self.counts.values()])
        flags = np.full(at_risk.shape, "", dtype=object)
        loose = tree.total((unraked & (at_risk > 0)).astype(float)) > 0
        flags[loose] = "unraked"
        flags[self.masked] = "masked"
        for at, own in enumerate(self.counts.values()):
            flags[own.unit[own.cases > self.link.ceiling * tree.total(at_risk[:, at])[own.unit]], at] = "above_ceiling"
        return Standing(at_risk, unraked, flags)

    def review(self, findings: Findings) -> None:
        """Report counts that no map can meet, and warn of those that the map will not follow."""
        if self.anyone_at_risk and not self.observed:
            remedy = "Add rows for these years, or remove the region's units or the species"
            findings.problem(str(self), "has people at risk but no case count in the run's years", remedy)
        at_risk = self.region.units.tree.total(self.standing.at_risk)
        beyond, exceeded = [], []
        for at, (year, own) in enumerate(self.counts.items()):
            origins = self.rows["where"][self.rows["year"] == year].to_numpy()
            for row in np.flatnonzero(self.standing.flags[own.unit, at] == "above_ceiling"):
                unit = own.unit[row]
                what = f"{self.region.units.label(unit)} has {own.cases[row]:g} {self.species} cases in {year}"
                if at_risk[unit, at] == 0:
                    findings.problem(origins[row], f"{what}, but nobody is at risk there", self._why_nobody(unit, at))
                elif own.raked[row] and self.model.above_ceiling == "refuse":
                    cause = (
                        f"{what}, above the ceiling of {self.link.ceiling * at_risk[unit, at]:g} for its people at risk"
                    )
                    findings.problem(
                        origins[row],
                        cause,
                        'Check the count and the population, or set `model.above_ceiling = "scale"`',
                    )
                else:
                    beyond.append((own.raked[row], f"{self.region.units.table['unit_id'][unit]} in {year}"))
            exceeded += [f"{unit_id} in {year}" for unit_id in self._exceeded_by_children(own, year)]
        self._warn(findings, beyond, exceeded)

    def _warn(self, findings: Findings, beyond: list[tuple[bool, str]], exceeded: list[str]) -> None:
        ceiling = f"the ceiling of {self.link.ceiling:.3g} cases a person"
        if names := [name for raked, name in beyond if raked]:
            findings.warn(
                f"{self}: the totals of {some(names)} lie above {ceiling}. They are kept, and prevalence is capped."
            )
        if names := [name for raked, name in beyond if not raked]:
            findings.warn(
                f"{self}: the counts of {some(names)} lie above {ceiling}, so the map shows fewer cases there."
            )
        if exceeded:
            findings.warn(
                f"{self}: finer units report more cases than the totals of {some(exceeded)}. The totals stand."
            )
        if years := [str(y) for at, y in enumerate(self.counts) if (self.standing.flags[:, at] == "unraked").any()]:
            findings.warn(f"{self}: some land has no total in {some(years)}. It is predicted, and flagged as unraked.")

    def _why_nobody(self, unit: int, at: int) -> str:
        if self.within_limits[unit, at] > 0:
            return (
                "All its finer units are masked for reporting zeros; correct them, or set `model.zero_mask_after = 0`"
            )
        if self.region.units.tree.total(self.region.people["population"][:, at])[unit] > 0:
            return "It lies outside the limits of transmission; widen them, or move the cases to where they were caught"
        return "The population raster has no people in it; correct the raster or the boundary"

    def _exceeded_by_children(self, counts: Counts, year: int) -> pd.Series:
        tree, cases = self.region.units.tree, np.zeros(len(self.region.units.table))
        cases[counts.unit] = self.reported[self.rows["year"] == year]
        heads, below = counts.unit[counts.raked], np.isin(np.arange(len(tree)), counts.unit[~counts.raked])
        inside = tree.total(cases * tree.coarsest(below & self._under_total(counts)))[heads]
        return self.region.units.table["unit_id"][heads[inside > 1.01 * cases[heads]]]

    def _under_total(self, counts: Counts) -> np.ndarray:
        return self.region.units.tree.group(counts.unit[counts.raked]) >= 0

    def _counts(self, rows: pd.DataFrame) -> Counts:
        unit = rows["unit"].to_numpy(int)
        offered = unit[rows["rakes"].ne(False)] if "rakes" in rows else unit
        raked = self.region.units.tree.coarsest(np.isin(np.arange(len(self._may_rake)), offered) & self._may_rake)[unit]
        draws = {at: own for at, own in enumerate(rows.get("series", ())) if isinstance(own, np.ndarray)}
        series = np.full((len(rows), self.settings.replicates if draws else 0), np.nan)
        for at, own in draws.items():
            series[at] = np.resize(own, series.shape[1])
        cases, lower, upper = (rows[column].to_numpy(float) for column in ("cases", "cases_lower", "cases_upper"))
        return Counts(unit, cases, lower, upper, raked, series)

    @cached_property
    def _may_rake(self) -> np.ndarray:
        table, tree = self.region.units.table, self.region.units.tree
        roots = np.flatnonzero(tree.parent < 0)
        coarsest = np.array([self.settings.raking.levels.get(unit_id, 0) for unit_id in table["unit_id"][roots]])
        return table["level"].to_numpy() >= coarsest[tree.group(roots)]
