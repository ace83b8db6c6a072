"""Rake: solve each raking unit's factors for a batch of members, then join the batches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from malariacube.models import random
from malariacube.models.conversion import Link
from malariacube.models.maps import raking
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.ensemble import Ensemble, Raking
from malariacube.models.maps.surface import Draws, Surfaces
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import ensemble_files, read_draws
from malariacube.store.folder import as_npz
from malariacube.tasks.allocator import reuse_freed_memory
from malariacube.tasks.fit import open_region


@dataclass(frozen=True)
class Totals:
    """What one year's maps must meet."""

    counts: Counts
    """Of the raking units."""
    masked: np.ndarray


def rake(
    output: Output,
    region: Checkpoint,
    link: Link,
    draws: Mapping[int, Checkpoint],
    totals: Mapping[int, Totals],
    seed: int,
    past_ceiling: bool,
) -> dict[str, Any]:
    reuse_freed_memory()
    stored = open_region(region.folder)
    pieces = stored.by_owner(link.species, list(totals))
    fitted = {year: read_draws(batch.folder) for year, batch in draws.items()}
    members = next(iter(fitted.values())).members
    surfaces, sizes = Surfaces(link, fitted, pieces, seed), np.diff(stored.tree.holds.indptr)
    factors, above = {}, 0
    for year, own in totals.items():
        heads = own.counts.unit
        spans = np.searchsorted(pieces.owner, np.column_stack([heads, heads + sizes[heads]]))
        people = pieces.at_risk(link.species, year) * ~own.masked[pieces.owner]
        targets = own.counts.draw(random.key(seed, "total", link.species, year), members, stored.units["key"])
        solved = np.tile(raking.UNRAKED, (len(members), len(heads) + 1, 1))
        for k in range(len(members) if len(heads) else 0):
            intensity = surfaces.intensity(year, slice(k, k + 1))[0]
            solved[k, :-1], over = raking.solve(
                intensity,
                people,
                spans,
                np.ascontiguousarray(targets[k]),
                link.cubic,
                past_ceiling=past_ceiling,
            )
            above += int(over.sum()) * bool(members[k])
        factors[str(year)] = solved.transpose(2, 0, 1)
    output.write("factors.npz", as_npz(factors))
    return {"counts": {"draws_above_ceiling" if past_ceiling else "draws_capped_at_ceiling": above}}


def assemble(
    output: Output,
    region: Checkpoint,
    link: Link,
    draws: Mapping[int, Sequence[Checkpoint]],
    factors: Sequence[Checkpoint],
    totals: Mapping[int, Totals],
    seed: int,
    relapse: tuple[np.ndarray, float],
) -> None:
    """Join the batches into the ensemble that is rendered and published."""
    tree = open_region(region.folder).tree
    batches = [batch.folder.read_npz("factors.npz") for batch in factors]
    rakings = {}
    for year, own in totals.items():
        group = tree.group(own.counts.unit) % np.int32(len(own.counts) + 1)
        joined = np.concatenate([batch[str(year)] for batch in batches], axis=1)
        rakings[year] = Raking(group, own.masked, np.ascontiguousarray(joined))
    fitted = {year: Draws.joined([read_draws(batch.folder) for batch in own]) for year, own in draws.items()}
    for name, content in ensemble_files(Ensemble(link, seed, fitted, rakings, *relapse)):
        output.write(name, content)
