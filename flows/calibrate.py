"""What surveys add before any map is fitted: refitted P. vivax slopes, and learned covariates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from malariacube.flows.context import Run
from malariacube.flows.plan import Plan
from malariacube.flows.survey_plan import choose_routes
from malariacube.models.surveys.vivax_refit import match_counts, refit
from malariacube.readers.inputs import Inputs
from malariacube.readers.surveys import warn_of
from malariacube.report.section import Section


def with_surveys(run: Run, inputs: Inputs, plans: Sequence[Plan]) -> list[Plan]:
    """The plans by each region's route, after all the checks that involve surveys."""
    plans = choose_routes(run, inputs, plans)
    if inputs.settings.learners and inputs.surveyed.surveys is not None:
        from malariacube.flows.learn import usable_surveys

        usable_surveys(run, inputs, plans)
    return plans


def calibrate(run: Run, inputs: Inputs, plans: Sequence[Plan]) -> list[Plan]:
    if inputs.surveyed.matched is not None:
        plans = _with_refitted_slopes(run, inputs, plans, inputs.surveyed.matched)
    if inputs.settings.learners:
        from malariacube.flows.learn import with_learned_covariates  # scikit-learn takes a second to import

        plans = with_learned_covariates(run, inputs, plans, inputs.settings.learners)
    return list(plans)


def _with_refitted_slopes(run: Run, inputs: Inputs, plans: Sequence[Plan], matched: pd.DataFrame) -> list[Plan]:
    """Slopes that the settings give by hand stand."""
    settings, surveys = inputs.settings, inputs.surveyed.surveys
    if surveys is not None and settings.pv_refit and settings.pv_refit.match_surveys:
        pairs = [_matched_surveys(run, plan, surveys) for plan in plans if plan.species == "pv"]
        matched = pd.concat([matched, *(own for own in pairs if len(own))], ignore_index=True)
    fit = refit(matched, settings.model.relapse_intercept)
    slopes = fit.slopes | settings.model.relapse_slopes
    run.tables |= {"pv_refit": fit.terms, "pv_refit_data": matched}
    text = (
        f"The slopes of logit prevalence on log incidence were refitted to {len(matched):,} matched records, with the "
        f"intercept held at {fit.intercept:g}. The maps leave out the terms of surveys matched to units' counts."
    )
    run.sections.append(Section("P. vivax prevalence from incidence", [text], tables=[fit.terms]))
    settings = settings.model_copy(update={"model": settings.model.model_copy(update={"relapse_slopes": slopes})})
    return [replace(plan, settings=settings) for plan in plans]


def _matched_surveys(run: Run, plan: Plan, surveys: pd.DataFrame) -> pd.DataFrame:
    """Counts from outside the run's years are divided by the people at risk in its nearest year."""
    assert plan.settings.surveys is not None
    own = surveys[(surveys["region"] == plan.region.name) & (surveys["species"] == "pv")]
    (first, last), unit = plan.settings.years, own["unit"].to_numpy() - plan.region.first_unit
    people = plan.within_limits[plan.rows["unit"], plan.rows["year"].clip(first, last) - first]
    counts = plan.rows.assign(people=people)[people > 0]
    found = match_counts(unit, own["year"].to_numpy(), plan.region.units.tree.parent, counts)
    what = "lie in no unit with a P. vivax count, and are left out of the refit"
    warn_of(own.index[found < 0], what, plan.settings.surveys.path, run.findings)
    kept = np.flatnonzero(found >= 0)
    columns = {
        "relapse_zone": plan.region.units.table["relapse_zone"].to_numpy()[unit[kept]],
        "incidence": (counts["cases"] / counts["people"]).to_numpy()[found[kept]],
        "examined": own["examined"].to_numpy()[kept],
        "prevalence": own["pr_standard"].to_numpy()[kept],
    }
    return pd.DataFrame(columns).assign(source="polygon")
