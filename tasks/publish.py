"""Delivering checkpointed files into a release."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from malariacube.store.folder import Folder

_REQUESTS_AT_ONCE = 8


@dataclass(frozen=True)
class Delivery:
    source: Folder
    target: Folder
    files: Sequence[tuple[str, str, int]]
    """Each file's name in the source, its name in the target, and its size."""


def deliver(deliveries: Sequence[Delivery]) -> None:
    copies = [(delivery.target, delivery.source, *file) for delivery in deliveries for file in delivery.files]
    with ThreadPoolExecutor(1 if deliveries[0].target.is_local else _REQUESTS_AT_ONCE) as pool:
        list(pool.map(lambda copy: Folder.copy_from(*copy), copies))
