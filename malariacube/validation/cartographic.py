"""Held-out validation of maps from surveys alone: each fold is refitted in full, hyperparameters included."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from malariacube.models.surveys.binomial import central_prevalence, mean_prevalence
from malariacube.planning.cartographic_plan import FEWEST_SURVEYS, FalciparumPlan, sites_of
from malariacube.planning.curve_error import Countries
from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.report.section import Section
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.estimate.cartographic import predict
from malariacube.tasks.job import Done, Job
from malariacube.validation.rivals import NEIGHBOURS, nearest_surveys
from malariacube.validation.survey_folds import SurveyFold, point_folds
from malariacube.validation.surveys import HiddenSurveys, SurveyValidation
from malariacube.validation.trial import Validation


class SurveyTrial:
    """Each fold is fitted twice: with the field, and with the covariates alone."""

    name = "validate surveys"
    needs_maps = False

    def __init__(self, plans: Sequence[FalciparumPlan], settings: ValidationSettings) -> None:
        self.settings = settings
        self.seed = plans[0].settings.seed
        self.plans: dict[PlanKey, FalciparumPlan] = {}
        self.folds: dict[PlanKey, SurveyFold] = {}
        # The model is scored on the value that its map shows, and its rival on the mean, which has the least error.
        shown = mean_prevalence if plans[0].spec.averaged else central_prevalence
        self.estimators = {"predicted": shown, "covariates_only": mean_prevalence}
        self.keys: dict[str, list[PlanKey]] = {model: [] for model in self.estimators}
        for plan in plans:
            country = Countries(plan).of_unit[plan.surveys["unit"] - plan.region.first_unit]
            for fold in _checked(point_folds(plan.surveys, country, settings, self.seed), str(plan)):
                for model, knots in zip(self.estimators, (plan.spec.knots, np.empty(0)), strict=True):
                    key = plan.key._replace(fold=f"fold {fold.number}, {model}")
                    self.plans[key] = replace(plan, surveys=fold.known, knots=knots)
                    self.folds[key] = fold
                    self.keys[model].append(key)
        if not self.folds:
            raise InputError(
                Problem(f"scheme {settings.scheme}", "finds no survey to hold out", "Choose another scheme")
            )

    def prediction(self, key: PlanKey, fits: Mapping[FitKey, Done], ensembles: Mapping[PlanKey, Done]) -> Job:
        central = fits[FitKey(key, None)].checkpoint
        sites = sites_of(self.folds[key].hidden)
        return Job(str(key), predict, {"spec": self.plans[key].spec, "central": central, "sites": sites})

    def score(self, predictions: Mapping[PlanKey, Done], fits: Mapping[FitKey, Done]) -> SurveyValidation:
        folds = [self.folds[key] for key in self.keys["predicted"]]
        hidden = HiddenSurveys(folds, self.seed)
        hidden.add_rival("baseline", np.concatenate([nearest_surveys(fold.known, fold.hidden) for fold in folds]))
        for model, estimator in self.estimators.items():
            stored = [predictions[key].checkpoint.folder.read_npz("logits.npz") for key in self.keys[model]]
            mean, variance = np.hstack([[logits["mean"], logits["variance"]] for logits in stored])
            hidden.add_model(model, estimator(mean, variance), mean[:, None], variance)
        return hidden.validation(self.settings, ["latitude", "longitude"], ["baseline", "covariates_only"])

    def describe(self, ledger: Ledger, validation: Validation) -> None:
        rows = validation.predictions
        ledger.tables |= {"survey_validation": rows, "survey_validation_scores": validation.scores}
        text = (
            f"{len(rows):,} surveys were hidden in {rows['fold'].nunique()} folds, by the {self.settings.scheme} "
            "scheme, and predicted from the rest, before any raking. The baseline is the mean of "
            f"the {NEIGHBOURS} nearest surveys. Coverage lies above its level where many surveys find nobody positive."
        )
        ledger.sections.append(Section("Validation on surveys", [text], [validation.drawing()], [validation.scores]))


def _checked(folds: list[SurveyFold], plan_name: str) -> list[SurveyFold]:
    cause = f"leaves under {FEWEST_SURVEYS} surveys to fit to"
    remedy = "Choose another scheme, or more folds"
    if bare := [fold for fold in folds if len(fold.known) < FEWEST_SURVEYS]:
        raise InputError(*(Problem(f"{plan_name}, fold {fold.number}", cause, remedy) for fold in bare))
    return folds
