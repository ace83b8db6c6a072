"""The one pipeline, from checked inputs to a release."""

from malariacube.flows.burden.classes import with_fallback
from malariacube.flows.burden.stages import burden_measures, complete_units, review_burden
from malariacube.flows.calibrate import calibrate, with_surveys
from malariacube.flows.context import Run
from malariacube.flows.draw import inspect_shards, render_shards, unit_table
from malariacube.flows.plan import Plan
from malariacube.flows.prepare import prepare
from malariacube.flows.publish import Results, publish
from malariacube.flows.reports import with_reports
from malariacube.flows.routes import estimate_by_route, route_variables
from malariacube.flows.survey_validate import validate_release
from malariacube.readers.inputs import Inputs
from malariacube.store.latest import new_release_id
from malariacube.store.release import Release
from malariacube.tasks.measures import Burden, Measure, variables_of


def make_plans(run: Run, inputs: Inputs) -> list[Plan]:
    """All the stages that can find fault with the inputs. Every problem so far is raised at the end."""
    settings = inputs.settings
    regions = prepare(run, inputs)
    cases = with_fallback(run, inputs, regions, with_reports(run, inputs, regions))
    plans = [Plan.of(settings, region, species, cases) for region in regions for species in settings.species]
    plans = with_surveys(run, inputs, plans)
    for plan in plans:
        plan.review(run.findings)
    review_burden(run, inputs, plans)
    run.findings.stop_on_problems()
    return plans


def pipeline(run: Run, inputs: Inputs) -> Release:
    release_id, settings = new_release_id(), inputs.settings
    plans = calibrate(run, inputs, make_plans(run, inputs))
    if settings.validation:
        validate_release(run, plans, settings.validation)
    ensembles = estimate_by_route(run, plans)
    measures: list[Measure] = [Burden(settings.exceedance.incidence, settings.exceedance.prevalence)]
    measures += burden_measures(run, inputs, plans, ensembles)
    shards = render_shards(run, plans, ensembles, measures)
    inspected = inspect_shards(run, plans, shards, measures)
    units = complete_units(run, inputs, plans, shards, measures, unit_table(run, plans, shards, measures))
    variables = variables_of(measures, settings.species) + route_variables(plans)
    results = Results(inputs, plans, ensembles, shards, inspected, variables, units, measures)
    return run.step("publish", lambda: publish(run, release_id, results))
