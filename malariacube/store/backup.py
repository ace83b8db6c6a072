"""Copy releases from one store to another, to back them up or to restore them."""

import os
from collections.abc import Sequence

from malariacube.schemas.errors import some
from malariacube.store.donors import DAMAGED, Donors, parts_of
from malariacube.store.folder import Folder
from malariacube.store.gate import reasons_held
from malariacube.store.integrity import file_faults
from malariacube.store.inventory import (
    RELEASES,
    FolderState,
    ReleaseFolder,
    examine,
    existing_store,
    inventory,
    latest_fault,
    latest_if_readable,
)
from malariacube.store.latest import LATEST, point_latest
from malariacube.store.mend import Mended, Mender, UnsoundError
from malariacube.store.patience import RefusedError
from malariacube.store.release import store_at
from malariacube.store.seal import MANIFEST


def copy_releases(source: str | os.PathLike[str], destination: str | os.PathLike[str]) -> dict[str, int]:
    """Give `destination` every release of `source`, and the same latest one.

    Only files that are missing or damaged in `destination` are copied, and what they replace is kept in its `damaged/`.
    Damage in `source` stops nothing: all that can be saved is copied, and then `RunError` names the rest. If the latest
    release is among those, `destination` points at the newest sound one before it.

    Args:
        source: The store to copy from, as a folder or a URL.
        destination: The store to copy to, which need not exist.

    Returns:
        The number of files copied, by release.

    Example:
        >>> copied = malariacube.copy_releases("out", "backup")
        >>> malariacube.open_release("backup").id in copied
        True
    """
    origin = existing_store(source)
    target = store_at(destination)
    latest = latest_if_readable(origin)  # before the listing, so that it is among the releases listed
    folders = inventory(origin)
    mender = Mender(target, Donors([origin / RELEASES, origin / DAMAGED, *parts_of(target)]))
    faults = [f"{folder.folder.url} {fault}." for folder in folders if (fault := folder.fault or _size_fault(folder))]
    copied = {}
    for release_id in sorted({folder.release_id for folder in folders if folder.release_id}):
        mended = _copy(mender, release_id, [folder for folder in folders if folder.release_id == release_id])
        faults += [f"The copy of {release_id} {fault}." for fault in mended.faults]
        if not mended.faults:
            copied[release_id] = mended.written
    if fault := latest_fault(origin, folders):
        faults.append(f"{origin.url}/{LATEST} {fault}.")
    latest = next((folder.release_id for folder in folders if folder.name == latest), latest)
    pointed_at = _follow_latest(target, latest, is_whole=latest in copied)
    if faults or (latest and pointed_at != latest):
        pointer = f"{target.url}/{LATEST} names {pointed_at or 'no release'}."
        raise UnsoundError("\n".join(["all that could be saved was copied, but:", *faults, pointer]), copied)
    return copied


def _copy(mender: Mender, release_id: str, copies: Sequence[ReleaseFolder]) -> Mended:
    """With no manifest to judge them by, the files are still saved."""
    try:
        if not any(copy.manifest for copy in copies):
            target = examine(mender.store / RELEASES / release_id)
            if not target.manifest:
                return _copy_unchecked(mender, copies[0], target)
        return mender.mend(release_id, copies)
    except (OSError, RefusedError) as error:
        return Mended(faults=[f"failed: {str(error).rstrip('.')}"])


def _copy_unchecked(mender: Mender, origin: ReleaseFolder, target: ReleaseFolder) -> Mended:
    """Where two files differ, either may be the sound one, so both are kept. The manifest goes last."""
    for name in sorted(origin.folder.files(), key=lambda name: name == MANIFEST):
        if (content := origin.folder.read_if_possible(name)) is None:
            continue
        if not target.folder.exists(name):
            target.folder.write(name, content)
        elif target.folder.read_if_possible(name) != content:
            mender.set_aside(target.name, name, content)
    return Mended(faults=["has the files as they are, unchecked"])


def _size_fault(origin: ReleaseFolder) -> str | None:
    """A file that the destination has already is not read, but a listing shows much of the damage at no cost."""
    if not origin.manifest:
        return None
    sizes = origin.folder.sizes()
    names = [name for name, record in origin.manifest.checksums.items() if sizes.get(name) != record.size]
    return f"has lost or altered {some(names)}. Mend it with `repair`" if names else None


def _follow_latest(target: Folder, latest: str | None, *, is_whole: bool) -> str | None:
    """Point the destination at the source's latest release or else at a stand-in, and return where it points.

    A stand-in is never one that the gate held back or that the source was rolled back from, and never older than
    a sound release at which the destination points already.
    """
    current = latest_if_readable(target)
    folders = inventory(target)
    if any(folder.name == current and folder.state == FolderState.NEWER_FORMAT for folder in folders):
        return current
    if latest and is_whole:
        point_latest(target, latest, backwards=True)
        return latest
    releases = [folder.release for folder in folders if folder.release and not folder.fault]
    if not latest:  # nothing says that the destination's own choice is out of date
        releases.sort(key=lambda release: release.id == current)
    for release in reversed(releases):
        is_eligible = not reasons_held(release) and (not latest or release.id <= latest)
        if (release.id == current or is_eligible) and not file_faults(release):
            point_latest(target, release.id, backwards=True)
            return release.id
    return current
