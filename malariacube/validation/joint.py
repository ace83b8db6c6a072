"""Held-out validation on the surveys or the areas of a joint fit. Each fold is refitted in full."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from malariacube.models.surveys.binomial import mean_prevalence
from malariacube.planning.joint_plan import JointPlan
from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.report.section import Section
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.estimate.joint import predict
from malariacube.tasks.job import Done, Job
from malariacube.validation.rivals import flat_prevalence, nearest_surveys
from malariacube.validation.survey_folds import SurveyFold, area_folds, point_folds
from malariacube.validation.surveys import HiddenSurveys, SurveyValidation, read_logits
from malariacube.validation.trial import Validation

Kind = Literal["points", "areas"]
_PLACE = {"points": ["latitude", "longitude"], "areas": ["unit_id"]}
_NAME = {"points": "survey", "areas": "area"}
_RIVAL = {"points": "the mean of the 10 nearest surveys", "areas": "a flat rate, that of the country's other areas"}


class JointTrial:
    needs_maps = False

    def __init__(self, kind: Kind, plans: Sequence[JointPlan], settings: ValidationSettings) -> None:
        self.kind = kind
        self.settings = settings
        self.name = f"validate {_NAME[kind]}s"
        self.seed = plans[0].settings.seed
        self.plans: dict[PlanKey, JointPlan] = {}
        self.folds: dict[PlanKey, SurveyFold] = {}
        for plan in plans:
            for fold in self._folds_of(plan):
                key = plan.key._replace(fold=f"{_NAME[kind]} fold {fold.number}")
                if fold.known.empty:
                    cause = f"leaves no {_NAME[kind]} to fit to"
                    raise InputError(Problem(str(key), cause, "Choose another scheme, or more folds"))
                self.plans[key] = replace(plan, **{kind: fold.known})  # type: ignore[arg-type]
                self.folds[key] = fold
        if not self.plans:
            cause = f"finds no {_NAME[kind]} to hold out"
            raise InputError(Problem(f"scheme {settings.scheme}", cause, "Choose another scheme"))

    def _folds_of(self, plan: JointPlan) -> list[SurveyFold]:
        if self.kind == "points":
            return point_folds(plan.points, self.settings, self.seed)
        return area_folds(plan.areas, plan.region.units, self.settings, self.seed)

    def prediction(self, key: PlanKey, fits: Mapping[FitKey, Done], ensembles: Mapping[PlanKey, Done]) -> Job:
        plan = self.plans[key]
        central = fits[FitKey(key, None)].checkpoint
        surveys = plan.prevalences(self.folds[key].hidden)
        return Job(str(key), predict, {"spec": plan.spec, "central": central, "surveys": surveys})

    def score(self, predictions: Mapping[PlanKey, Done]) -> SurveyValidation:
        hidden = HiddenSurveys(self.folds.values(), self.seed)
        mean, variance = read_logits(predictions, self.folds)
        hidden.add_model("predicted", mean_prevalence(mean, variance), mean, variance)
        hidden.add_rival("baseline", np.concatenate([self._rival(key) for key in self.folds]))
        return hidden.validation(self.settings, _PLACE[self.kind], ["baseline"])

    def _rival(self, key: PlanKey) -> np.ndarray:
        """Hidden rows × the rival's draws."""
        plan = self.plans[key]
        fold = self.folds[key]
        if self.kind == "points":
            return nearest_surveys(fold.known, fold.hidden)
        tree = plan.region.units.tree
        country = tree.group(np.flatnonzero(tree.parent < 0))
        if (plan.region.units.table["level"][tree.parent < 0] > 0).all():
            country = np.zeros_like(country)
        return flat_prevalence(fold.known, fold.hidden, country, plan.within_limits.mean(axis=1))

    def describe(self, ledger: Ledger, validation: Validation) -> None:
        rows = validation.predictions
        name = _NAME[self.kind]
        prefix = "joint_survey" if self.kind == "points" and "survey_validation" in ledger.tables else name
        ledger.tables |= {f"{prefix}_validation": rows, f"{prefix}_validation_scores": validation.scores}
        text = (
            f"The prevalence of {len(rows):,} {name}s was hidden in {rows['fold'].nunique()} folds, by the "
            f"{self.settings.scheme} scheme, and predicted from the counts and the other surveys. "
            f"The baseline is {_RIVAL[self.kind]}."
        )
        ledger.sections.append(Section(f"Validation on {name}s", [text], [validation.picture()], [validation.scores]))
