"""Check a release against its checksums and against what it promises."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from malariacube.schemas.manifest import FileRecord
from malariacube.store.folder import Folder
from malariacube.store.release import CUBE, MANIFEST, Release, open_release
from malariacube.store.verify_cube import Inspection, inspect_shard
from malariacube.store.verify_tables import check_tables
from malariacube.store.work import TablesOfRelease, Workshop, in_this_process, json_of

_DATA_ENDINGS = (".parquet", ".csv", ".json", ".npy", ".npz", ".zarray", ".zgroup", ".zattrs", ".zmetadata")

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


def verify(store: str | os.PathLike[str], release: str | None = None) -> list[str]:
    """Every fault of a release: missing or altered files, and broken invariants. Empty if it is sound."""
    return faults_of(open_release(store, release))


def faults_of(
    release: Release,
    mapper: Mapper = map,
    inspected: Iterable[Inspection] | None = None,
    trusted: Collection[str] = (),
    workshop: Workshop = in_this_process,
) -> list[str]:
    """`mapper` may spread the reading of files over workers, and `workshop` checks the tables.

    `inspected` is what `inspect_shard` found in files with the same checksums, which spares decoding them again.
    The files named in `trusted` have just had their checksums taken, and need only be there at their full size.
    """
    folder = Folder(release.url)
    listed = release.manifest.checksums
    sizes = folder.sizes()
    files = [(name, record) for name, record in listed.items() if name not in trusted or sizes.get(name) != record.size]
    batches = [files[start : start + 100] for start in range(0, len(files), 100)]
    faults = [fault for found in mapper(partial(_check_files, folder), batches) for fault in found]
    faults += [f"{name} is not in the manifest" for name in _unlisted(release, sizes) if _passes_for_data(name)]
    if faults:
        return faults

    years = release.cube.sizes["year"]
    if inspected is None:
        shards = [name.split("/")[-2:] for name in listed if name.startswith(f"{CUBE}/population/c/")]
        variables = [str(name) for name, values in release.cube.items() if values.ndim == 3]
        tiles = [(int(down), int(across)) for down, across in shards]
        inspected = mapper(partial(inspect_shard, folder / CUBE, variables, years), tiles)
    sums: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(years))
    for shard in inspected:
        faults += shard.faults
        for name, values in shard.sums.items():
            sums[name] += values
    [of_tables] = workshop([partial(check_tables, tables=TablesOfRelease.of(release), cube_sums=dict(sums))])
    return faults + json_of(of_tables)


def stray_files(release: Release) -> list[str]:
    """Files such as `.DS_Store` that are no part of the release, and that no reader would take for its data."""
    return [name for name in _unlisted(release, Folder(release.url).files()) if not _passes_for_data(name)]


def _unlisted(release: Release, files: Iterable[str]) -> list[str]:
    return [name for name in files if name not in release.manifest.checksums and name != MANIFEST]


def _passes_for_data(path: str) -> bool:
    """Whether Zarr would read the file as a chunk or as metadata, or a person as one of the tables or arrays."""
    name = path.rpartition("/")[2].lower()
    if name.startswith(("._", "~$")):  # what macOS and Excel put beside a file
        return False
    return name.endswith(_DATA_ENDINGS) or (path.startswith(f"{CUBE}/") and (name.isdecimal() or name == "c"))


def _check_files(folder: Folder, files: Sequence[tuple[str, FileRecord]]) -> list[str]:
    faults = []
    for name, record in files:
        try:
            if folder.record(name) != record:
                faults.append(f"{name} has been altered")
        except FileNotFoundError:
            faults.append(f"{name} is missing")
    return faults
