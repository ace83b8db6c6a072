"""Place: find the piece of each survey."""

from collections.abc import Collection, Sequence

import pandas as pd

from malariacube.planning.keys import PlanKey
from malariacube.planning.region import Regions
from malariacube.readers.inputs import Inputs
from malariacube.readers.rasters.layers import EVERY_YEAR
from malariacube.readers.tables.surveys import warn_of
from malariacube.runtime.run import Run
from malariacube.schemas.errors import some
from malariacube.tasks import cartographic as tasks
from malariacube.tasks.job import Job


def place(
    run: Run, inputs: Inputs, regions: Regions, keys: Collection[PlanKey], layers: Sequence[str]
) -> dict[PlanKey, pd.DataFrame]:
    """These plans' surveys that lie on land at risk, in a year for which these layers have a value."""
    settings = inputs.settings
    table = inputs.surveyed.surveys
    file = inputs.settings.surveys
    if table is None or file is None:
        return {key: pd.DataFrame() for key in keys}
    surveys = {key: table[(table["region"] == key.region) & (table["species"] == key.species)] for key in keys}
    jobs = {}
    for key, rows in surveys.items():
        region = regions[key.region]
        if len(rows) and region.people[key.species].any():
            arguments = {"region": region.checkpoint, "species": key.species, "years": settings.all_years}
            points = {"lon": rows["longitude"].to_numpy(), "lat": rows["latitude"].to_numpy()}
            jobs[key] = Job(str(key), tasks.place, arguments | points)

    yearly = [name for name in layers if name in inputs.layers and EVERY_YEAR not in inputs.layers[name].sources]
    placed = {key: rows.head(0) for key, rows in surveys.items()}
    too_far: list[int] = []
    undated: list[int] = []
    for key, outcome in run.stage("place", jobs).items():
        rows = surveys[key].assign(**outcome.checkpoint.folder.read_npz("places.npz"))
        is_far = rows["km"] > file.max_distance_km + 1e-6
        is_undated = ~rows["year"].between(*settings.years) & bool(yearly)
        too_far.extend(rows.index[is_far])
        undated.extend(rows.index[is_undated])
        placed[key] = rows[~is_far & ~is_undated]
    for left_out, what in (
        (too_far, f"lie over {file.max_distance_km:g} km from anyone at risk"),
        (undated, f"lie outside the run's years, for which alone {some(yearly)} is read"),
    ):
        warn_of(pd.Index(sorted(left_out)), f"{what}, and are left out", file.path, run.findings)
    return placed
