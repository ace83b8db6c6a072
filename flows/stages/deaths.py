"""Deaths (stages `death_model` and `death_sums`): model the fatality, sum the unraked deaths, and rake them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.flows.stages.death_ensemble import fitted_ensemble
from malariacube.flows.stages.death_sites import sample_study_sites
from malariacube.models.burden.mortality import Mortality
from malariacube.planning.burden.cells import DeathsPlan
from malariacube.planning.burden.deaths import (
    Sums,
    account_for_totals,
    assumed_fatality,
    rake_deaths,
    unraked_mortality,
)
from malariacube.planning.burden.ensemble import ensemble_fatality
from malariacube.planning.burden.sites import fit_sites
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.burden.deaths import store_mortality, sum_cells
from malariacube.tasks.burden.measures import Deaths
from malariacube.tasks.burden.sums import SUMS
from malariacube.tasks.job import Done, Job


def deaths_measure(run: Run, regions: Mapping[str, DeathsPlan], ensembles: Mapping[str, Checkpoint]) -> Deaths:
    """`ensembles` has the P. falciparum maps of each region where anyone is at risk."""
    first = next(iter(regions.values()))
    inputs = first.inputs
    settings = first.settings
    live = {name: deaths_plan for name, deaths_plan in regions.items() if name in ensembles}
    used = {deaths_plan.model for deaths_plan in live.values()}
    for model, file in (("sites", settings.sites), ("ensemble", settings.training)):
        if file and model not in used:
            run.findings.warn(f"{file.path} is not used, as no region takes its deaths from the {model}.")
    sites = fit_sites(run, settings, sample_study_sites(run, regions, ensembles)) if "sites" in used else None
    ensemble = fitted_ensemble(run, inputs) if "ensemble" in used else None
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
    return Deaths({name: outcome.checkpoint for name, outcome in stored.items()}, inputs.settings.ages is not None)


def _store(run: Run, models: Mapping[str, Mortality]) -> dict[str, Done]:
    jobs = {name: Job(name, store_mortality, {"mortality": model}) for name, model in models.items()}
    return run.stage("death_model", jobs, here=True)


def _sums(
    run: Run, plans: Mapping[str, DeathsPlan], ensembles: Mapping[str, Checkpoint], models: Mapping[str, Mortality]
) -> dict[str, Sums]:
    """A pass over the maps, unless the totals of cases tell enough."""
    sums: dict[str, Sums] = {}
    for name, deaths_plan in plans.items():
        if deaths_plan.totals.empty and deaths_plan.model != "ensemble":  # nothing depends on the sums
            sums[name] = dict.fromkeys(("cases", "shaped", "highest"), np.zeros(models[name].gain.swapaxes(1, 2).shape))
        elif deaths_plan.model != "sites" and (cases := deaths_plan.cases_from_totals()) is not None:
            sums[name] = {"cases": cases, "shaped": cases, "highest": np.ones_like(cases)}
    jobs = {}
    for name, outcome in _store(run, {name: model for name, model in models.items() if name not in sums}).items():
        plan = plans[name].plan
        shape = models[name].gain.swapaxes(1, 2).shape
        sums[name] = {part: np.zeros(shape) for part in ("cases", "shaped", "highest")}
        shared = {"region": plan.region.checkpoint, "ensemble": ensembles[name], "model": outcome.checkpoint}
        for tile, size in plan.region.tiles.items():
            arguments = shared | {"tile": tile, "years": plan.settings.all_years}
            jobs[name, tile] = Job(f"{name}, shard {tile}", sum_cells, arguments, size)
    for (name, _), outcome in run.stage("death_sums", jobs).items():
        found = outcome.checkpoint.folder.read_npz(SUMS)
        for part, values in sums[name].items():
            values[:, found["cells"]] = (np.maximum if part == "highest" else np.add)(
                values[:, found["cells"]], found[part]
            )
    return sums
