"""Index: cut each region's pixels into pieces."""

from collections.abc import Mapping

from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.tasks.index import cut_pieces
from malariacube.tasks.job import Done, Job


def index(run: Run, inputs: Inputs, boundaries: Mapping[str, Done]) -> dict[str, Done]:
    jobs = {}
    for name, units in inputs.units.regions.items():
        arguments = {
            "boundaries": boundaries[name].checkpoint,
            "resolution_arcmin": inputs.settings.grid.resolution_arcmin,
        }
        jobs[name] = Job(name, cut_pieces, arguments, cost=units.stop - units.start)
    return run.stage("index", jobs)
