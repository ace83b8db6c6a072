"""Held-out validation on the surveys or the areas of a joint fit. Each fold is refitted in full."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import shapely
from scipy.special import expit

from malariacube.models import random
from malariacube.models.surveys.binomial import mean_prevalence
from malariacube.planning.joint_plan import JointPlan
from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.report.section import Section
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.estimate.joint import predict
from malariacube.tasks.job import Done, Job
from malariacube.validation.cartographic import DRAWS, SurveyValidation, fold_numbers, nearest, survey_scores
from malariacube.validation.scores import interval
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
        self.plans: dict[PlanKey, JointPlan] = {}
        self.hidden: dict[PlanKey, pd.DataFrame] = {}
        for plan in plans:
            rows = getattr(plan, kind)
            numbers = self._fold_numbers(plan)
            for number in np.unique(numbers[numbers >= 0]):
                key = plan.key._replace(fold=f"{_NAME[kind]} fold {number}")
                if (numbers == number).all():
                    cause = f"leaves no {_NAME[kind]} to fit to"
                    remedy = "Choose another scheme, or more folds"
                    raise InputError(Problem(str(key), cause, remedy))
                self.plans[key] = replace(plan, **{kind: rows[numbers != number]})  # type: ignore[arg-type]
                self.hidden[key] = rows[numbers == number].assign(fold=number)
        if not self.plans:
            cause = f"finds no {_NAME[kind]} to hold out"
            raise InputError(Problem(f"scheme {settings.scheme}", cause, "Choose another scheme"))

    def _fold_numbers(self, plan: JointPlan) -> np.ndarray:
        """An area is hidden only if it holds no other, and `index`, `random` and `spatial` hide all its years."""
        if self.kind == "points":
            return fold_numbers(plan.points, self.settings, plan.settings.seed)
        units = plan.region.units
        rows = plan.areas
        finest = units.tree.finest(np.isin(np.arange(len(units.tree)), rows["unit"]))[rows["unit"]]
        table = units.table.iloc[rows["unit"]]
        if self.settings.scheme == "level":
            return np.where(finest & (table["level"] == table["level"].max()), 0, -1)
        lon, lat = shapely.get_coordinates(shapely.centroid(table["geometry"].to_numpy())).T
        placed = rows.assign(longitude=lon, latitude=lat)[finest]
        numbers = np.full(len(rows), -1)
        if self.settings.scheme in ("index", "random"):
            distinct, position = np.unique(placed["unit"], return_inverse=True)
            each = pd.DataFrame(index=np.arange(len(distinct)) + 2)
            numbers[finest] = fold_numbers(each, self.settings, plan.settings.seed)[position]
        else:
            numbers[finest] = fold_numbers(placed, self.settings, plan.settings.seed)
        return numbers

    def prediction(self, key: PlanKey, fits: Mapping[FitKey, Done], ensembles: Mapping[PlanKey, Done]) -> Job:
        plan = self.plans[key]
        central = fits[FitKey(key, None)].checkpoint
        return Job(
            str(key), predict, {"spec": plan.spec, "central": central, "surveys": plan.prevalences(self.hidden[key])}
        )

    def score(self, predictions: Mapping[PlanKey, Done]) -> SurveyValidation:
        table = pd.concat(self.hidden.values()).rename(columns={"pr_standard": "observed"})
        table = table.rename_axis("row").reset_index()
        logits = [predictions[key].checkpoint.folder.read_npz("logits.npz") for key in self.hidden]
        mean, variance = np.hstack([[stored["mean"], stored["variance"]] for stored in logits])
        rng = np.random.default_rng(random.key(next(iter(self.plans.values())).settings.seed, "held-out surveys"))
        examined = np.maximum(np.rint(table[["examined"]].to_numpy()), 1).astype(int)
        chance = expit(rng.normal(mean[:, None], np.sqrt(variance)[:, None], (len(mean), DRAWS)))
        draws = {"predicted": rng.binomial(examined, chance) / examined}
        draws["baseline"] = np.concatenate([self._rival(key) for key in self.hidden])
        table["predicted"] = mean_prevalence(mean, variance)
        table["baseline"] = draws["baseline"].mean(axis=1)
        table["lower"], table["upper"] = interval(draws["predicted"], 0.95)
        place = ["row", "region", *_PLACE[self.kind], "year", "species", "fold", "examined"]
        rows = table[[*place, "observed", "predicted", "lower", "upper", "baseline"]].sort_values(
            "row", ignore_index=True
        )
        return SurveyValidation(self.settings, rows, survey_scores(table, draws))

    def _rival(self, key: PlanKey) -> np.ndarray:
        """Hidden rows × the rival's draws."""
        plan = self.plans[key]
        hidden = self.hidden[key]
        if self.kind == "points":
            return nearest(plan.points, hidden)
        tree = plan.region.units.tree
        known = plan.areas
        country = tree.group(np.flatnonzero(tree.parent < 0))
        people = plan.within_limits.mean(axis=1)
        if (plan.region.units.table["level"][tree.parent < 0] > 0).all():
            country = np.zeros_like(country)
        draws = []
        for unit, year in zip(hidden["unit"], hidden["year"], strict=True):
            peers = same if len(same := known[country[known["unit"]] == country[unit]]) else known
            peers = peers[(gaps := (peers["year"] - year).abs()) == gaps.min()]
            levels = (np.arange(100) + 0.5) / 100
            weights = people[peers["unit"]]
            draws.append(np.quantile(peers["pr_standard"], levels, weights=weights, method="inverted_cdf"))
        return np.array(draws)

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
