"""Decide which series are fitted together, fan the fits out, and make the parts add up."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from malariacube.features.surveillance.jobs import fit_series
from malariacube.features.surveillance.reports.indicators import fill_indicator
from malariacube.features.surveillance.reports.places import ReportingPlaces
from malariacube.features.surveillance.series import variants
from malariacube.features.surveillance.series.counts import SeriesCounts
from malariacube.features.surveillance.series.fit import NATIONAL, Group
from malariacube.features.surveillance.series.parts import (
    not_below,
    proportional_adjustment,
    reconcile,
    with_estimate,
    with_silent_share,
)
from malariacube.features.surveillance.series.trend import FEWEST_COUNTRIES, regional_trend
from malariacube.features.surveillance.series.variants import Variant
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.reports import Cluster, NationalChoice, SeriesSettings, SubnationalChoice
from malariacube.tasks.job import Job

_PERIOD = re.compile(r"(after|before)_(\d{4})")
_ZERO = "zero, as it never reported a case"
_MOVED = 1.1
Choice = NationalChoice | SubnationalChoice | Cluster


@dataclass(frozen=True)
class SeriesFit:
    members: np.ndarray
    kept: np.ndarray
    """The positions of the members whose series are kept. The others only lend their trend."""
    group: Group

    @property
    def job(self) -> Job:
        label = f"{some(np.array(self.group.ids)[self.kept], 3)}, {self.group.species}"
        return Job(label, fit_series, {"group": self.group, "kept": self.kept}, cost=len(self.members))


@dataclass
class SpeciesSeries:
    """All the series of one species."""

    places: ReportingPlaces
    species: str
    counts: SeriesCounts
    masked: np.ndarray
    settings: SeriesSettings
    indicators: pd.DataFrame
    published: bool
    seed: int
    findings: Findings
    every_level: bool = False
    """Whether all finer units get series, and not only those that the settings ask for."""
    members: dict[int, np.ndarray] = field(default_factory=dict)
    """By unit, members × years: the estimate, then the draws."""
    models: dict[int, str] = field(default_factory=dict)
    split: set[int] = field(default_factory=set)
    """Units whose series is the sum of their parts'."""

    @property
    def data(self) -> np.ndarray:
        """Cases and their two bounds, by unit and year."""
        return self.counts.completed

    @property
    def people(self) -> np.ndarray:
        return self.counts.people

    @cached_property
    def absent(self) -> np.ndarray:
        """Where the zero mask leaves nobody at risk."""
        tree = self.places.tree
        on_own_land = self.people.copy()
        np.subtract.at(on_own_land, tree.parent[tree.parent >= 0], self.people[tree.parent >= 0])
        at_risk = (on_own_land > 1e-9 * self.people) & ~self.masked
        return (tree.total(at_risk.astype(float)) == 0) & ~(self.data[0] > 0)

    @cached_property
    def least(self) -> np.ndarray:
        """What no draw may fall below, by unit and year. The papers' series have no such floor."""
        return self.counts.confirmed * (not self.published)

    @cached_property
    def has_data(self) -> np.ndarray:
        return np.isfinite(self.data[0]).any(axis=1)

    @cached_property
    def blocks(self) -> dict[int, SubnationalChoice]:
        """The units to split. One with no counts of its own is the sum of its parts."""
        tree = self.places.tree
        blocks = {}
        for block in (block for block in self.settings.subnational if self.species in block.species):
            unit = self.places.find(block.unit)
            if unit is None or tree.is_finest[unit]:
                self._refuse("subnational", f"{block.unit} is not a unit that holds others")
            elif unit in blocks:
                self._refuse("subnational", f"{block.unit} has two blocks for {self.species}")
            else:
                blocks[unit] = block
        above_block = tree.any_below(np.isin(np.arange(len(tree)), list(blocks)))
        counted = self.has_data if self.every_level else np.isfinite(self.counts.totals).any(axis=1)
        needed = tree.any_below(counted) & (self.every_level | ~tree.within(counted))
        for whole in np.flatnonzero(needed | above_block).tolist():
            blocks.setdefault(whole, SubnationalChoice(unit=self.places.ids[whole]))
        return blocks

    def national_fits(self) -> Iterator[SeriesFit]:
        roots: np.ndarray = np.flatnonzero(self.places.tree.parent < 0)
        choices = self._national_choices(roots)
        region = {unit: choices[unit].region or self.places.table["region"][unit] for unit in roots}
        positive = [unit for unit in roots if (self.data[0][unit] > 0).any()]
        for unit in roots[self.has_data[roots] & ~np.isin(roots, positive)]:
            self._set_zero(unit)
        groups = defaultdict(list)
        for unit in positive:
            neighbours = sum(region[other] == region[unit] for other in positive) > 1
            variant = variants.national(choices[unit].model, self.data[0][unit], neighbours)
            shared = variant.long_term == "shared"
            switches = NationalChoice(covariates=choices[unit].covariates, st_bw=choices[unit].st_bw)
            groups[region[unit], None if shared else unit, variant, switches].append(unit)
        trends = {
            name: self._trend([unit for unit in positive if region[unit] == name]) for name in set(region.values())
        }
        for (name, alone, variant, switches), units in groups.items():
            members = np.array([unit for unit in positive if region[unit] == name] if alone is None else units)
            group = self._group(members, self.data[:, members], variant, switches)
            if alone is not None and choices[alone].model == "auto" and trends[name] is not None:
                group = replace(group, trend=trends[name], variant=replace(variant, long_term="none"))
            yield SeriesFit(members, np.flatnonzero(np.isin(members, units)), group)

    def _trend(self, countries: list[int]) -> np.ndarray | None:
        shares = not self.published if self.settings.regional_trend is None else self.settings.regional_trend
        if not shares or len(countries) < FEWEST_COUNTRIES:
            return None
        cases = self.data[0][countries]
        people = self.people[countries]
        return regional_trend(np.log(np.where((cases > 0) & (people > 0), cases, np.nan) / np.maximum(people, 1)))

    def subnational_fits(self, whole: int) -> Iterator[SeriesFit]:
        block = self.blocks[whole]
        parts = self.places.children(whole)
        empty = ~(self.people[parts] > 0).any(axis=1) | (block.zeros & ~(self.data[0][parts] > 0).any(axis=1))
        for unit in parts[empty]:
            self._set_zero(unit)
        parts = parts[~empty]
        data = self.data.copy()
        if block.prop_adj:
            known = np.where(self.absent[parts], 0, data[0][parts])
            data[:, parts] *= proportional_adjustment(known, data[0][whole])
        ids = self.places.ids[parts]
        rest = np.ones(len(parts), bool)
        clusters: list[tuple[SubnationalChoice | Cluster, np.ndarray]] = []
        for cluster in block.clusters:
            if strangers := set(cluster.units) - set(self.places.ids[self.places.children(whole)]):
                self._refuse("subnational", f"{some(sorted(strangers))} is not directly inside {block.unit}")
            clusters.append((cluster, parts[np.isin(ids, cluster.units)]))
            rest &= ~np.isin(ids, cluster.units)
        for choice, members in [*clusters, (block, parts[rest])]:
            if len(members) and not self.has_data[members].any():
                cause = f"none of {some(self.places.ids[members])} has a {self.species} count"
                self.findings.problem("setting `series.subnational`", cause, "Add counts, or set `zeros` or `species`")
            elif len(members):
                variant = variants.subnational(choice.model, data[0][members])
                group = self._group(members, data[:, members], variant, choice, whole)
                yield SeriesFit(members, np.arange(len(members)), group)
        if len(silent := ids[~self.has_data[parts]]):
            self.findings.warn(f"No {self.species} count for {some(silent)}: their series follow their neighbours'.")

    def keep(self, fit: SeriesFit, draws: np.ndarray, effects: dict[str, float]) -> None:
        covariates = ["the region's damped trend"] * (fit.group.trend is not None)
        covariates += [f"{name} (β {effect:.2g})" for name, effect in effects.items()]
        for position, unit in enumerate(fit.members[fit.kept]):
            self.members[unit] = with_estimate(np.maximum(draws[:, position] * ~self.absent[unit], self.least[unit]))
            self.models[unit] = ", ".join([str(fit.group.variant), *covariates])

    def add_up(self, whole: int) -> None:
        """From here on, the whole is the sum of its parts in every member."""
        block = self.blocks[whole]
        parts = self.places.children(whole)
        name = self.places.ids[whole]
        how: Literal["draws", "aggr", "data"] = "aggr" if block.aggr else "data" if block.draws is False else "draws"
        if how != "draws" and self.places.tree.parent[whole] >= 0:
            self._refuse("subnational", f"{name} is itself a part, so its own parts must be scaled to it with `draws`")
        how = how if whole in self.members else "aggr"
        if how == "aggr" and self.counts.pattern[parts].any():
            cause = f"would be the sum of its parts, but their {self.species} counts give only a pattern"
            self.findings.problem(f"unit {name}", cause, "Give it a total in at least one year, and leave `aggr` off")
        draws = np.stack([self.members[unit] for unit in parts], axis=1)
        total = self.members.get(whole, draws.sum(axis=1))
        reported = np.isfinite(self.data[0][whole])
        modelled = np.array([self.models[unit] != _ZERO for unit in parts])[:, None]
        room = self.people[parts] * ~self.absent[parts] * (modelled | ~modelled.any())
        stranded = (self.data[0][whole] > 0) & (room.sum(axis=0) == 0)
        if how != "aggr" and stranded.any():
            cause = f"has {self.species} cases in {some(self.places.years[stranded])}, when none of its parts can"
            self.findings.problem(f"unit {name}", cause, "Correct the counts, or turn the zero mask off")
        if how != "aggr":
            silent = np.isnan(self.counts.totals[parts])
            draws = with_silent_share(draws, room * silent, self.counts.silent_share(whole, room))
        draws = not_below(reconcile(draws, total, reported, room, how), self.least[parts])
        self.members |= {unit: draws[:, position] for position, unit in enumerate(parts)} | {whole: draws.sum(axis=1)}
        self.models[whole] = "the sum of its parts" if how == "aggr" else self.models[whole]
        self.split.add(whole)
        self._warn_of_gaps(whole, parts)

    def table(self) -> pd.DataFrame:
        """A row for each unit and year, with its draws in `series`."""
        frames = []
        for unit, members in sorted(self.members.items()):
            lower, upper = np.quantile(members[1:], [0.025, 0.975], axis=0)
            columns = {"unit": unit, "year": self.places.years, "species": self.species}
            columns |= {"population": self.people[unit], "cases": members[0]}
            columns |= {"cases_lower": np.minimum(lower, members[0]), "cases_upper": np.maximum(upper, members[0])}
            columns |= dict(
                zip(("reported", "reported_lower", "reported_upper"), self.counts.reported[:, unit], strict=True)
            )
            columns |= {"model": self.models[unit], "rakes": unit not in self.split, "series": list(members[1:].T)}
            frames.append(pd.DataFrame(columns)[~self._before_zeros(unit)])
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def review(self) -> None:
        """Warn where a series is not what was reported, or has nothing to go by."""
        ids = self.places.ids
        years = self.places.years
        moved = []
        for unit, members in sorted(self.members.items()):
            cases, lower, upper = self.counts.reported[:, unit]
            least = np.fmin(lower, cases / _MOVED) - 1
            most = np.fmax(upper, cases * _MOVED) + 1
            for column in np.flatnonzero(((members[0] < least) | (members[0] > most)) & ~self.counts.pattern[unit]):
                moved.append(f"{ids[unit]} in {years[column]} ({members[0, column]:,.0f} for {cases[column]:,.0f})")
        if moved:
            self.findings.warn(f"The {self.species} series depart by over 10% from the counts of {some(moved)}.")
        if blank := [ids[unit] for unit in self.members if self._before_zeros(unit).any()]:
            self.findings.warn(
                f"{some(blank)} reported only zeros of {self.species}. "
                "These say nothing of the years before them, which get no series."
            )

    def _before_zeros(self, unit: int) -> np.ndarray:
        only_zeros = self.models[unit] == _ZERO and self.places.tree.parent[unit] < 0 and unit not in self.split
        return only_zeros & ~np.logical_or.accumulate(np.isfinite(self.data[0][unit])) & (self.people[unit] > 0)

    def _warn_of_gaps(self, whole: int, parts: np.ndarray) -> None:
        name = self.places.ids[whole]
        cases = self.data[0]
        if (self.people[parts].sum(axis=0) < 0.95 * self.people[whole]).any():
            self.findings.warn(f"The parts of {name} hold under 95% of its people, but their series add up to its own.")
        inside = cases[parts].sum(axis=0)
        differ = np.abs(inside - cases[whole]) > 0.2 * np.fmax(inside, cases[whole])
        if len(years := self.places.years[differ & ~self.counts.pattern[parts].any(axis=0)]):
            self.findings.warn(
                f"The {self.species} counts of {name} and its parts differ by over 20% in {some(years)}."
            )

    def _set_zero(self, unit: int) -> None:
        self.members[unit] = np.zeros((self.settings.draws + 1, len(self.places.years)))
        self.models[unit] = _ZERO

    def _refuse(self, block: str, cause: str) -> None:
        self.findings.problem(f"setting `series.{block}`", cause, "Correct the block")

    def _national_choices(self, roots: np.ndarray) -> dict[int, NationalChoice]:
        blocks = [block for block in self.settings.national if self.species in block.species]
        named: dict[str | None, NationalChoice] = {}
        for block in blocks:
            for unit_id in block.units or (None,):
                if unit_id in named:
                    self._refuse("national", f"two blocks set the {self.species} model of {unit_id or 'all units'}")
                elif unit_id is not None and unit_id not in self.places.ids[roots]:
                    self._refuse("national", f"{unit_id} is not a top-level unit")
                named[unit_id] = block
        return {unit: named.get(self.places.ids[unit], named.get(None, NationalChoice())) for unit in roots}

    def _group(
        self, members: np.ndarray, data: np.ndarray, variant: Variant, choice: Choice, whole: int | None = None
    ) -> Group:
        names = choice.covariates
        if names and (variant.covariates == "none" or (variant.covariates == "one" and len(names) > 1)):
            most = "one covariate" if variant.covariates == "one" else "no covariates"
            self._refuse("national" if whole is None else "subnational", f"a model that takes {most} has {some(names)}")
        if names is None:
            indicators = self.indicators[self.indicators["unit_id"].isin(self.places.ids[members])]
            names = () if variant.covariates == "none" else tuple(sorted(indicators["indicator"].unique()))
        lasting = self.settings.lasting_error
        shocks = self.settings.shocks
        heavy_tails = self.settings.heavy_tails
        return Group(
            ids=tuple(self.places.ids[members]),
            countries=tuple(self.places.ids[self.places.country[members]]),
            species=self.species,
            cases=data[0],
            lower=data[1],
            upper=data[2],
            people=self.people[members],
            covariates={name: self._covariate(name, members, whole) for name in names},
            select=choice.covariates is None,
            variant=variant,
            st_bw=choice.st_bw,
            lt_bw=self.settings.lt_bw,
            accumulated=shocks == "accumulated" if shocks else not self.published,
            lasting_error=not self.published if lasting is None else lasting,
            lasting_share=self.counts.lasting_share[members],
            heavy_tails=not self.published if heavy_tails is None else heavy_tails,
            log_zeta2=-4.0 if self.published and self.species == "pv" else 0.0,
            draws=self.settings.draws,
            seed=self.seed,
        )

    def _covariate(self, name: str, members: np.ndarray, whole: int | None) -> np.ndarray:
        years = self.places.years
        ones = np.ones((len(members), 1))
        if period := _PERIOD.fullmatch(name):
            return ones * (years > int(period[2]) if period[1] == "after" else years < int(period[2]))
        if name == NATIONAL and whole in self.members:
            return ones * np.log((self.members[whole][0] + 0.5) / np.maximum(self.people[whole], 1))
        if name not in self._by_indicator:
            remedy = "Add its rows to `series.indicators`; `national` needs finer units of a nation with counts"
            self.findings.problem("setting `covariates` of a series", f"{name} is not a known covariate", remedy)
            return ones * years
        regions = dict(zip(self.places.ids, self.places.table["region"], strict=True))
        units = list(self.places.ids[members])
        return fill_indicator(self._by_indicator[name], units, regions, years, 200, self.seed).mean(axis=0)

    @cached_property
    def _by_indicator(self) -> dict[str, pd.DataFrame]:
        return {str(name): rows for name, rows in self.indicators.groupby("indicator")}
