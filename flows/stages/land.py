"""Land: the share of each pixel that any region's pieces cover."""

from collections.abc import Mapping
from dataclasses import dataclass

from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks import index as tasks
from malariacube.tasks.job import Done, Job


@dataclass(frozen=True)
class FoundLand:
    checkpoint: Checkpoint
    pieces: list[Checkpoint]
    """Each region's."""
    blocks: list[tuple[int, int]]
    """The blocks of the grid that have any land."""


def find_land(run: Run, inputs: Inputs, pieces: Mapping[str, Done]) -> FoundLand:
    checkpoints = [indexed.checkpoint for indexed in pieces.values()]
    found = run.single("land", Job("land", tasks.find_land, {"pieces": checkpoints, "grid": inputs.grid}))
    return FoundLand(found.checkpoint, checkpoints, [(down, across) for down, across in found.result["blocks"]])
