"""Learn: sample the covariates at the surveys, tune the learners, and extend each region by their surfaces."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from malariacube.flows.stages.estimate import place
from malariacube.models import random
from malariacube.models.conversion import pf_incidence
from malariacube.models.surveys.learners import FAMILIES, SurveyTraining, select
from malariacube.models.surveys.vivax_refit import pv_incidence
from malariacube.planning.cartographic_plan import sites_of
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, Plans, covariate_layers, regions_of
from malariacube.planning.region import Regions
from malariacube.report.evidence import learners_section
from malariacube.runtime.run import Run
from malariacube.schemas.settings import RunSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.estimate import learn as learn_jobs
from malariacube.tasks.estimate.learn import Tuning
from malariacube.tasks.job import Done, Job
from malariacube.validation.folds import random_folds

FEWEST_PIXELS = 30
_SKILFUL = 0.98  # of the error of predicting the mean

Surveys = dict[PlanKey, pd.DataFrame]


class LearnerKey(NamedTuple):
    species: str
    family: str

    @property
    def layer(self) -> str:
        return f"learned.{self.species}.{self.family}"


def surveys_to_learn_from(
    run: Run, settings: RunSettings, plans: Plans, table: pd.DataFrame | None, yearly: Sequence[str]
) -> dict[str, Surveys]:
    """Each plan's rows of the table, for the species that are disaggregated somewhere and have enough of them."""
    placed = place(run, settings, table, regions_of(plans), plans, yearly)
    usable = {}
    sparse = []
    for species in dict.fromkeys(plan.species for plan in plans.values() if _takes_covariates(plan)):
        surveys = {key: rows for key, rows in placed.items() if key.species == species and len(rows)}
        if (pixels := len({pixel for rows in surveys.values() for pixel in rows["pixel"]})) >= FEWEST_PIXELS:
            usable[species] = surveys
        else:
            sparse.append(f"{species} has surveys in {pixels} pixels, and learning needs {FEWEST_PIXELS}")
    if not usable:
        cause = "; ".join(sparse) or "no region is mapped from case counts"
        run.findings.problem("setting `learners`", cause, "Add surveys and counts, or remove the block")
    elif sparse:
        run.findings.warn(f"{sparse[0]}, so it keeps the run's own covariates.")
    return usable


def with_learned_covariates(
    run: Run, settings: RunSettings, plans: Plans, table: pd.DataFrame | None, yearly: Sequence[str]
) -> Plans:
    """`table` has the surveys, and `yearly` names the covariates that change from year to year."""
    assert settings.learners is not None
    training = {
        species: _training(run, settings, plans, surveys, settings.learners.folds)
        for species, surveys in surveys_to_learn_from(run, settings, plans, table, yearly).items()
    }
    seed = random.library_seed(settings.seed, "learners")
    chosen = _choose(run, training, _tune(run, training, seed), settings.learners.keep)
    trained = {
        key: {"family": key.family, "training": training[key.species], "seed": seed, "parameters": parameters}
        for key, parameters in chosen.items()
    }
    takers = {key: plan for key, plan in plans.items() if _takes_covariates(plan)}
    layers = covariate_layers(settings)
    years = settings.all_years if yearly else settings.all_years[:1]
    regions = regions_of(plans) | _learn(run, takers, trained, layers, years)
    kept_layers = layers if settings.learners.with_covariates else []

    def with_layers(plan: Any) -> Plan:
        learned = [key.layer for key in chosen if key.species == plan.species and plan.key in takers]
        plan = replace(plan, region=regions[plan.region.name])
        return replace(plan, covariates=(*kept_layers, *learned)) if learned else plan

    return {key: with_layers(plan) for key, plan in plans.items()}


def _takes_covariates(plan: Plan) -> bool:
    return plan.anyone_at_risk and plan.route != "surveys"


def _training(run: Run, settings: RunSettings, plans: Plans, surveys: Surveys, folds: int) -> SurveyTraining:
    """Surveys of one pixel share a fold: they share all covariates, so apart they would reward memorising."""
    shared = {"layers": covariate_layers(settings), "years": settings.all_years}
    jobs = {}
    for key, rows in surveys.items():
        arguments = {"region": plans[key].region.checkpoint, "sites": sites_of(rows)}
        jobs[key] = Job(str(key), learn_jobs.sample, shared | arguments)
    sampled = run.stage("sample", jobs)
    table = pd.concat(surveys.values())
    pixels, pixel = np.unique(table["pixel"], return_inverse=True)
    chance = random.uniform(random.key(settings.seed, "learning fold"), np.zeros(1), pixels)[0]
    return SurveyTraining(
        np.concatenate([sampled[key].checkpoint.folder.read_npy("covariates.npy") for key in surveys]),
        np.concatenate([_incidence(plans[key], rows) for key, rows in surveys.items()]),
        table["pr_standard"].to_numpy(),
        random_folds(chance, folds)[pixel],
    )


def _incidence(plan: Plan, surveys: pd.DataFrame) -> np.ndarray:
    prevalence = surveys["pr_standard"].to_numpy()
    slopes, intercept = plan.relapse
    if plan.species == "pf":
        return pf_incidence(prevalence)
    return pv_incidence(prevalence, slopes[surveys["unit"] - plan.region.first_unit], intercept)


def _tune(run: Run, training: Mapping[str, SurveyTraining], seed: int) -> dict[LearnerKey, Done[Tuning]]:
    jobs = {}
    for key in (LearnerKey(species, family) for species in training for family in FAMILIES):
        jobs[key] = Job(
            ", ".join(key), learn_jobs.tune, {"family": key.family, "training": training[key.species], "seed": seed}
        )
    return run.stage("tune", jobs)


def _choose(
    ledger: Ledger, training: Mapping[str, SurveyTraining], tuned: Mapping[LearnerKey, Done[Tuning]], keep: int
) -> dict[LearnerKey, dict]:
    """The tuned parameters of the learners that are kept."""
    chosen = {}
    rows = []
    for species, examples in training.items():
        keys = [LearnerKey(species, family) for family in FAMILIES]
        spread = examples.incidence.std()
        held_out = [tuned[key].checkpoint.folder.read_npy("held_out.npy") for key in keys]
        selected, weights = select(np.column_stack(held_out), examples, keep)
        if all(tuned[key].result.rmse >= _SKILFUL * spread for key in keys):
            ledger.findings.warn(
                f"No learner predicts the {species} surveys 2% better than their mean does, so the learned covariates "
                "are close to noise. Compare `validate` with and without `[learners]`, or narrow `surveys.years`."
            )
        for key, used, weight in zip(keys, selected, weights, strict=True):
            parameters = tuned[key].result.parameters
            words = ", ".join(f"{name} {value}" for name, value in parameters.items())
            rows.append((*key, words, tuned[key].result.rmse, spread, weight, used))
            if used:
                chosen[key] = parameters
    columns = ["species", "learner", "parameters", "rmse", "rmse_of_mean", "weight", "selected"]
    ledger.tables["learners"] = table = pd.DataFrame(rows, columns=columns)
    ledger.sections.append(learners_section(table))
    return chosen


def _learn(
    run: Run, plans: Plans, trained: Mapping[LearnerKey, dict[str, Any]], layers: Sequence[str], years: Sequence[int]
) -> Regions:
    """Each of the plans' regions, with the learners' surfaces as further layers."""
    regions = regions_of(plans)
    jobs = {}
    for key, plan in plans.items():
        for learner in (learner for learner in trained if learner.species == key.species):
            arguments = {"region": plan.region.checkpoint, "layers": layers, "years": years} | trained[learner]
            arguments["as_logarithm"] = plan.model.link == "log"
            jobs[key.region, learner] = Job(f"{key}, {learner.family}", learn_jobs.predict, arguments, plan.region.size)

    surfaces: dict[str, dict[str, Checkpoint]] = defaultdict(dict)
    for (name, learner), surface in run.stage("learn", jobs).items():
        surfaces[name][learner.layer] = surface.checkpoint
    extensions = {
        name: Job(name, learn_jobs.extend, {"region": region.checkpoint, "years": years, "surfaces": surfaces[name]})
        for name, region in regions.items()
    }
    return {name: replace(regions[name], gathered=job) for name, job in run.stage("extend", extensions).items()}
