"""Judge the ensemble of fatality models, and apply it to a region."""

import numpy as np
import pandas as pd

from malariacube.features.deaths.anchor_model import KnownYear
from malariacube.features.deaths.anchors import KnownDeaths, anchored_fatality
from malariacube.features.deaths.ensemble_model import CONDITIONS, OPTIONAL, DeathTraining, FatalityEnsemble, covariates
from malariacube.features.deaths.held_out import (
    HIDDEN_YEARS,
    HeldOut,
    anchored_scores,
    ensemble_scores,
    fallback_warning,
)
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.features.deaths.reading import DeathTables, as_training
from malariacube.models import random
from malariacube.planning.ledger import Ledger
from malariacube.readers.tables.by_unit import nearest
from malariacube.report.section import Section
from malariacube.schemas.errors import some

_GIVEN = (*CONDITIONS, *OPTIONAL)


def usable_training(ledger: Ledger, tables: DeathTables, stacked: bool) -> DeathTraining:
    """The training table, without the optional columns that no mapped unit has."""
    table = tables.training
    conditions = tables.conditions
    assert table is not None and conditions is not None
    unused = [name for name in (*OPTIONAL, "region") if table[name].notna().any() and conditions[name].isna().all()]
    if unused and stacked:
        ledger.findings.warn(f"`deaths.conditions` has no {some(unused)}, so the ensemble of deaths does without.")
    return as_training(table.assign(**dict.fromkeys(unused, np.nan)))


def ensemble_fatality(
    ledger: Ledger, ensemble: FatalityEnsemble, training: DeathTraining, deaths_plan: DeathsPlan, cases: np.ndarray
) -> np.ndarray:
    """Years × cells × members. A cell takes the fatality of the finest unit that has conditions."""
    region = deaths_plan.plan.region
    members = deaths_plan.members
    source = deaths_plan.cell[np.maximum(nearest(region.units.tree, deaths_plan.described), 0)[deaths_plan.heads]]
    people = np.maximum(region.units.tree.total(region.people["pf"])[deaths_plan.heads[source]], 1e-300)
    conditions = np.stack([deaths_plan.condition(name)[:, deaths_plan.heads] for name in _GIVEN], axis=-1)
    regions = _regions(deaths_plan)
    _review_conditions(ledger, ensemble, deaths_plan, source, conditions, regions)
    noise = random.normal(random.key(deaths_plan.plan.settings.seed, "deaths unit"), members, deaths_plan.keys[source])
    errors = ensemble.unit_sd * noise * (members > 0)[:, None]
    logs = []
    for position, year_cases in enumerate(cases):
        incidence = deaths_plan.tree.total(year_cases)[source].T / people[:, position]
        logs.append((ensemble.log_fatality(covariates(incidence, conditions[position]), regions) + errors).T)
    known_deaths = _trained_years(ensemble, training, deaths_plan, errors)
    return anchored_fatality(ledger, deaths_plan, np.exp(np.minimum(logs, 0)), cases, known_deaths)


def _regions(deaths_plan: DeathsPlan) -> np.ndarray:
    """Each cell's `region` among the conditions, or empty text."""
    region = deaths_plan.plan.region
    table = deaths_plan.tables.conditions
    assert table is not None
    names = region.rows_of(table).dropna(subset="region").groupby("unit")["region"].last()
    source = nearest(region.units.tree, names.index.to_numpy(int))[deaths_plan.heads]
    return names.reindex(source).fillna("").to_numpy(str)


def _trained_years(
    ensemble: FatalityEnsemble, training: DeathTraining, deaths_plan: DeathsPlan, errors: np.ndarray
) -> KnownDeaths:
    """The training rows of the units that are also mapped. Where ids repeat across levels, they are the coarsest's."""
    ids = deaths_plan.plan.region.units.table["unit_id"].to_numpy(str)[deaths_plan.heads]
    known_deaths = {}
    for unit_id in np.intersect1d(ids, training.unit):
        cell = int(np.argmax(ids == unit_id))
        rows = training[training.unit == unit_id]
        fatality = np.exp(np.minimum(ensemble.log_fatality(rows.covariates, rows.region) + errors[:, [cell]], 0))
        known_deaths[cell] = {
            int(year): KnownYear(np.full(len(modelled), deaths), modelled)
            for year, deaths, modelled in zip(rows.year, rows.deaths, (rows.cases * fatality).T, strict=True)
        }
    return known_deaths


def _review_conditions(
    ledger: Ledger,
    ensemble: FatalityEnsemble,
    deaths_plan: DeathsPlan,
    source: np.ndarray,
    conditions: np.ndarray,
    regions: np.ndarray,
) -> None:
    """Warn of conditions that the ensemble has not seen, or needs and lacks."""

    def units(cells: np.ndarray) -> str:
        return some(deaths_plan.plan.region.units.table["unit_id"][np.unique(deaths_plan.heads[source[cells]])])

    values = covariates(np.ones(conditions.shape[:2]), conditions)[..., -len(_GIVEN) :]
    least, most = ensemble.scaling[:2, -len(_GIVEN) :]
    is_used = np.array([ensemble.uses(name) for name in _GIVEN])
    for amiss, words in (
        ((values < least) | (values > most), "is outside the range of `deaths.training`, and held to it"),
        (np.isnan(values), "is blank in `deaths.conditions`, and taken as the mean of `deaths.training`"),
    ):
        if (affected := amiss.any(axis=0) & is_used).any():
            names = some(np.array(_GIVEN)[affected.any(axis=0)])
            ledger.findings.warn(f"In units {units(affected.any(axis=1))}, {names} {words}.")
    if ensemble.uses("region") and (unseen := ~np.isin(regions, ensemble.regions)).any():
        ledger.findings.warn(f"Units {units(unseen)} are in no `region` of `deaths.training`, so theirs has no effect.")


def describe_ensemble(
    ledger: Ledger, ensemble: FatalityEnsemble, training: DeathTraining, held_out: HeldOut, stacked: bool
) -> None:
    models = pd.DataFrame({"model": ensemble.model_names(), "weight": ensemble.weights, "log_error": ensemble.errors})
    ledger.tables["deaths_ensemble"] = models = models.sort_values("weight", ascending=False)
    paragraphs = [
        f"{len(models)} regressions of deaths per case were fitted to {len(training.unit)} years of "
        f"{len(set(training.unit))} units. Below are the errors on held-out units, and the weightiest models."
    ]
    tables = [ensemble_scores(training.deaths, held_out), models[models["weight"] > 0].head(5)]
    if stacked and (warning := fallback_warning(training.deaths, held_out)):
        ledger.findings.warn(warning)
        paragraphs.append(warning)
    if len(anchored := anchored_scores(training.deaths, held_out)):
        paragraphs.append(f"The last table scores each unit's last {HIDDEN_YEARS} years, given its earlier deaths.")
        tables.append(anchored)
    ledger.sections.append(Section("The ensemble of deaths", paragraphs, tables=tables))
