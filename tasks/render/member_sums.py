"""Every member's sums, for work that must come before or after any quantile is taken."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.surface import in_run_order
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz, concurrently
from malariacube.store.unit_sums import read_sums
from malariacube.tasks.estimate.fit import open_region
from malariacube.tasks.render.shard import open_ensemble, sums_name

SUMS = "sums.npz"
_VALUES_AT_ONCE = 150_000
_UNIT_YEARS_AT_ONCE = 16_000


def rebuilt(ensemble: Checkpoint, pieces: Pieces, years: Sequence[int], members: int | None = None) -> Iterator[Rates]:
    """Every year's maps of the pieces at risk, a few at a time, for all members or for the first few."""
    opened = open_ensemble(ensemble.folder)
    opened = opened.first(members) if members else opened
    step = max(_VALUES_AT_ONCE // opened.size, 1)
    rows = pieces.ever_at_risk(opened.link.species, years)
    rows = rows[in_run_order(pieces[rows])]
    for start in range(0, len(rows), step):
        yield from opened.rebuild(pieces[rows[start : start + step]], years)


def yearly_sums(
    region: Checkpoint, species: str, shards: Sequence[Checkpoint], units: int, years: range
) -> Iterator[dict[str, np.ndarray]]:
    """What the shards summed on each unit's own land, as units × members, for each of these positions of years."""
    name = sums_name(region, species)
    step = max(_UNIT_YEARS_AT_ONCE // units, 1)
    for start in range(0, len(years), step):
        span = years[start : start + step]
        read = partial(read_sums, name=name, years=span)
        parts = concurrently(read, [shard.folder for shard in shards], region.folder)
        for position in range(len(span)):
            land_sums = {quantity: np.zeros((units, sums.values.shape[2])) for quantity, sums in parts[0].items()}
            for part in parts:
                for quantity, sums in part.items():
                    land_sums[quantity][sums.units] += sums.values[position]
            yield land_sums


def sum_members(
    output: Output, region: Checkpoint, species: str, shards: Sequence[Checkpoint], units: np.ndarray, years: int
) -> None:
    """What the shards summed, as years × (these whole units, and last the region) × members."""
    tree = open_region(region.folder).tree
    holds = tree.holds[units]
    totals = defaultdict(list)
    for land_sums in yearly_sums(region, species, shards, len(tree), range(years)):
        for name, values in land_sums.items():
            totals[name].append(np.vstack([holds @ values, values.sum(axis=0)]))
    output.write(SUMS, as_npz({name: np.array(yearly) for name, yearly in totals.items()}))
