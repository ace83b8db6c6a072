"""Checking checkpointed files, and copying them into a release."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import Folder
from malariacube.store.verify import inspect_shard


@dataclass(frozen=True)
class Delivery:
    source: Folder
    target: Folder
    names: Mapping[str, str]
    """Each file's name in the target, by its name in the source."""


def deliver(delivery: Delivery) -> None:
    for name, new_name in delivery.names.items():
        delivery.target.copy_from(delivery.source, name, new_name)


def inspect(
    output: Output, shard: Checkpoint, tile: tuple[int, int], variables: Sequence[str], years: int
) -> dict[str, Any]:
    """Check a rendered shard once, however many releases it goes into."""
    return inspect_shard(shard.folder / "cube", variables, years, tile)
