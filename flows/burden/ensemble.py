"""Fit the ensemble of fatality models, judge it, and apply it to a region."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.flows.burden.cells import DeathsPlan
from malariacube.flows.burden.scores import ensemble_scores
from malariacube.flows.context import Run
from malariacube.models import random
from malariacube.models.burden.ensemble import CONDITIONS, COVARIATES, TERMS, FatalityEnsemble, covariates
from malariacube.readers.burden.by_unit import nearest
from malariacube.readers.burden.deaths import as_training
from malariacube.readers.inputs import Inputs
from malariacube.report.section import Section
from malariacube.schemas.errors import some
from malariacube.tasks.burden.deaths import fit_ensemble
from malariacube.tasks.job import Job


def fitted_ensemble(run: Run, inputs: Inputs) -> FatalityEnsemble:
    settings, table = inputs.settings, inputs.burden.training
    assert table is not None
    arguments = {"training": as_training(table), "seed": settings.seed, "replicates": settings.replicates}
    [done] = run.stage("death_ensemble", [Job("ensemble", fit_ensemble, arguments)])
    ensemble = FatalityEnsemble(**done.checkpoint.folder.read_npz("ensemble.npz"))
    _describe(run, ensemble, table, done.checkpoint.folder.read_npz("held_out.npz"))
    return ensemble


def ensemble_fatality(run: Run, ensemble: FatalityEnsemble, own: DeathsPlan, cases: np.ndarray) -> np.ndarray:
    """Years × cells × members. A cell takes the fatality of the finest unit that has conditions."""
    region, seed = own.plan.region, own.plan.settings.seed
    source = own.cell[np.maximum(nearest(region.units.tree, own.described), 0)[own.heads]]
    people = region.units.tree.total(region.people["pf"])[own.heads[source]]
    conditions = np.stack([own.condition(name)[:, own.heads] for name in CONDITIONS], axis=-1)
    noise = random.normal(random.key(seed, "deaths unit"), own.members, own.keys[source]) * (own.members > 0)[:, None]
    beyond = (conditions < ensemble.scaling[0, -len(CONDITIONS) :]) | (
        conditions > ensemble.scaling[1, -len(CONDITIONS) :]
    )
    if beyond.any():
        names = np.array(CONDITIONS)[beyond.any(axis=(0, 1))]
        units = region.units.table["unit_id"][np.unique(own.heads[source[beyond.any(axis=(0, 2))]])]
        run.findings.warn(
            f"In units {some(units)}, {some(names)} is outside the range of `deaths.training`, and held to it."
        )
    fatality = []
    for at, year_cases in enumerate(cases):
        incidence = own.tree.total(year_cases)[source].T / np.maximum(people[:, at], 1e-300)
        fatality.append(ensemble.fatality(covariates(incidence, np.nan_to_num(conditions[at])), noise).T)
    return np.array(fatality)


def _describe(run: Run, ensemble: FatalityEnsemble, table: pd.DataFrame, held_out: Mapping[str, np.ndarray]) -> None:
    terms = np.array(["constant", *COVARIATES, *(f"{name}²" for name in COVARIATES)])
    names = [" + ".join(terms[own]) for own in TERMS]
    models = pd.DataFrame({"model": names, "weight": ensemble.weights, "log_error": ensemble.errors})
    run.tables["deaths_ensemble"] = models = models.sort_values("weight", ascending=False)
    paragraph = (
        f"{len(models)} regressions of deaths per case were fitted to {len(table)} years of "
        f"{table['unit_id'].nunique()} units. Below are the errors on held-out units, and the weightiest models."
    )
    tables = [ensemble_scores(table["deaths"].to_numpy(), held_out), models.head(5)]
    run.sections.append(Section("The ensemble of deaths", [paragraph], tables=tables))
