"""Decide which series are fitted together, fan the fits out, and make the parts add up."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.models.reports.indicators import fill_indicator
from malariacube.models.reports.places import Places
from malariacube.models.series import variants
from malariacube.models.series.fit import NATIONAL, Group
from malariacube.models.series.parts import proportional_adjustment, reconcile, urban_share_of_cases, with_estimate
from malariacube.models.series.variants import Variant
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.report_tables import ESTIMATE
from malariacube.schemas.reports import Cluster, NationalChoice, SeriesSettings, SubnationalChoice, UrbanRuralSettings
from malariacube.tasks.job import Job
from malariacube.tasks.series import DRAWS, fit_series

_PERIOD = re.compile(r"(after|before)_(\d{4})")
Choice = NationalChoice | SubnationalChoice | Cluster


@dataclass(frozen=True)
class _Fit:
    members: np.ndarray
    wanted: np.ndarray
    """Positions among the members."""
    group: Group

    @property
    def job(self) -> Job:
        label = f"{some(np.array(self.group.ids)[self.wanted], 3)}, {self.group.species}"
        return Job(label, fit_series, {"group": self.group, "wanted": self.wanted}, cost=len(self.members))


@dataclass
class Series:
    """All the series of one species."""

    places: Places
    species: str
    counts: pd.DataFrame
    """Known counts of the species, by `unit` and `year`."""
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

    @cached_property
    def data(self) -> np.ndarray:
        """Cases and their two bounds, by unit and year."""
        return np.array([self.places.spread(self.counts, name) for name in ESTIMATE])

    @cached_property
    def people(self) -> np.ndarray:
        return np.nan_to_num(self.places.at_risk[self.species])

    @cached_property
    def absent(self) -> np.ndarray:
        """Where the zero mask leaves nobody at risk."""
        tree, own = self.places.tree, self.people.copy()
        np.subtract.at(own, tree.parent[tree.parent >= 0], self.people[tree.parent >= 0])
        return (tree.total(((own > 1e-9 * self.people) & ~self.masked).astype(float)) == 0) & ~(self.data[0] > 0)

    @cached_property
    def has_data(self) -> np.ndarray:
        return np.isfinite(self.data[0]).any(axis=1)

    @cached_property
    def blocks(self) -> dict[int, SubnationalChoice]:
        """The units to split. One with no counts of its own is the sum of its parts."""
        tree, blocks = self.places.tree, {}
        for block in (block for block in self.settings.subnational if self.species in block.species):
            unit = self.places.find(block.unit)
            if unit is None or tree.is_finest[unit]:
                self._refuse("subnational", f"{block.unit} is not a unit that holds others")
            elif unit in blocks:
                self._refuse("subnational", f"{block.unit} has two blocks for {self.species}")
            else:
                blocks[unit] = block
        above_block = tree.any_below(np.isin(np.arange(len(tree)), list(blocks)))
        needed = tree.any_below(self.has_data) & (self.every_level | ~tree.within(self.has_data))
        for whole in np.flatnonzero(needed | above_block).tolist():
            blocks.setdefault(whole, SubnationalChoice(unit=self.places.ids[whole]))
        return blocks

    def national_fits(self) -> Iterator[_Fit]:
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
        for (name, alone, variant, switches), units in groups.items():
            members = np.array([unit for unit in positive if region[unit] == name] if alone is None else units)
            group = self._group(members, self.data[:, members], variant, switches)
            yield _Fit(members, np.flatnonzero(np.isin(members, units)), group)

    def subnational_fits(self, whole: int) -> Iterator[_Fit]:
        block, parts = self.blocks[whole], self.places.children(whole)
        empty = ~(self.people[parts] > 0).any(axis=1) | (block.zeros & ~(self.data[0][parts] > 0).any(axis=1))
        for unit in parts[empty]:
            self._set_zero(unit)
        parts, data = parts[~empty], self.data.copy()
        if block.prop_adj:
            known = np.where(self.absent[parts], 0, data[0][parts])
            data[:, parts] *= proportional_adjustment(known, data[0][whole])
        ids, rest = self.places.ids[parts], np.ones(len(parts), bool)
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
                yield _Fit(members, np.arange(len(members)), group)
        if len(silent := ids[~self.has_data[parts]]):
            self.findings.warn(f"No {self.species} count for {some(silent)}: their series follow their neighbours'.")

    def keep(self, fit: _Fit, draws: np.ndarray, effects: dict[str, float]) -> None:
        covariates = [f"{name} (β {effect:.2g})" for name, effect in effects.items()]
        for position, unit in enumerate(fit.members[fit.wanted]):
            self.members[unit] = with_estimate(draws[:, position] * ~self.absent[unit])
            self.models[unit] = ", ".join([str(fit.group.variant), *covariates])

    def add_up(self, whole: int) -> None:
        """From here on, the whole is the sum of its parts in every member."""
        block, parts, name = self.blocks[whole], self.places.children(whole), self.places.ids[whole]
        how: Literal["draws", "aggr", "data"] = "aggr" if block.aggr else "data" if block.draws is False else "draws"
        if how != "draws" and self.places.tree.parent[whole] >= 0:
            self._refuse("subnational", f"{name} is itself a part, so its own parts must be scaled to it with `draws`")
        how = how if whole in self.members else "aggr"
        own = np.stack([self.members[unit] for unit in parts], axis=1)
        total, reported = self.members.get(whole, own.sum(axis=1)), np.isfinite(self.data[0][whole])
        modelled = np.array([self.models[unit] != _ZERO for unit in parts])[:, None]
        room = self.people[parts] * ~self.absent[parts] * (modelled | ~modelled.any())
        stranded = (self.data[0][whole] > 0) & (room.sum(axis=0) == 0)
        if how != "aggr" and stranded.any():
            cause = f"has {self.species} cases in {some(self.places.years[stranded])}, when none of its parts can"
            self.findings.problem(f"unit {name}", cause, "Correct the counts, or turn the zero mask off")
        own = reconcile(own, total, reported, room, how)
        self.members |= {unit: own[:, position] for position, unit in enumerate(parts)} | {whole: own.sum(axis=1)}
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
            columns |= dict(zip(("reported", "reported_lower", "reported_upper"), self.data[:, unit], strict=True))
            columns |= {"model": self.models[unit], "rakes": unit not in self.split, "series": list(members[1:].T)}
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()

    def _warn_of_gaps(self, whole: int, parts: np.ndarray) -> None:
        name, cases = self.places.ids[whole], self.data[0]
        if (self.people[parts].sum(axis=0) < 0.95 * self.people[whole]).any():
            self.findings.warn(f"The parts of {name} hold under 95% of its people, but their series add up to its own.")
        inside = cases[parts].sum(axis=0)
        if len(years := self.places.years[np.abs(inside - cases[whole]) > 0.2 * np.fmax(inside, cases[whole])]):
            self.findings.warn(
                f"The {self.species} counts of {name} and its parts differ by over 20% in {some(years)}."
            )

    def _set_zero(self, unit: int) -> None:
        self.members[unit], self.models[unit] = np.zeros((self.settings.draws + 1, len(self.places.years))), _ZERO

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
            own = self.indicators[self.indicators["unit_id"].isin(self.places.ids[members])]
            names = () if variant.covariates == "none" else tuple(sorted(own["indicator"].unique()))
        lasting, shocks = self.settings.lasting_error, self.settings.shocks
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
            log_zeta2=-4.0 if self.published and self.species == "pv" else 0.0,
            draws=self.settings.draws,
            seed=self.seed,
        )

    def _covariate(self, name: str, members: np.ndarray, whole: int | None) -> np.ndarray:
        years, ones = self.places.years, np.ones((len(members), 1))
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


_ZERO = "zero, as it never reported a case"


def fit_all(run: Run, every: Sequence[Series]) -> pd.DataFrame:
    """Countries first, then their parts, a level at a time. Returns all their `Series.table`s."""
    wholes = [(own, unit) for own in every for unit in own.blocks if own.places.tree.parent[unit] < 0]
    _fit(run, [(own, fit) for own in every for fit in own.national_fits()])
    while wholes:
        _fit(run, [(own, fit) for own, whole in wholes for fit in own.subnational_fits(whole)])
        for own, whole in wholes:
            own.add_up(whole)
        wholes = [(own, unit) for own, whole in wholes for unit in own.places.children(whole) if unit in own.blocks]
    run.findings.stop_on_problems()
    return pd.concat([own.table() for own in every], ignore_index=True)


def _fit(run: Run, fits: list[tuple[Series, _Fit]]) -> None:
    run.findings.stop_on_problems()
    for (own, fit), done in zip(fits, run.stage("series", [fit.job for _, fit in fits]), strict=True):
        own.keep(fit, done.checkpoint.folder.read_npy(DRAWS), done.result["effects"])


def urban_rural(
    series: pd.DataFrame, densities: pd.DataFrame, settings: UrbanRuralSettings, findings: Findings
) -> pd.DataFrame:
    """Each listed unit's series in two rows a year, `urban` and `rural`, that add up to it."""
    for where in densities["where"][~densities["unit_id"].isin(series["unit_id"])]:
        findings.problem(where, "the unit has no series to split", "Correct the id, or add a `subnational` block")
    columns = ["urban_share", "urban_density", "rural_density"]
    rows = series[["unit_id", "level", "year", "species", "population", *ESTIMATE]]
    rows = rows.merge(densities[["unit_id", *columns]])
    people, urban_density, rural_density = (rows.pop(name).to_numpy() for name in columns)
    cases = urban_share_of_cases(people, urban_density, rural_density, settings.curve)
    halves = [
        rows.assign(part=part, population=rows["population"] * own, **rows[list(ESTIMATE)].mul(share, axis=0))
        for part, own, share in (("urban", people, cases), ("rural", 1 - people, 1 - cases))
    ]
    return pd.concat(halves).sort_index(kind="stable", ignore_index=True)
