"""A store's releases: list them, and choose the latest."""

import os
import warnings

from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.store.inventory import ReleaseFolder, existing_store, inventory
from malariacube.store.latest import point_latest, read_latest
from malariacube.store.release import Release, open_release, store_at
from malariacube.store.verify import faults_of


def list_releases(store: str | os.PathLike[str]) -> list[Release]:
    """List a store's published releases, those that the gate held back included.

    A warning names each folder that cannot be opened as one.

    Args:
        store: A store's folder or URL.

    Returns:
        The releases, oldest first.

    Example:
        >>> malariacube.list_releases("out")
        [<Release ... of 'Synthetic demo world': 2018–2021, pf and pv>]
    """
    folders = inventory(existing_store(store))
    for folder in folders:
        if folder.fault:
            warnings.warn(f"{folder.folder.url} {folder.fault}.", stacklevel=2)
    return releases_among(folders)


def releases_among(folders: list[ReleaseFolder]) -> list[Release]:
    """Each release once, oldest first. A renamed folder counts unless one with the right name has the release too."""
    rightly_named_last = sorted(folders, key=lambda folder: not folder.fault)
    releases = {folder.release.id: folder.release for folder in rightly_named_last if folder.release}
    return [releases[release_id] for release_id in sorted(releases)]


def set_latest(store: str | os.PathLike[str], release: str) -> Release:
    """Point `latest.json` at any of a store's releases, once it has passed `verify`. The next run moves it on again.

    Args:
        store: A store's folder or URL.
        release: The release's id.

    Returns:
        The release.

    Example:
        >>> oldest = malariacube.list_releases("out")[0]
        >>> malariacube.set_latest("out", oldest.id).id == malariacube.open_release("out").id
        True
    """
    chosen = open_release(store, release)
    _require_sound(chosen)
    point_latest(store_at(store), release, backwards=True)
    return chosen


def promote(store: str | os.PathLike[str], release: str) -> Release:
    """Make a release that the gate held back the latest, once it has passed `verify`.

    Args:
        store: A store's folder or URL.
        release: The release's id. One that is older than the latest is refused; use `set_latest` for that.

    Returns:
        The release.

    Example:
        >>> newest = malariacube.list_releases("out")[-1]  # or the `release` of a `HeldError`
        >>> malariacube.promote("out", newest.id).id == malariacube.open_release("out").id
        True
    """
    chosen = open_release(store, release)
    if release and chosen.id != release:
        raise InputError(Problem(chosen.url, f"holds release {chosen.id}", "Give the folder that name"))
    latest = read_latest(store_at(store))
    if latest and latest > chosen.id:
        cause = f"is older than the latest release, {latest}"
        raise InputError(Problem(f"release {chosen.id}", cause, "To go back to it, use `set-latest`"))
    _require_sound(chosen)
    if not point_latest(store_at(store), chosen.id):
        raise RunError(f"A later run has just published, so release {chosen.id} was not promoted.")
    return chosen


def _require_sound(release: Release) -> None:
    if faults := faults_of(release):
        raise RunError("\n".join([f"release {release.id} is not sound, so latest.json is unchanged:", *faults]))
