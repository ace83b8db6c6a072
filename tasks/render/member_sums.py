"""Every member's sums, for work that must come before or after any quantile is taken."""

from collections.abc import Iterator, Sequence

import numpy as np

from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import Pieces
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz
from malariacube.tasks.estimate.fit import open_region
from malariacube.tasks.render.shard import open_ensemble, sums_name

SUMS = "sums.npz"
_PIECES_AT_ONCE = 1024


def rebuilt(ensemble: Checkpoint, pieces: Pieces, years: Sequence[int]) -> Iterator[Rates]:
    """Every year's maps of the pieces at risk, a few at a time."""
    opened = open_ensemble(ensemble.folder)
    rows = pieces.ever_at_risk(opened.link.species, years)
    for start in range(0, len(rows), _PIECES_AT_ONCE):
        yield from opened.rebuild(pieces[rows[start : start + _PIECES_AT_ONCE]], years)


def sum_members(
    output: Output, region: Checkpoint, species: str, shards: Sequence[Checkpoint], units: np.ndarray
) -> None:
    """What the shards summed, as years × (these whole units, and last the region) × members."""
    holds = open_region(region.folder).tree.holds[units]
    totals = {}  # type: ignore[var-annotated]
    for shard in shards:
        sums = shard.folder.read_npz(sums_name(region, species))
        part = holds[:, sums.pop("units")]
        for name, values in sums.items():
            shard_sums = np.array([np.vstack([part @ year, year.sum(axis=0)]) for year in values.astype(float)])
            totals[name] = totals.get(name, 0) + shard_sums
    output.write(SUMS, as_npz(totals))
