"""The steps from inputs to ensembles, which the flows have in common."""

import pandas as pd

from malariacube.flows.inputs import RunInputs
from malariacube.flows.stages.describe import account_for_totals, describe_surveys, give_account
from malariacube.flows.stages.estimate import Ensembles, Fits, assemble, place, rake, replicate, yearly_layers
from malariacube.flows.stages.prepare import find_land, gather, index, ingest
from malariacube.flows.stages.refit import with_refitted_slopes
from malariacube.models.maps.pieces import POPULATION
from malariacube.planning.cartographic_plan import survey_layers
from malariacube.planning.former import shared_among_parts
from malariacube.planning.joint_plan import recent_points
from malariacube.planning.limits import limit_rules
from malariacube.planning.plan import Plans, covariate_layers
from malariacube.planning.region import Regions
from malariacube.planning.routes import plan_regions, surveyed_plans
from malariacube.planning.summary import review_groups
from malariacube.planning.survey_conflicts import review_against_surveys
from malariacube.runtime.run import Run


def prepare_regions(run: Run, inputs: RunInputs) -> Regions:
    settings = inputs.settings
    pieces = index(run, inputs.units, settings.grid.resolution_arcmin)
    land = find_land(run, inputs.units, inputs.grid, pieces)
    ingest_jobs = {kind: job for feature in inputs.features for kind, job in feature.ingest_jobs.items()}
    layers = ingest(run, land, inputs.layers, settings.population, ingest_jobs)
    case_tables = [inputs.cases, *inputs.other_cases]
    rules = limit_rules(settings, len(inputs.units.table), inputs.layers, inputs.free, case_tables)
    return gather(run, settings, land, layers, inputs.layers[POPULATION].totals, rules)


def counts_of(run: Run, inputs: RunInputs, regions: Regions, hidden: pd.DataFrame | None = None) -> pd.DataFrame:
    """The case table, with all that the features add or replace. `hidden` has the rows that validation holds out."""
    cases = inputs.cases
    for feature in inputs.features:
        cases = feature.counts(run, regions, cases, hidden)
    return cases


def make_plans(run: Run, inputs: RunInputs) -> Plans:
    """All the stages that can find fault with the inputs. Every problem so far is raised at the end."""
    settings = inputs.settings
    surveys = inputs.surveyed.surveys
    regions = prepare_regions(run, inputs)
    give_account(run, settings, regions, inputs.cases, surveys)
    cases = shared_among_parts(run, settings, inputs.units, regions, counts_of(run, inputs, regions))

    yearly = yearly_layers(inputs.layers, survey_layers(settings))
    cartographic_points = place(run, settings, surveys, regions, surveyed_plans(settings, regions, "surveys"), yearly)
    yearly = yearly_layers(inputs.layers, covariate_layers(settings))
    joint_points = place(run, settings, surveys, regions, surveyed_plans(settings, regions, "joint"), yearly)
    joint_points = recent_points(settings, regions, cases, joint_points, run.findings)
    plans = plan_regions(run, settings, inputs.surveyed, regions, cases, cartographic_points | joint_points)

    if settings.learners and surveys is not None:
        from malariacube.flows.stages.learn import surveys_to_learn_from  # scikit-learn takes a second to import

        surveys_to_learn_from(run, settings, plans, surveys, yearly)
    for plan in plans.values():
        plan.review(run.findings)
    if surveys is not None:
        for plan in plans.values():
            review_against_surveys(plan, surveys, run.findings)
    account_for_totals(run, settings, plans)
    if not run.findings.problems:  # a faulty row would be reported again as a missing one
        for feature in inputs.features:
            feature.review(run, plans)
    review_groups(inputs.units, settings.groups, run.findings)
    run.findings.stop_on_problems()
    if fitted_surveys := [rows for rows in cartographic_points.values() if len(rows)]:
        describe_surveys(run, fitted_surveys)
    return plans


def calibrate(run: Run, inputs: RunInputs, plans: Plans) -> Plans:
    """What surveys add before any map is fitted: refitted P. vivax slopes, and learned covariates."""
    settings = inputs.settings
    surveyed = inputs.surveyed
    if surveyed.matched is not None:
        plans = with_refitted_slopes(run, settings, plans, surveyed.matched, surveyed.surveys)
    if settings.learners:
        from malariacube.flows.stages.learn import with_learned_covariates

        yearly = yearly_layers(inputs.layers, covariate_layers(settings))
        plans = with_learned_covariates(run, settings, plans, surveyed.surveys, yearly)
    return plans


def make_ensembles(run: Run, plans: Plans, fits: Fits) -> Ensembles:
    draws = replicate(run, plans, fits)
    factors = rake(run, plans, draws)
    return assemble(run, plans, draws, factors)
