"""The job that keeps every member of the few metrics that a plan rests on."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from malariacube.geo.tree import Tree
from malariacube.schemas.errors import InputError, Problem, some
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz
from malariacube.tasks.publish.consolidate import Standing, metrics
from malariacube.tasks.render.measures import Quantity
from malariacube.tasks.render.member_sums import yearly_sums

MEMBERS = "members.npz"


def keep_members(
    output: Output,
    region: Checkpoint,
    parents: np.ndarray,
    species: str,
    shards: Sequence[Checkpoint],
    quantities: Sequence[Quantity],
    standing: Standing,
    names: Sequence[str],
    positions: Sequence[int],
) -> None:
    """Each metric in `names` as whole units × the years at `positions` × members, or × 1 where members agree."""
    tree = Tree(parents)
    kept = defaultdict(list)
    years = range(standing.at_risk.shape[1])
    for position, sums in enumerate(yearly_sums(region, species, shards, len(tree), years)):
        if position in positions:
            at_risk = standing.at_risk[:, position, None]
            unraked = standing.unraked[:, position, None]
            offered = {name: members for name, members, _ in metrics(tree, sums, quantities, at_risk, unraked)}
            if unknown := [name for name in names if name not in offered]:
                cause = f"names {some(unknown)}, which this run does not estimate for {species} in every replicate"
                raise InputError(Problem("`[strata]`", cause, f"Choose from {some(offered, 60)}"))
            for name in names:
                kept[name].append(offered[name])
    output.write(MEMBERS, as_npz({name: np.stack(yearly, axis=1) for name, yearly in kept.items()}))
