"""Read the maps at the study sites of deaths."""

from collections.abc import Mapping

import pandas as pd

from malariacube.planning.burden.cells import DeathsPlan
from malariacube.planning.burden.shared import age_split
from malariacube.runtime.run import Run
from malariacube.schemas.burden import AGE_BINS, fatality_layer
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.burden.deaths import sample_sites
from malariacube.tasks.job import Job


def sample_study_sites(run: Run, plans: Mapping[str, DeathsPlan], ensembles: Mapping[str, Checkpoint]) -> pd.DataFrame:
    """The sites, with their blanks read from the maps."""
    first = next(iter(plans.values()))
    inputs = first.inputs
    names = [name.lower() for name in first.settings.covariates]
    assert inputs.burden.sites is not None
    sites = inputs.burden.sites
    columns = ["untreated_incidence", *names]
    jobs = {}
    located = {}
    for name, deaths_plan in plans.items():
        region = deaths_plan.plan.region
        rows = deaths_plan.plan.region.rows_of(sites[sites[columns].isna().any(axis=1)])
        if len(rows):
            places = rows[["unit", "latitude", "longitude"]].assign(
                year=rows["year"].clip(*inputs.settings.years), bin=rows["age"].map(list(AGE_BINS).index)
            )
            arguments = {
                "region": region.checkpoint,
                "ensemble": ensembles.get(region.name),
                "sites": places,
                "layers": [fatality_layer(covariate) for covariate in deaths_plan.settings.covariates],
                "ages": age_split(run, inputs, region),
            }
            jobs[name] = Job(name, sample_sites, arguments)
            located[name] = places
    for name, sampled in run.stage("death_sites", jobs).items():
        deaths_plan = plans[name]
        places = located[name]
        values = sampled.checkpoint.folder.read_npz("sites.npz")["values"]
        values[:, 0] *= (
            1 - deaths_plan.condition("treatment")[places["year"] - inputs.settings.years[0], places["unit"]]
        )
        sites = sites.fillna(pd.DataFrame(values, places.index, columns))
    return sites
