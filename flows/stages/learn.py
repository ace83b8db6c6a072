"""Learn: sample the covariates at the surveys, tune the learners, and extend each region by their surfaces."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from malariacube.flows.stages.estimate import place
from malariacube.models import random
from malariacube.models.maps.pieces import covariate_layer
from malariacube.models.surveys.learners import FAMILIES, SurveyTraining
from malariacube.planning import learning
from malariacube.planning.cartographic_plan import sites_of
from malariacube.planning.keys import PlanKey
from malariacube.planning.learning import LearnerKey, Surveys
from malariacube.planning.plan import Plan, Plans, regions_of
from malariacube.planning.region import Regions
from malariacube.readers.inputs import Inputs
from malariacube.readers.rasters.layers import EVERY_YEAR
from malariacube.runtime.run import Run
from malariacube.schemas.surveys import LearnersSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.estimate import learn as learn_jobs
from malariacube.tasks.job import Done, Job


def surveys_to_learn_from(run: Run, inputs: Inputs, plans: Plans) -> dict[str, Surveys]:
    placed = place(run, inputs, regions_of(plans), plans, _layers(inputs))
    return learning.usable_surveys(plans, placed, run.findings)


def with_learned_covariates(run: Run, inputs: Inputs, plans: Plans, settings: LearnersSettings) -> Plans:
    data = {
        species: learning.training(plans, surveys, _sample(run, inputs, plans, surveys), settings.folds)
        for species, surveys in surveys_to_learn_from(run, inputs, plans).items()
    }
    seed = random.library_seed(inputs.settings.seed, "learners")
    chosen = learning.choose_learners(run, data, _tune(run, data, seed), settings.keep)
    trained = {
        key: {"family": key.family, "training": data[key.species], "seed": seed, "parameters": parameters}
        for key, parameters in chosen.items()
    }
    takers = {key: plan for key, plan in plans.items() if learning.takes_covariates(plan)}
    regions = regions_of(plans) | _learn(run, inputs, takers, trained)

    def with_layers(plan: Any) -> Plan:
        learned = [key.layer for key in chosen if key.species == plan.species and plan.key in takers]
        plan = replace(plan, region=regions[plan.region.name])
        return replace(plan, covariates=(*_layers(inputs) * settings.with_covariates, *learned)) if learned else plan

    return {key: with_layers(plan) for key, plan in plans.items()}


def _layers(inputs: Inputs) -> list[str]:
    return list(map(covariate_layer, inputs.settings.covariates))


def _sample(run: Run, inputs: Inputs, plans: Plans, surveys: Surveys) -> dict[PlanKey, Done]:
    shared = {"layers": _layers(inputs), "years": inputs.settings.all_years}
    jobs = {}
    for key, rows in surveys.items():
        jobs[key] = Job(
            str(key), learn_jobs.sample, shared | {"region": plans[key].region.checkpoint, "sites": sites_of(rows)}
        )
    return run.stage("sample", jobs)


def _tune(run: Run, data: Mapping[str, SurveyTraining], seed: int) -> dict[LearnerKey, Done]:
    jobs = {}
    for key in (LearnerKey(species, family) for species in data for family in FAMILIES):
        jobs[key] = Job(
            ", ".join(key), learn_jobs.tune, {"family": key.family, "training": data[key.species], "seed": seed}
        )
    return run.stage("tune", jobs)


def _learn(run: Run, inputs: Inputs, plans: Plans, trained: Mapping[LearnerKey, dict[str, Any]]) -> Regions:
    """Each of the plans' regions, with the learners' surfaces as further layers."""
    layers = _layers(inputs)
    regions = regions_of(plans)
    static = all(EVERY_YEAR in inputs.layers[name].sources for name in layers)
    years = inputs.settings.all_years[: 1 if static else None]
    jobs = {}
    for key, plan in plans.items():
        for learner in (learner for learner in trained if learner.species == key.species):
            arguments = {"region": plan.region.checkpoint, "layers": layers, "years": years} | trained[learner]
            jobs[key.region, learner] = Job(f"{key}, {learner.family}", learn_jobs.predict, arguments, plan.region.size)

    surfaces: dict[str, dict[str, Checkpoint]] = defaultdict(dict)
    for (name, learner), surface in run.stage("learn", jobs).items():
        surfaces[name][learner.layer] = surface.checkpoint
    extensions = {
        name: Job(name, learn_jobs.extend, {"region": region.checkpoint, "years": years, "surfaces": surfaces[name]})
        for name, region in regions.items()
    }
    return {name: replace(regions[name], gathered=job) for name, job in run.stage("extend", extensions).items()}
