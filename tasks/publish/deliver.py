"""Delivering checkpointed files into a release, and working on them there."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import Folder, as_npz
from malariacube.store.work import Arrays

_REQUESTS_AT_ONCE = 8
_ARRAYS = "arrays.npz"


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


def keep_arrays(output: Output, work: Callable[..., Arrays], **arguments: Any) -> None:
    output.write(_ARRAYS, as_npz(work(**arguments)))


@dataclass(frozen=True)
class KeptArrays:
    """The `Outcome` of `keep_arrays`."""

    checkpoint: Checkpoint

    def __call__(self) -> Arrays:
        return self.checkpoint.folder.read_npz(_ARRAYS)
