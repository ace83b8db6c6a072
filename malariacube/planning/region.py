"""A region whose pieces and rasters are ready."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.planning.keys import Tile
from malariacube.readers.boundaries.units import Units
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Done


@dataclass(frozen=True)
class Prepared:
    """A region that is ready to fit."""

    name: str
    units: Units
    first_unit: int
    """Where its units start among all the run's."""
    gathered: Done
    people: dict[str, np.ndarray]
    """Units × years on each unit's own land: `population`, and those at risk of each species."""
    tiles: dict[Tile, int]
    """How many pieces it has in each shard."""

    @property
    def checkpoint(self) -> Checkpoint:
        return self.gathered.checkpoint

    @property
    def size(self) -> int:
        return sum(self.tiles.values())

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table's rows of this region, with units numbered within it."""
        rows = table.assign(unit=table["unit"] - self.first_unit)
        return rows[rows["unit"].between(0, len(self.units.table) - 1)]


Regions = dict[str, Prepared]


def labels(units: Units) -> pd.DataFrame:
    """What jobs need to know of units."""
    return pd.DataFrame(units.table[["unit_id", "level", "name", "parent"]])
