"""Which kinds of evidence a run can hold out."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from malariacube.planning.cartographic_plan import FEWEST_SURVEYS, FalciparumPlan
from malariacube.planning.joint_plan import JointPlan
from malariacube.planning.plan import Plans
from malariacube.planning.yearly_plan import CountPlan
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.validation.cartographic import SurveyTrial
from malariacube.validation.count_folds import CasesWithout
from malariacube.validation.counts import CountTrial
from malariacube.validation.folds import WHOLE_SURVEYS
from malariacube.validation.joint import JointTrial
from malariacube.validation.trial import Trial


def trials(plans: Plans, settings: ValidationSettings, without: CasesWithout) -> dict[str, Callable[[], Trial]]:
    """By kind of evidence: the one that the settings name, or all that the run has. Each is made when called."""
    at_risk = [plan for plan in plans.values() if plan.anyone_at_risk]
    possible: dict[str, Callable[[], Trial]] = {}
    counted = [plan for plan in at_risk if isinstance(plan, CountPlan) and plan.observed]
    whole_surveys = settings.scheme in WHOLE_SURVEYS
    if counted and not whole_surveys and not _only_heads_beside_surveys(counted):
        possible["cases"] = partial(CountTrial, counted, settings, without)
    if surveyed := [plan for plan in at_risk if isinstance(plan, FalciparumPlan)]:
        possible["surveys"] = partial(SurveyTrial, surveyed, settings)
    joint = [plan for plan in at_risk if isinstance(plan, JointPlan)]
    if with_points := [plan for plan in joint if len(plan.points) >= FEWEST_SURVEYS]:
        possible["surveys of joint fits"] = partial(JointTrial, "points", with_points, settings)
    if with_areas := [plan for plan in joint if len(plan.areas) > (not whole_surveys)]:
        of_areas = {"prevalence": partial(JointTrial, "areas", with_areas, settings)}
        possible = {**of_areas, **possible} if whole_surveys else {**possible, **of_areas}
    if whole_surveys and not possible:
        remedy = "Add `[surveys]` or `[prevalence]`, or choose another scheme"
        raise InputError(Problem(f"scheme {settings.scheme}", "finds no survey to hold out", remedy))
    chosen = {route: trial for route, trial in possible.items() if settings.route in (None, route.split()[0])}
    if not chosen:
        cause = f"nobody at risk is mapped from {settings.route or 'any data'}"
        raise InputError(Problem("setting `validation.route`", cause, "Choose a route that the run uses"))
    return chosen


def _only_heads_beside_surveys(plans: Sequence[CountPlan]) -> bool:
    """National totals only set the level of a joint fit, so where they are all its counts, its surveys are the test."""
    levels = [plan.region.units.table["level"].to_numpy()[plan.rows["unit"]] for plan in plans]
    return all(plan.route == "joint" for plan in plans) and not np.concatenate(levels).any()
