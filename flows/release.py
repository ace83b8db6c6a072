"""The release flow, from checked inputs to a published release."""

from malariacube.flows.inputs import RunInputs
from malariacube.flows.mapping import calibrate, make_ensembles, make_plans
from malariacube.flows.stages.compare import compare_evidence, compare_with_surveys, map_at_surveys
from malariacube.flows.stages.estimate import fit
from malariacube.flows.stages.publish import Results, publish
from malariacube.flows.stages.render import cube_variables, name_evidence, overviews, render, shards_by_plan
from malariacube.flows.stages.tabulate import consolidate, summarise, tables
from malariacube.flows.validate import validate_release
from malariacube.planning.evidence import evidence_layer
from malariacube.planning.remarks import remarks_of
from malariacube.planning.runner import checkpoints_of
from malariacube.runtime.run import Run
from malariacube.store.latest import new_release_id
from malariacube.store.release import Release
from malariacube.tasks.render.measures import Burden, Measure


def release(run: Run, inputs: RunInputs) -> Release:
    """From `fit` to `tables`, each call only starts its stage. A job runs as soon as its own inputs are ready."""
    release_id = new_release_id()
    settings = inputs.settings
    features = inputs.features
    plans = calibrate(run, inputs, make_plans(run, inputs))
    if settings.validation:
        validate_release(run, inputs, plans, settings.validation)
    fits = fit(run, plans)
    ensembles = make_ensembles(run, plans, fits)
    at_surveys = map_at_surveys(run, plans, ensembles)
    maps = checkpoints_of(ensembles)

    derived = [measure for feature in features for measure in feature.measures(run, plans, maps)]
    measures: list[Measure] = [Burden(settings.exceedance.incidence, settings.exceedance.prevalence), *derived]
    evidence = evidence_layer(plans)
    shards = render(run, plans, ensembles, [*measures, evidence])
    rendered = shards_by_plan(plans, shards)
    coarse_maps = overviews(run, inputs.grid, settings.species, shards)
    additions = [feature.additions(run, plans, rendered) for feature in features]
    remarks = remarks_of(inputs.units, plans, name_evidence(run, plans, evidence), additions)
    consolidated = consolidate(run, plans, rendered, measures, remarks)
    table_files = tables(run, settings, plans, consolidated, measures)

    run.finish("compare")
    compare_evidence(run, plans, fits)
    compare_with_surveys(run, plans, at_surveys)
    run.finish("rows")
    summarise(run, plans, consolidated, measures, features)
    for feature in features:
        feature.tabulate(run, plans, rendered, measures)
        feature.describe(run, plans, consolidated)
    run.finish()

    variables = cube_variables(plans, [*measures, evidence], settings.species)
    results = Results(
        inputs, plans, ensembles, shards, [*coarse_maps.values()], variables, [*table_files.values()], measures
    )
    return run.step("publish", lambda: publish(run, release_id, results))
