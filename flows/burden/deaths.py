"""Deaths: model the fatality, sum the unraked deaths, rake them, and say what is amiss."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from malariacube.flows.burden.cells import DeathsPlan
from malariacube.flows.burden.ensemble import ensemble_fatality, fitted_ensemble
from malariacube.flows.burden.shared import add_flag, age_split, among, assume
from malariacube.flows.burden.sites import SiteModel, fit_sites
from malariacube.flows.context import Run
from malariacube.flows.estimate import keyed_stage
from malariacube.models import random
from malariacube.models.burden.mortality import Mortality, Raker
from malariacube.report.section import Section
from malariacube.schemas.errors import some
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.burden.deaths import store_mortality, sum_cells
from malariacube.tasks.burden.measures import Deaths
from malariacube.tasks.burden.sums import SUMS
from malariacube.tasks.job import Done, Job

Sums = dict[str, np.ndarray]
"""`cases`, `shaped` and `highest`, each years × cells × members."""

_SURPRISING = 3  # deaths: with this many expected, finding none has a chance of 5%
_KEYS = ["unit_id", "level", "year"]


def deaths_measure(run: Run, plans: Sequence[DeathsPlan], ensembles: Mapping[str, Checkpoint]) -> Deaths:
    """`ensembles` has the P. falciparum maps of each region where anyone is at risk."""
    inputs, regions = plans[0].inputs, {own.plan.region.name: own for own in plans}
    live = {name: own for name, own in regions.items() if name in ensembles}
    used = {own.model for own in live.values()}
    for model, file in (("sites", plans[0].settings.sites), ("ensemble", plans[0].settings.training)):
        if file and model not in used:
            run.findings.warn(f"{file.path} is not used, as no region takes its deaths from the {model}.")
    sites = fit_sites(run, plans, ensembles) if "sites" in used else None
    ensemble = fitted_ensemble(run, inputs) if "ensemble" in used else None
    unraked = {name: _unraked(run, own, sites) for name, own in live.items()}
    sums = _sums(run, live, ensembles, unraked)

    raked, totals = {}, []
    for name, own in regions.items():
        cases = deaths = np.zeros((len(own.plan.totals), len(own.heads)))
        if name in live:
            if ensemble and own.model == "ensemble":
                gain = ensemble_fatality(run, ensemble, own, sums[name]["cases"])
            else:
                gain = np.ones(sums[name]["cases"].shape) * (1 if own.model == "sites" else _assumed(run, own))
            raked[name], deaths = _rake(run, own, unraked[name], sums[name], gain)
            cases = sums[name]["cases"][:, :, 0]
        totals.append(_account(run, own, cases, deaths))
    run.findings.stop_on_problems()
    run.tables["death_totals"] = pd.concat(totals, ignore_index=True)
    run.counts["deaths_unplaced"] = run.tables["death_totals"].query("binding")["deaths_unplaced"].sum()
    stored = _store(run, raked)
    run.models += stored.items()
    return Deaths({name: done.checkpoint for name, done in stored.items()}, inputs.settings.ages is not None)


def _unraked(run: Run, own: DeathsPlan, sites: SiteModel | None) -> Mortality:
    surface = sites.surface(own) if sites and own.model == "sites" else None
    by_age, shares = own.inputs.settings.ages is not None, np.array(own.settings.age_shares or (), np.float32)
    if by_age and not surface and not len(shares):
        assume(run, "deaths.age_shares", "A case is as likely to be fatal at any age")
    ages = age_split(run if by_age or surface else Run(run.store), own.inputs, own.plan.region)
    ones = np.ones((len(own.plan.totals), len(own.members), len(own.heads)), np.float32)
    return Mortality(own.cell, ones, 0 * ones, ages, shares / shares.sum(), surface)


def _store(run: Run, models: Mapping[str, Mortality]) -> dict[str, Done]:
    jobs = [Job(name, store_mortality, {"mortality": model}) for name, model in models.items()]
    return dict(zip(models, run.stage("death_model", jobs, here=True), strict=True))


def _sums(
    run: Run, plans: Mapping[str, DeathsPlan], ensembles: Mapping[str, Checkpoint], models: Mapping[str, Mortality]
) -> dict[str, Sums]:
    """A pass over the maps, unless the totals of cases tell enough."""
    sums: dict[str, Sums] = {}
    for name, own in plans.items():
        if own.totals.empty and own.model != "ensemble":  # nothing depends on the sums
            sums[name] = dict.fromkeys(("cases", "shaped", "highest"), np.zeros(models[name].gain.swapaxes(1, 2).shape))
        elif own.model != "sites" and (cases := own.cases_from_totals()) is not None:
            sums[name] = {"cases": cases, "shaped": cases, "highest": np.ones_like(cases)}
    jobs = {}
    for name, done in _store(run, {name: model for name, model in models.items() if name not in sums}).items():
        plan, shape = plans[name].plan, models[name].gain.swapaxes(1, 2).shape
        sums[name] = {part: np.zeros(shape) for part in ("cases", "shaped", "highest")}
        shared = {"region": plan.region.checkpoint, "ensemble": ensembles[name], "model": done.checkpoint}
        for tile, size in plan.region.tiles.items():
            arguments = shared | {"tile": tile, "years": plan.settings.all_years}
            jobs[name, tile] = Job(f"{name}, shard {tile}", sum_cells, arguments, size)
    for (name, _), done in keyed_stage(run, "death_sums", jobs).items():
        found = done.checkpoint.folder.read_npz(SUMS)
        for part, values in sums[name].items():
            values[:, found["cells"]] = (np.maximum if part == "highest" else np.add)(
                values[:, found["cells"]], found[part]
            )
    return sums


def _assumed(run: Run, own: DeathsPlan) -> np.ndarray:
    """Each member's constant fatality. Its error is the same everywhere, so it does not average out."""
    settings, years = own.settings, np.array(own.plan.settings.all_years)[own.unraked.any(axis=0)]
    if len(years):
        words = f"{settings.fatality:g} of cases are fatal, with 95% limits {settings.fatality_spread:g} times off"
        assume(run, "deaths.fatality", f"Where deaths have neither a model nor a total, {words}")
        run.findings.warn(f"{own.plan}: some land has no total of deaths in {some(years)}, so a fatality is assumed.")
    noise = random.normal(random.key(own.plan.settings.seed, "assumed fatality"), own.members, np.zeros(1))[:, 0]
    return np.minimum(settings.fatality * settings.fatality_spread ** (noise * (own.members > 0) / 1.959964), 1)


def _rake(run: Run, own: DeathsPlan, model: Mortality, sums: Sums, gain: np.ndarray) -> tuple[Mortality, np.ndarray]:
    """The raked model, and its central deaths as years × cells."""
    rakers = []
    for at, year in enumerate(own.plan.settings.all_years):
        raker = Raker(own.tree, sums["cases"][at], sums["shaped"][at], sums["highest"][at], gain[at])
        cells, draws = own.total_draws(year)
        raker.rake(cells, draws)
        run.counts["death_draws_capped_at_cases"] += int((draws > own.tree.total(raker.cases)[cells])[:, 1:].sum())
        rakers.append(raker)
    gains = np.ascontiguousarray([raker.gain.T for raker in rakers], np.float32)
    floors = np.ascontiguousarray([raker.floor.T for raker in rakers], np.float32)
    return replace(model, gain=gains, floor=floors), np.array([raker.deaths[:, 0] for raker in rakers])


def _account(run: Run, own: DeathsPlan, cases: np.ndarray, deaths: np.ndarray) -> pd.DataFrame:
    """What became of each total. One is `binding` unless it lies within another."""
    rows, units = own.totals, own.plan.region.units.table
    at = own.cell[rows["unit"].to_numpy()], rows["year"].to_numpy() - own.plan.settings.years[0]
    unplaced = own.report_unplaced(own.tree.total(cases.T)[at], run.findings)
    given = np.zeros(cases.T.shape, bool)
    given[at] = True
    binding, mapped = own.tree.coarsest(given)[at], own.tree.total(deaths.T)[at]
    moved = ~binding & ~np.isclose(mapped, rows["deaths"] - unplaced, rtol=1e-5)
    if moved.any():
        names = some(f"{row.unit_id} in {row.year}" for row in rows[moved].itertuples())
        run.findings.warn(f"The deaths of {names} were scaled to fit the total of a unit that holds them.")
    columns = {name: rows[name].to_numpy(float) for name in ("deaths", "deaths_lower", "deaths_upper")}
    columns |= {"deaths_mapped": mapped, "deaths_unplaced": unplaced, "binding": binding}
    return units[["unit_id", "level"]].iloc[rows["unit"]].assign(year=rows["year"].to_numpy(), **columns)


def flag_deaths(run: Run, plans: Sequence[DeathsPlan], units: pd.DataFrame) -> pd.DataFrame:
    """Flag the rows of deaths whose fatality is implausible or assumed, and add the report's section."""
    low, high = plans[0].settings.plausible_fatality
    pf = units[units["species"] == "pf"]
    table = pf[pf["metric"] == "deaths"][[*_KEYS, "name", "value", "lower", "upper"]].rename(
        columns={"value": "deaths"}
    )
    table = table.merge(pf[pf["metric"] == "cases"][[*_KEYS, "value"]].rename(columns={"value": "cases"}))
    table["fatality"] = table["deaths"] / table["cases"].where(table["cases"] > 0)
    odd = table[(table["fatality"] > high) | ((table["fatality"] < low) & (table["cases"] * low >= _SURPRISING))]
    of_deaths = units["metric"].str.match(r"(deaths|mortality)(_under5|_5to14|_15plus)?$")
    units = add_flag(units, of_deaths & among(units, odd[_KEYS]), "implausible_fatality")
    for own in (own for own in plans if own.model == "constant"):
        unit, at = np.nonzero(own.unraked)
        assumed = own.plan.region.units.table[_KEYS[:2]].iloc[unit].assign(year=at + own.plan.settings.years[0])
        units = add_flag(units, of_deaths & among(units, assumed), "assumed_fatality")

    odd = odd.sort_values("level", kind="stable")
    if len(odd):
        names = some(f"{row.unit_id} in {row.year}" for row in odd.itertuples())
        run.findings.warn(f"Deaths per case lie outside {low:g} to {high:g} in {names}, which are flagged.")
    assume(run, "deaths.plausible_fatality", f"From {low:g} to {high:g} deaths per case are plausible")
    top = plans[0].inputs.units.table.query("parent < 0")[_KEYS[:2]]
    shown = [pd.DataFrame(table.merge(top)), *([odd.head(200)] if len(odd) else [])]
    paragraph = "P. falciparum deaths of the top-level units" + (
        ", then of those with an implausible fatality." if len(odd) else "."
    )
    columns = ["name", "level", "year", "deaths", "lower", "upper", "cases", "fatality"]
    run.sections.append(Section("Deaths", [paragraph], tables=[own[columns] for own in shown]))
    return units
