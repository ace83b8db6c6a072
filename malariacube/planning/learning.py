"""Covariates learned from the surveys of all regions: what is trained, and which learners are kept."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from malariacube.models import random
from malariacube.models.conversion import pf_incidence
from malariacube.models.surveys import learners
from malariacube.models.surveys.vivax_refit import pv_incidence
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, Plans
from malariacube.report.section import Section
from malariacube.schemas.errors import Findings
from malariacube.tasks.job import Done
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


def takes_covariates(plan: Plan) -> bool:
    return plan.anyone_at_risk and plan.route != "surveys"


def usable_surveys(plans: Plans, placed: Surveys, findings: Findings) -> dict[str, Surveys]:
    """Each plan's surveys, for the species that are disaggregated somewhere and have enough of them."""
    usable = {}
    sparse = []
    for species in dict.fromkeys(plan.species for plan in plans.values() if takes_covariates(plan)):
        surveys = {key: rows for key, rows in placed.items() if key.species == species and len(rows)}
        if (pixels := len({pixel for rows in surveys.values() for pixel in rows["pixel"]})) >= FEWEST_PIXELS:
            usable[species] = surveys
        else:
            sparse.append(f"{species} has surveys in {pixels} pixels, and learning needs {FEWEST_PIXELS}")
    if not usable:
        cause = "; ".join(sparse) or "no region is mapped from case counts"
        findings.problem("setting `learners`", cause, "Add surveys and counts, or remove the block")
    elif sparse:
        findings.warn(f"{sparse[0]}, so it keeps the run's own covariates.")
    return usable


def training(plans: Plans, surveys: Surveys, sampled: Mapping[PlanKey, Done], folds: int) -> learners.SurveyTraining:
    """Surveys of one pixel share a fold: they share all covariates, so apart they would reward memorising."""
    table = pd.concat(surveys.values())
    seed = next(iter(plans.values())).settings.seed
    pixels, pixel = np.unique(table["pixel"], return_inverse=True)
    chance = random.uniform(random.key(seed, "learning fold"), np.zeros(1), pixels)[0]
    return learners.SurveyTraining(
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


def choose_learners(
    ledger: Ledger, data: Mapping[str, learners.SurveyTraining], tuned: Mapping[LearnerKey, Done], keep: int
) -> dict[LearnerKey, dict]:
    """The tuned parameters of the learners that are kept."""
    chosen = {}
    rows = []
    for species, examples in data.items():
        keys = [LearnerKey(species, family) for family in learners.FAMILIES]
        spread = examples.incidence.std()
        held_out = [tuned[key].checkpoint.folder.read_npy("held_out.npy") for key in keys]
        kept, weights = learners.select(np.column_stack(held_out), examples, keep)
        if all(tuned[key].result.rmse >= _SKILFUL * spread for key in keys):
            ledger.findings.warn(
                f"No learner predicts the {species} surveys 2% better than their mean does, so the learned covariates "
                "are close to noise. Compare `validate` with and without `[learners]`, or narrow `surveys.years`."
            )
        for key, used, weight in zip(keys, kept, weights, strict=True):
            parameters = tuned[key].result.parameters
            words = ", ".join(f"{name} {value}" for name, value in parameters.items())
            rows.append((*key, words, tuned[key].result.rmse, spread, weight, used))
            if used:
                chosen[key] = parameters
    columns = ["species", "learner", "parameters", "rmse", "rmse_of_mean", "weight", "selected"]
    ledger.tables["learners"] = table = pd.DataFrame(rows, columns=columns)
    text = (
        "Six learners were tuned to predict the surveys' incidence from the covariates. The selected ones' surfaces "
        "are covariates of the disaggregation. A learner has skill where its held-out error is below that of the mean."
    )
    ledger.sections.append(Section("Learned covariates", [text], tables=[table]))
    return chosen
