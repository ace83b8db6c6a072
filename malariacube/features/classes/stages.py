"""Classes: count each unit's people by endemicity class, for the class estimate."""

from collections.abc import Mapping

import pandas as pd

from malariacube.features.classes.estimates import RegionEstimate, classifier_of, note_assumptions, with_fallback_totals
from malariacube.features.classes.jobs import tally_classes
from malariacube.planning.burden.shared import age_split
from malariacube.planning.region import Regions
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.schemas.classes import ClassSettings
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Job
from malariacube.tasks.render.member_sums import SUMS


def class_estimates(
    run: Run, inputs: Inputs, regions: Regions, ensembles: Mapping[str, Checkpoint]
) -> dict[str, RegionEstimate]:
    """Classes from mapped prevalence need the P. falciparum `ensembles`, and give that species alone."""
    settings = inputs.settings.classes or ClassSettings()
    shared = {
        "classifier": classifier_of(inputs, settings),
        "species": inputs.settings.species if settings.raster else ["pf"],
        "years": inputs.settings.all_years,
    }
    jobs = {}
    estimates = {}
    for name, region in regions.items():
        sources = {"region": region.checkpoint, "ensemble": None if settings.raster else ensembles.get(name)}
        jobs[name] = Job(name, tally_classes, shared | sources, region.size)
    for name, tally in run.stage("classes", jobs).items():
        ages = age_split(run, inputs, regions[name], risks=False)
        estimates[name] = RegionEstimate(inputs, settings, regions[name], ages, tally.checkpoint.folder.read_npz(SUMS))
    for estimate in estimates.values():
        note_assumptions(run, estimate)
    return estimates


def with_fallback(run: Run, inputs: Inputs, regions: Regions, cases: pd.DataFrame) -> pd.DataFrame:
    if not inputs.settings.classes or not inputs.settings.classes.raster:
        return cases
    estimates = class_estimates(run, inputs, regions, {})  # even without a fallback, to check the rasters
    return with_fallback_totals(run, inputs, list(estimates.values()), cases)
