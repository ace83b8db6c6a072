"""Verify every release of a store, and repair those that are damaged."""

import os
from collections.abc import Sequence

from malariacube.schemas.errors import InputError, Problem
from malariacube.store.donors import Donors, parts_of
from malariacube.store.folder import Folder
from malariacube.store.inventory import RELEASES, ReleaseFolder, examine, existing_store, inventory, latest_fault
from malariacube.store.latest import LATEST, release_folder
from malariacube.store.mend import Mender, UnsoundError
from malariacube.store.release import store_at
from malariacube.store.verify import faults_of

Location = str | os.PathLike[str]


def verify_all(store: Location) -> dict[str, list[str]]:
    """Verify every release of a store, as `verify` does one.

    Args:
        store: A folder or a URL.

    Returns:
        The faults of each folder of `releases/` by its name, and those of `latest.json` if it has any. A sound release
        has an empty list, and a run that never published is left out.

    Example:
        >>> any(malariacube.verify_all("out").values())
        False
    """
    root = existing_store(store)
    folders = inventory(root)
    faults = {}
    for folder in folders:
        if folder.fault:
            faults[folder.name] = [f"it {folder.fault}"]
        elif folder.release:
            faults[folder.name] = faults_of(folder.release)
    if fault := latest_fault(root, folders):
        faults[LATEST] = [f"it {fault}"]
    return faults


def repair(
    store: Location, release: str | None = None, *, sources: Location | Sequence[Location] = ()
) -> dict[str, int]:
    """Replace each missing or damaged file of a store's releases with any file that has the right checksum.

    Files are looked for under any name, in the store's releases and checkpoints too. What is replaced is kept in the
    store's `damaged/`, and `latest.json` does not move. If a release is still not whole, `RunError` is raised once all
    the others are repaired.

    Args:
        store: A folder or a URL.
        release: The id of the one to repair. By default all are.
        sources: Backups, other folders or single files. A lost manifest needs a backup or the release's own folder.

    Returns:
        The number of files written, by release.

    Example:
        >>> sum(malariacube.repair("out").values())
        0
    """
    root = existing_store(store)
    places = [store_at(source) for source in ([sources] if isinstance(sources, str | os.PathLike) else sources)]
    mender = Mender(root, Donors(parts_of(root)))
    folders = inventory(root)
    copies = folders + [copy for place in places for copy in _offer(place, mender.donors)]
    if release and all(copy.release_id != release for copy in copies):
        remedy = "Name one that `malariacube releases` lists, or a backup that has it"
        raise InputError(Problem(release_folder(root, release).url, "holds no release", remedy))
    written = {}
    faults = []
    for release_id in [release] if release else sorted({folder.release_id for folder in folders if folder.release_id}):
        own_folder = root / RELEASES / release_id
        others = [copy for copy in copies if copy.release_id == release_id and copy.folder != own_folder]
        mended = mender.mend(release_id, others)
        faults += [f"{release_id} {fault}." for fault in mended.faults]
        if not mended.faults:
            written[release_id] = mended.written
    if faults:
        remedy = "Name a backup with `--from`. A run with the same inputs and version may also make a lost file again."
        raise UnsoundError("\n".join(["not every release could be repaired:", *faults, remedy]), written)
    return written


def _offer(place: Folder, donors: Donors) -> list[ReleaseFolder]:
    """Add a file, a store or any other folder to the donors, and return the releases in it."""
    if place.fs.isfile(place.path()):
        donors.add_file((place, ""), place.fs.size(place.path()))
        return []
    if folders := inventory(place):
        donors.add_folders(parts_of(place))
        return folders
    if not place.exists():
        raise InputError(Problem(place.url, "does not exist", "Name a backup, a folder or a file"))
    donors.add_folders([place])
    return [examine(place)]
