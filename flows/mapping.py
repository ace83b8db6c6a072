"""The steps from inputs to ensembles, which the flows have in common."""

import pandas as pd

from malariacube.flows.inputs import RunInputs
from malariacube.flows.stages.estimate import Ensembles, Fits, assemble, place, rake, replicate
from malariacube.flows.stages.prepare import boundaries, find_land, gather, index, ingest
from malariacube.models.maps.pieces import covariate_layer
from malariacube.planning.account import give_account
from malariacube.planning.cartographic_plan import describe_surveys, survey_layers
from malariacube.planning.former import shared_among_parts
from malariacube.planning.joint_surveys import recent_points
from malariacube.planning.plan import Plans
from malariacube.planning.region import Regions
from malariacube.planning.routes import plan_regions, surveyed_plans
from malariacube.planning.summary import review_groups
from malariacube.planning.totals_account import account_for_totals
from malariacube.planning.vivax_slopes import with_refitted_slopes
from malariacube.runtime.run import Run


def prepare_regions(run: Run, inputs: RunInputs) -> Regions:
    pieces = index(run, inputs, boundaries(run, inputs))
    land = find_land(run, inputs, pieces)
    ingest_jobs = {kind: job for feature in inputs.features for kind, job in feature.ingest_jobs.items()}
    layers = ingest(run, inputs, land, ingest_jobs)
    return gather(run, inputs, pieces, land, layers)


def counts_of(run: Run, inputs: RunInputs, regions: Regions, hidden: pd.DataFrame | None = None) -> pd.DataFrame:
    """The case table, with all that the features add or replace. `hidden` has the rows that validation holds out."""
    cases = inputs.cases
    for feature in inputs.features:
        cases = feature.counts(run, regions, cases, hidden)
    return cases


def make_plans(run: Run, inputs: RunInputs) -> Plans:
    """All the stages that can find fault with the inputs. Every problem so far is raised at the end."""
    settings = inputs.settings
    regions = prepare_regions(run, inputs)
    give_account(run, inputs, regions)
    cases = counts_of(run, inputs, regions)
    cases = shared_among_parts(run, inputs, regions, cases)
    surveys = place(run, inputs, regions, surveyed_plans(settings, regions, "surveys"), survey_layers(settings))
    layers = list(map(covariate_layer, settings.covariates))
    joint_surveys = place(run, inputs, regions, surveyed_plans(settings, regions, "joint"), layers)
    joint_surveys = recent_points(run, inputs, regions, cases, joint_surveys)
    plans = plan_regions(run, inputs, regions, cases, surveys | joint_surveys)
    if settings.learners and inputs.surveyed.surveys is not None:
        from malariacube.flows.stages.learn import surveys_to_learn_from  # scikit-learn takes a second to import

        surveys_to_learn_from(run, inputs, plans)
    for plan in plans.values():
        plan.review(run.findings)
    account_for_totals(run, inputs, plans)
    if not run.findings.problems:  # a faulty row would be reported again as a missing one
        for feature in inputs.features:
            feature.review(run, plans)
    review_groups(inputs.units, settings.groups, run.findings)
    run.findings.stop_on_problems()
    if fitted_surveys := [rows for rows in surveys.values() if len(rows)]:
        describe_surveys(run, fitted_surveys)
    return plans


def calibrate(run: Run, inputs: RunInputs, plans: Plans) -> Plans:
    """What surveys add before any map is fitted: refitted P. vivax slopes, and learned covariates."""
    if inputs.surveyed.matched is not None:
        plans = with_refitted_slopes(run, inputs, plans, inputs.surveyed.matched)
    if inputs.settings.learners:
        from malariacube.flows.stages.learn import with_learned_covariates

        plans = with_learned_covariates(run, inputs, plans, inputs.settings.learners)
    return plans


def make_ensembles(run: Run, plans: Plans, fits: Fits) -> Ensembles:
    draws = replicate(run, plans, fits)
    factors = rake(run, plans, draws)
    return assemble(run, plans, draws, factors)
