"""Copy releases from one store to another, to back them up or to restore them."""

import os
from concurrent.futures import ThreadPoolExecutor

from malariacube.schemas.errors import RunError
from malariacube.store.catalogue import list_releases
from malariacube.store.folder import Folder, record_of
from malariacube.store.latest import point_latest, read_latest, release_folder
from malariacube.store.release import MANIFEST, Release, store_at

_THREADS = 8


def copy_releases(source: str | os.PathLike[str], destination: str | os.PathLike[str]) -> dict[str, int]:
    """Give `destination` every release of `source`, and the same latest one. Returns the files copied, by release.

    Only files that are missing or damaged in `destination` are copied, and nothing is deleted from it.
    """
    target = store_at(destination)
    latest = read_latest(store_at(source))  # before the listing, so that it is among the releases listed
    copied = {release.id: _copy(release, release_folder(target, release.id)) for release in list_releases(source)}
    if latest and latest not in copied:
        raise RunError(f"{store_at(source).url} lacks its latest release, {latest}. The others were copied.")
    if latest:
        point_latest(target, latest, backwards=True)
    return copied


def _copy(release: Release, target: Folder) -> int:
    """The manifest goes last, as a folder without one is no release."""
    origin = Folder(release.url)
    checksums = release.manifest.checksums

    def copy_file(name: str) -> bool:
        if target.holds(name, checksums[name]):
            return False
        content = origin.read(name) if origin.exists(name) else None
        if content is None or record_of(content) != checksums[name]:
            raise RunError(f"{origin.url}/{name} is missing or damaged, so the copy stopped. Restore it from a backup.")
        target.write(name, content)
        return True

    with ThreadPoolExecutor(_THREADS) as pool:
        count = sum(pool.map(copy_file, checksums))
    manifest = origin.read(MANIFEST)
    if target.holds(MANIFEST, record_of(manifest)):
        return count
    target.write(MANIFEST, manifest)
    return count + 1
