"""Boundaries: put each region's polygons where the workers can read them."""

import shapely

from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.tasks.index import store_boundaries
from malariacube.tasks.job import Done, Job


def boundaries(run: Run, inputs: Inputs) -> dict[str, Done]:
    jobs = {}
    for name in inputs.units.regions:
        units = inputs.units.of(name)
        shapes = list(shapely.to_wkb(units.table.geometry.to_numpy()))
        arguments = {"shapes": shapes, "level": units.table["level"].to_numpy(), "parent": units.tree.parent}
        jobs[name] = Job(name, store_boundaries, arguments)
    return run.stage("boundaries", jobs, here=True)
