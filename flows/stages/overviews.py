"""Overviews: coarser copies of a large cube's central maps."""

from malariacube.flows.stages.render import Shards
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.store.overviews import overview_factors
from malariacube.tasks.job import Done, Job
from malariacube.tasks.overviews import join_overviews


def overviews(run: Run, inputs: Inputs, shards: Shards) -> list[Done]:
    jobs = {}
    for position, species in enumerate(inputs.settings.species if overview_factors(inputs.grid) else []):
        rendered = [shard.checkpoint for key, shard in shards.items() if key.species == species]
        arguments = {"grid": inputs.grid, "shards": rendered, "with_people": position == 0}
        jobs[species] = Job(species, join_overviews, arguments)
    return list(run.stage("overviews", jobs).values())
