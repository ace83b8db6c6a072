"""Check a release against its checksums and against what it promises."""

import os
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import partial

import numpy as np

from malariacube.store.folder import Folder
from malariacube.store.integrity import Mapper, file_faults
from malariacube.store.release import CUBE, Release, open_release
from malariacube.store.seal import MANIFEST, DamagedManifestError
from malariacube.store.verify_cube import Inspection, inspect_shard
from malariacube.store.verify_tables import check_tables
from malariacube.store.work import TablesOfRelease, Workshop, in_this_process, json_of


def verify(store: str | os.PathLike[str], release: str | None = None) -> list[str]:
    """Check a release against its checksums and against what it promises.

    Its totals of cases and deaths must be met, children must add up to their parents and age bins to all ages, and
    deaths must not exceed cases. The cube, the unit table, the summary and the changes must agree. A stray file such as
    `.DS_Store` is no fault, unless it could be taken for data: a table, a JSON or NumPy file, or part of the cube.

    Args:
        store: A store's folder or URL, or a release's own folder.
        release: The id of a release; by default, the latest.

    Returns:
        Every fault in words. A sound release has none.

    Example:
        >>> malariacube.verify("out")
        []
    """
    try:
        return faults_of(open_release(store, release))
    except DamagedManifestError:
        return [f"{MANIFEST} has been altered"]


def faults_of(release: Release) -> list[str]:
    faults, of_tables = begin_checks(release)
    return faults + of_tables()


def begin_checks(
    release: Release,
    mapper: Mapper = map,
    inspected: Iterable[Inspection] | None = None,
    trusted: Collection[str] = (),
    workshop: Workshop = in_this_process,
) -> tuple[list[str], Callable[[], list[str]]]:
    """The faults of the files and the cube, and what fetches those of the tables, which `workshop` looks for.

    `mapper` may spread the reading of files over workers.
    `inspected` is what `inspect_shard` found in files with the same checksums, which spares decoding them again.
    The files named in `trusted` have just had their checksums taken, and need only be there at their full size.
    """
    if faults := file_faults(release, mapper, trusted):
        return faults, list

    folder = Folder(release.url)
    listed = release.manifest.checksums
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
    return faults, partial(json_of, of_tables)
