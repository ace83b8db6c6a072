"""Held-out validation on the points or the areas of a joint fit. A fold is scored on the maps it would publish."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import logit

from malariacube.models.conversion import pf_prevalence, pv_prevalence
from malariacube.models.joint.model import SURVEY_SDS, survey_loadings
from malariacube.models.joint.terms import CLUSTER_SD
from malariacube.models.prevalence.departures import ROUND_SD
from malariacube.planning.curve_error import Countries
from malariacube.planning.joint_plan import JointPlan
from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.surveyed import prevalence_job, with_country_and_people
from malariacube.report.section import Section
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.estimate.predict import PREVALENCE
from malariacube.tasks.job import Done, Job
from malariacube.validation.folds import WHOLE_SURVEYS
from malariacube.validation.rivals import NEIGHBOURS, flat_prevalence, nearest_surveys, other_survey
from malariacube.validation.survey_folds import SurveyFold, area_folds, point_folds
from malariacube.validation.surveys import HiddenSurveys, SurveyValidation
from malariacube.validation.trial import Validation

Kind = Literal["points", "areas"]
_PLACE = {"points": ["latitude", "longitude"], "areas": ["unit_id"]}
_NAME = {"points": "survey", "areas": "area"}
_RIVAL = {
    "points": f"the mean of the {NEIGHBOURS} nearest surveys",
    "areas": "a flat rate: that of the country's other areas, or else what the printed curve makes of its cases",
}
_LEAST_PREVALENCE = 1e-7


class JointTrial:
    needs_maps = True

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
                self.plans[key] = self._without(plan, fold)
                self.folds[key] = fold
                if fold.known.empty and not (self._hides_whole_surveys and _has_national_rates(plan, fold.hidden)):
                    cause = f"leaves no {_NAME[kind]} to fit to"
                    raise InputError(Problem(str(key), cause, "Choose another scheme, or more folds"))
        if not self.plans:
            cause = f"finds no {_NAME[kind]} to hold out"
            raise InputError(Problem(f"scheme {settings.scheme}", cause, "Choose another scheme"))

    @property
    def _hides_whole_surveys(self) -> bool:
        return self.settings.scheme in WHOLE_SURVEYS

    def _folds_of(self, plan: JointPlan) -> list[SurveyFold]:
        rows = with_country_and_people(plan, getattr(plan, self.kind))
        country = rows["country"].factorize(sort=True)[0]
        if self.kind == "points":
            return point_folds(rows, country, self.settings, self.seed)
        return area_folds(rows, country, plan.region.units, self.settings, self.seed)

    def _without(self, plan: JointPlan, fold: SurveyFold) -> JointPlan:
        """A whole survey, or country, goes with both its points and its areas."""
        if not self._hides_whole_surveys:
            return replace(plan, **{self.kind: fold.known})  # type: ignore[arg-type]
        keys = ["country", "year"] if self.settings.scheme == "survey" else ["country"]
        hidden = pd.MultiIndex.from_frame(fold.hidden[keys])
        points, areas = (
            rows[~pd.MultiIndex.from_frame(with_country_and_people(plan, rows)[keys]).isin(hidden)]
            for rows in (plan.points, plan.areas)
        )
        return replace(plan, points=points, areas=areas)

    def prediction(self, key: PlanKey, fits: Mapping[FitKey, Done], ensembles: Mapping[PlanKey, Done]) -> Job:
        return prevalence_job(str(key), self.plans[key], ensembles[key], self.folds[key].hidden)

    def score(self, predictions: Mapping[PlanKey, Done], fits: Mapping[FitKey, Done]) -> SurveyValidation:
        hidden = HiddenSurveys(self.folds.values(), self.seed)
        members = np.concatenate([predictions[key].checkpoint.folder.read_npy(PREVALENCE) for key in self.folds])
        logits = logit(members[:, 1:].clip(_LEAST_PREVALENCE, 1 - _LEAST_PREVALENCE))
        variance = np.concatenate([self._survey_variance(key, fits[FitKey(key, None)]) for key in self.folds])
        hidden.add_model("predicted", members[:, 0], logits, variance)
        hidden.add_rival("baseline", np.concatenate([self._baseline(key) for key in self.folds]))
        if not self._hides_whole_surveys or self.kind == "points":
            return hidden.validation(self.settings, _PLACE[self.kind], ["baseline"])
        others = np.concatenate([other_survey(fold.known, fold.hidden) for fold in self.folds.values()])
        hidden.table["other_survey"] = np.where(np.isnan(others), hidden.table["baseline"], others)
        rivals = ["baseline"] if np.isnan(others).all() else ["baseline", "other_survey"]
        return hidden.validation(self.settings, ["country", "unit_id", "people"], rivals)

    def _survey_variance(self, key: PlanKey, fit: Done) -> np.ndarray:
        """Of each hidden survey's log odds about the true map, before its sampling error."""
        plan = self.plans[key]
        surveys = plan.prevalences(self.folds[key].hidden)
        fitted_sds = fit.result.fit.hyperparameters
        variance = ROUND_SD**2 + ~surveys.is_area * fitted_sds.get(CLUSTER_SD.name, CLUSTER_SD.typical) ** 2
        for name, loading in survey_loadings(surveys, plan.settings.all_years).items():
            variance += loading * fitted_sds.get(name, SURVEY_SDS[name][0]) ** 2
        return variance

    def _baseline(self, key: PlanKey) -> np.ndarray:
        """Hidden rows × the rival's draws."""
        fold = self.folds[key]
        if self.kind == "points" and not self._hides_whole_surveys:
            return nearest_surveys(fold.known, fold.hidden)
        return flat_prevalence(fold.known, fold.hidden, _printed_prevalence(self.plans[key], fold.hidden))

    def describe(self, ledger: Ledger, validation: Validation) -> None:
        rows = validation.predictions
        name = _NAME[self.kind]
        prefix = "joint_survey" if self.kind == "points" and "survey_validation" in ledger.tables else name
        ledger.tables |= {f"{prefix}_validation": rows, f"{prefix}_validation_scores": validation.scores}
        text = (
            f"The prevalence of {len(rows):,} {name}s was hidden in {rows['fold'].nunique()} folds, by the "
            f"{self.settings.scheme} scheme, and predicted from the counts and the other surveys. "
            f"The baseline is {_RIVAL['areas' if self._hides_whole_surveys else self.kind]}."
        )
        if "other_survey" in rows:
            text += " The rival other_survey repeats what the area's nearest other survey found."
        ledger.sections.append(Section(f"Validation on {name}s", [text], [validation.drawing()], [validation.scores]))


def _has_national_rates(plan: JointPlan, rows: pd.DataFrame) -> bool:
    return bool(np.isfinite(_printed_prevalence(plan, rows)).all())


def _printed_prevalence(plan: JointPlan, rows: pd.DataFrame) -> np.ndarray:
    """For each row, the printed curve at its country's coarsest totals of the nearest year that has any, or NaN."""
    country = Countries(plan).of_unit
    people = plan.region.units.tree.total(plan.region.people["population"])
    rates = []
    for unit, year in zip(rows["unit"], rows["year"], strict=True):
        rates.append(np.nan)
        for counted_year in sorted(plan.observed, key=lambda other: abs(other - year)):
            counts = plan.observed[counted_year]
            if len(totals := counts[counts.raked & (country[counts.unit] == country[unit])]):
                rates[-1] = totals.cases.sum() / people[totals.unit, counted_year - plan.settings.years[0]].sum()
                break
    if plan.species == "pf":
        return pf_prevalence(np.array(rates))
    slopes, intercept = plan.relapse
    return pv_prevalence(np.array(rates), slopes[rows["unit"]], intercept)
