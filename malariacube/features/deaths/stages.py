"""Deaths (stages `death_model` and `death_sums`): model the fatality, sum the unraked deaths, and rake them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.features.deaths.ensemble import describe_ensemble, ensemble_fatality, usable_training
from malariacube.features.deaths.ensemble_model import DeathTraining, FatalityEnsemble
from malariacube.features.deaths.jobs import fit_ensemble, sample_sites, store_mortality, sum_cells
from malariacube.features.deaths.measure import Deaths
from malariacube.features.deaths.mortality import Mortality
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.features.deaths.raking import (
    Sums,
    account_for_totals,
    assumed_fatality,
    fatality_of_untreated,
    rake_deaths,
    unraked_mortality,
)
from malariacube.features.deaths.sites import fit_sites
from malariacube.planning.runner import Runner
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.deaths import fatality_layer
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Done, Job
from malariacube.tasks.render.member_sums import SUMS


def deaths_measure(run: Runner, regions: Mapping[str, DeathsPlan], ensembles: Mapping[str, Checkpoint]) -> Deaths:
    """`ensembles` has the P. falciparum maps of each region where anyone is at risk."""
    first = next(iter(regions.values()))
    settings = first.settings
    live = {name: deaths_plan for name, deaths_plan in regions.items() if name in ensembles}
    used = {deaths_plan.model for deaths_plan in live.values()}
    for model, file in (("sites", settings.sites), ("ensemble", settings.training)):
        if file and model not in used:
            run.findings.warn(f"{file.path} is not used, as no region takes its deaths from the {model}.")
    sites = fit_sites(run, settings, sample_study_sites(run, regions, ensembles)) if "sites" in used else None
    ensemble = fitted_ensemble(run, first) if "ensemble" in used else None
    unraked = {name: unraked_mortality(run, deaths_plan, sites) for name, deaths_plan in live.items()}
    sums = _sums(run, live, ensembles, unraked)

    raked = {}
    totals = []
    for name, deaths_plan in regions.items():
        cases = deaths = np.zeros((len(deaths_plan.plan.totals), len(deaths_plan.heads)))
        if name in live:
            member_cases = sums[name]["cases"]
            if ensemble and deaths_plan.model == "ensemble":
                gain = ensemble_fatality(run, *ensemble, deaths_plan, member_cases)
            elif deaths_plan.model == "untreated":
                gain = fatality_of_untreated(run, deaths_plan, member_cases)
            elif deaths_plan.model == "constant":
                gain = assumed_fatality(run, deaths_plan, member_cases)
            else:
                gain = np.ones(member_cases.shape)
            raked[name], deaths = rake_deaths(run, deaths_plan, unraked[name], sums[name], gain)
            cases = member_cases[:, :, 0]
        totals.append(account_for_totals(run, deaths_plan, cases, deaths))
    run.findings.stop_on_problems()
    run.tables["death_totals"] = pd.concat(totals, ignore_index=True)
    run.counts["deaths_unplaced"] = run.tables["death_totals"].query("binding")["deaths_unplaced"].sum()
    stored = _store(run, raked)
    run.models += stored.items()
    return Deaths({name: outcome.checkpoint for name, outcome in stored.items()}, first.plan.settings.ages is not None)


def _store(run: Runner, models: Mapping[str, Mortality]) -> dict[str, Done]:
    jobs = {name: Job(name, store_mortality, {"mortality": model}) for name, model in models.items()}
    return run.stage("death_model", jobs, here=True)


def _sums(
    run: Runner, plans: Mapping[str, DeathsPlan], ensembles: Mapping[str, Checkpoint], models: Mapping[str, Mortality]
) -> dict[str, Sums]:
    """A pass over the maps, in the cells of which the totals of cases do not tell enough."""
    sums: dict[str, Sums] = {}
    wanted = {}
    for name, deaths_plan in plans.items():
        shape = models[name].gain.swapaxes(1, 2).shape
        sums[name] = {part: np.zeros(shape) for part in ("cases", "shaped", "highest")}
        if deaths_plan.totals.empty and deaths_plan.model != "ensemble":  # nothing depends on the sums
            continue
        wanted[name] = np.ones(len(deaths_plan.heads), bool)
        if deaths_plan.model != "sites" and (cases := deaths_plan.cases_from_totals()) is not None:
            sums[name] = {"cases": cases, "shaped": cases.copy(), "highest": np.ones_like(cases)}
            wanted[name] = deaths_plan.has_unraked_cases
    jobs = {}
    for name, outcome in _store(run, {name: models[name] for name, cells in wanted.items() if cells.any()}).items():
        plan = plans[name].plan
        shared = {"region": plan.region.checkpoint, "ensemble": ensembles[name], "model": outcome.checkpoint}
        for tile, size in plan.region.tiles.items():
            arguments = shared | {"tile": tile, "years": plan.settings.all_years, "wanted": wanted[name]}
            jobs[name, tile] = Job(f"{name}, shard {tile}", sum_cells, arguments, size)
    for (name, _), outcome in run.stage("death_sums", jobs).items():
        shard_sums = outcome.checkpoint.folder.read_npz(SUMS)
        cells = shard_sums["cells"]
        for part, values in sums[name].items():
            combine = np.maximum if part == "highest" else np.add
            values[:, cells] = combine(values[:, cells], shard_sums[part])
    return sums


def fitted_ensemble(run: Runner, deaths_plan: DeathsPlan) -> tuple[FatalityEnsemble, DeathTraining]:
    """One ensemble serves every region, so any region's plan will do."""
    settings = deaths_plan.plan.settings
    stacked = deaths_plan.settings.is_stacked(settings.preset)
    training = usable_training(run, deaths_plan.tables, stacked)
    arguments = {"training": training, "seed": settings.seed, "replicates": settings.replicates, "stacked": stacked}
    folder = run.single("death_ensemble", Job("ensemble", fit_ensemble, arguments)).checkpoint.folder
    ensemble = FatalityEnsemble(**folder.read_npz("ensemble.npz"))
    describe_ensemble(run, ensemble, training, folder.read_npz("held_out.npz"), stacked)
    return ensemble, training


def sample_study_sites(
    run: Runner, plans: Mapping[str, DeathsPlan], ensembles: Mapping[str, Checkpoint]
) -> pd.DataFrame:
    """The sites, with their blanks read from the maps."""
    first = next(iter(plans.values()))
    years = first.plan.settings.years
    names = [name.lower() for name in first.settings.covariates]
    assert first.tables.sites is not None
    sites = first.tables.sites
    columns = ["untreated_incidence", *names]
    jobs = {}
    located = {}
    for name, deaths_plan in plans.items():
        region = deaths_plan.plan.region
        rows = deaths_plan.plan.region.rows_of(sites[sites[columns].isna().any(axis=1)])
        if len(rows):
            places = rows[["unit", "latitude", "longitude"]].assign(
                year=rows["year"].clip(*years), bin=rows["age"].map(list(AGE_BINS).index)
            )
            arguments = {
                "region": region.checkpoint,
                "ensemble": ensembles.get(region.name),
                "sites": places,
                "layers": [fatality_layer(covariate) for covariate in deaths_plan.settings.covariates],
                "ages": deaths_plan.ages.split(run, region),
            }
            jobs[name] = Job(name, sample_sites, arguments)
            located[name] = places
    for name, sampled in run.stage("death_sites", jobs).items():
        deaths_plan = plans[name]
        places = located[name]
        values = sampled.checkpoint.folder.read_npz("sites.npz")["values"]
        values[:, 0] *= 1 - deaths_plan.condition("treatment")[places["year"] - years[0], places["unit"]]
        sites = sites.fillna(pd.DataFrame(values, places.index, columns))
    return sites
