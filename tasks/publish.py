"""Copying checkpointed files into a release."""

from collections.abc import Mapping
from dataclasses import dataclass

from malariacube.store.folder import Folder


@dataclass(frozen=True)
class Delivery:
    source: Folder
    target: Folder
    names: Mapping[str, str]
    """Each file's name in the target, by its name in the source."""


def deliver(delivery: Delivery) -> None:
    for name, new_name in delivery.names.items():
        delivery.target.copy_from(delivery.source, name, new_name)
