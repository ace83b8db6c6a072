"""The release flow, from checked inputs to a published release."""

from malariacube.flows.mapping import calibrate, make_ensembles, make_plans
from malariacube.flows.stages.burden import burden_by_region, burden_measures, describe_burden
from malariacube.flows.stages.estimate import fit
from malariacube.flows.stages.publish import Results, publish
from malariacube.flows.stages.render import cube_variables, name_evidence, overviews, render
from malariacube.flows.stages.tabulate import consolidate, summarise, tables
from malariacube.flows.validate import validate_release
from malariacube.planning.evidence import evidence_layer
from malariacube.planning.joint_surveys import describe_offsets
from malariacube.planning.remarks import remarks_of
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.store.latest import new_release_id
from malariacube.store.release import Release
from malariacube.tasks.render.measures import Burden, Measure


def release(run: Run, inputs: Inputs) -> Release:
    release_id = new_release_id()
    settings = inputs.settings
    plans = calibrate(run, inputs, make_plans(run, inputs))
    if settings.validation:
        validate_release(run, inputs, plans, settings.validation)
    fits = fit(run, plans)
    describe_offsets(run, plans, fits)
    ensembles = make_ensembles(run, plans, fits)
    measures: list[Measure] = [Burden(settings.exceedance.incidence, settings.exceedance.prevalence)]
    measures += burden_measures(run, inputs, plans, ensembles)
    evidence = evidence_layer(plans)
    shards = render(run, plans, ensembles, [*measures, evidence])
    coarse_maps = overviews(run, inputs, shards)
    severe = burden_by_region(run, inputs, plans, shards, measures)
    remarks = remarks_of(inputs, plans, name_evidence(run, plans, evidence), severe)
    consolidated = consolidate(run, plans, shards, measures, remarks)
    table_files = tables(run, inputs, plans, consolidated, measures)
    summarise(run, plans, consolidated, measures)
    describe_burden(run, inputs, plans, consolidated)
    variables = cube_variables(plans, [*measures, evidence], settings.species)
    results = Results(inputs, plans, ensembles, shards, coarse_maps, variables, table_files, measures)
    return run.step("publish", lambda: publish(run, release_id, results))
