"""Covariates of the disaggregation that are learned from the surveys of all regions together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.estimate import keyed_stage, relapse
from malariacube.flows.plan import Plan
from malariacube.flows.prepare import Prepared
from malariacube.flows.survey_plan import SurveyPlan, place_surveys, sites_of
from malariacube.models import random
from malariacube.models.conversion import pf_incidence
from malariacube.models.maps.pieces import covariate_layer
from malariacube.models.surveys import learners
from malariacube.models.surveys.vivax_refit import pv_incidence
from malariacube.models.validation.folds import random_folds
from malariacube.readers.inputs import Inputs
from malariacube.readers.layers import EVERY_YEAR
from malariacube.report.section import Section
from malariacube.schemas.surveys import LearnersSettings
from malariacube.tasks import learn
from malariacube.tasks.job import Job

FEWEST_PIXELS = 30
_SKILFUL = 0.98  # of the error of predicting the mean


@dataclass(frozen=True)
class _Learner:
    species: str
    family: str
    arguments: dict[str, Any]
    """All that trains it."""

    @property
    def layer(self) -> str:
        return f"learned.{self.species}.{self.family}"


def usable_surveys(run: Run, inputs: Inputs, plans: Sequence[Plan]) -> dict[str, list[tuple[Plan, pd.DataFrame]]]:
    """Each plan's surveys, for the species that are disaggregated somewhere and have enough of them."""
    placed = place_surveys(run, inputs, plans, list(map(covariate_layer, inputs.settings.covariates)))
    found, sparse = {}, []
    for species in dict.fromkeys(plan.species for plan in plans if _takes_covariates(plan)):
        own = [(plan, rows) for plan, rows in zip(plans, placed, strict=True) if plan.species == species and len(rows)]
        if (pixels := len({pixel for _, rows in own for pixel in rows["pixel"]})) >= FEWEST_PIXELS:
            found[species] = own
        else:
            sparse.append(f"{species} has surveys in {pixels} pixels, and learning needs {FEWEST_PIXELS}")
    if not found:
        cause = "; ".join(sparse) or "no region is mapped from case counts"
        run.findings.problem("setting `learners`", cause, "Add surveys and counts, or remove the block")
    elif sparse:
        run.findings.warn(f"{sparse[0]}, so it keeps the run's own covariates.")
    return found


def with_learned_covariates(run: Run, inputs: Inputs, plans: Sequence[Plan], settings: LearnersSettings) -> list[Plan]:
    layers, years = list(map(covariate_layer, inputs.settings.covariates)), inputs.settings.all_years
    data = {
        species: _training(run, own, layers, settings.folds)
        for species, own in usable_surveys(run, inputs, plans).items()
    }
    chosen = _choose(run, data, settings.keep, int(random.key(inputs.settings.seed, "learners") >> np.uint64(33)))
    static = all(EVERY_YEAR in inputs.layers[name].sources for name in layers)
    regions = _predict(run, list(filter(_takes_covariates, plans)), chosen, layers, years[:1] if static else years)

    def changed(plan: Plan) -> Plan:
        learned = [learner.layer for learner in chosen if learner.species == plan.species and _takes_covariates(plan)]
        covariates = (*layers * settings.with_covariates, *learned) if learned else plan.covariates
        return replace(plan, region=regions.get(plan.region.name, plan.region), covariates=covariates)

    return list(map(changed, plans))


def _takes_covariates(plan: Plan) -> bool:
    return plan.anyone_at_risk and not isinstance(plan, SurveyPlan)


def _training(
    run: Run, surveys: Sequence[tuple[Plan, pd.DataFrame]], layers: Sequence[str], folds: int
) -> learners.Training:
    """Surveys of one pixel share a fold: they share all covariates, so apart they would reward memorising."""
    settings = surveys[0][0].settings
    sampled = run.stage("sample", [
        Job(str(plan), learn.sample, {
            "region": plan.region.checkpoint, "layers": layers, "years": settings.all_years, "sites": sites_of(rows)
        })
        for plan, rows in surveys
    ])  # fmt: skip
    table = pd.concat([rows for _, rows in surveys])
    pixels, pixel = np.unique(table["pixel"], return_inverse=True)
    chance = random.uniform(random.key(settings.seed, "learning fold"), np.zeros(1), pixels)[0]
    return learners.Training(
        np.concatenate([done.checkpoint.folder.read_npy("covariates.npy") for done in sampled]),
        np.concatenate([_incidence(plan, rows) for plan, rows in surveys]),
        table["pr_standard"].to_numpy(),
        random_folds(chance, folds)[pixel],
    )


def _incidence(plan: Plan, surveys: pd.DataFrame) -> np.ndarray:
    prevalence, (slopes, intercept) = surveys["pr_standard"].to_numpy(), relapse(plan)
    if plan.species == "pf":
        return pf_incidence(prevalence)
    return pv_incidence(prevalence, slopes[surveys["unit"] - plan.region.first_unit], intercept)


def _choose(run: Run, data: Mapping[str, learners.Training], keep: int, seed: int) -> list[_Learner]:
    jobs = {
        (species, family): Job(f"{species}, {family}", learn.tune, {"family": family, "data": own, "seed": seed})
        for species, own in data.items()
        for family in learners.FAMILIES
    }
    tuned, chosen, rows = keyed_stage(run, "tune", jobs), [], []
    for species, own in data.items():
        held_out = [tuned[species, family].checkpoint.folder.read_npy("held_out.npy") for family in learners.FAMILIES]
        kept, weights = learners.select(np.column_stack(held_out), own, keep)
        if all(tuned[species, name].result["rmse"] >= _SKILFUL * own.incidence.std() for name in learners.FAMILIES):
            run.findings.warn(
                f"No learner predicts the {species} surveys 2% better than their mean does, so the learned covariates "
                "are close to noise. Compare `validate` with and without `[learners]`, or narrow `surveys.years`."
            )
        for family, used, weight in zip(learners.FAMILIES, kept, weights, strict=True):
            result = tuned[species, family].result
            parameters = dict(sorted(result["parameters"].items()))
            words = ", ".join(f"{name} {value}" for name, value in parameters.items())
            rows.append((species, family, words, result["rmse"], own.incidence.std(), weight, used))
            if used:
                chosen.append(_Learner(species, family, {**jobs[species, family].arguments, "parameters": parameters}))
    columns = ["species", "learner", "parameters", "rmse", "rmse_of_mean", "weight", "selected"]
    run.tables["learners"] = table = pd.DataFrame(rows, columns=columns)
    text = (
        "Six learners were tuned to predict the surveys' incidence from the covariates. The selected ones' surfaces "
        "are covariates of the disaggregation. A learner has skill where its held-out error is below that of the mean."
    )
    run.sections.append(Section("Learned covariates", [text], tables=[table]))
    return chosen


def _predict(
    run: Run, plans: Sequence[Plan], chosen: Sequence[_Learner], layers: Sequence[str], years: Sequence[int]
) -> dict[str, Prepared]:
    """Each of the plans' regions, with the learners' surfaces as further layers."""
    surfaces = keyed_stage(run, "learn", {
        (plan.region.name, learner.layer): Job(
            f"{plan}, {learner.family}",
            learn.predict,
            {"region": plan.region.checkpoint, "layers": layers, "years": years} | learner.arguments,
            plan.region.size,
        )
        for plan in plans
        for learner in chosen
        if learner.species == plan.species
    })  # fmt: skip
    regions = {plan.region.name: plan.region for plan in plans}
    extended = keyed_stage(run, "extend", {
        name: Job(name, learn.extend, {
            "region": region.checkpoint, "years": years,
            "surfaces": {layer: done.checkpoint for (own, layer), done in surfaces.items() if own == name},
        })
        for name, region in regions.items()
    })  # fmt: skip
    return {name: replace(regions[name], done=done) for name, done in extended.items()}
