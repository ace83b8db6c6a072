"""Hold a release's files against the checksums in its manifest."""

from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial
from typing import Any

from malariacube.schemas.manifest import FileRecord
from malariacube.store.folder import Folder
from malariacube.store.release import CUBE, Release
from malariacube.store.seal import MANIFEST

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

_DATA_ENDINGS = (".parquet", ".csv", ".json", ".npy", ".npz", ".zarray", ".zgroup", ".zattrs", ".zmetadata")
_FILES_PER_CALL = 100


def file_faults(release: Release, mapper: Mapper = map, trusted: Collection[str] = ()) -> list[str]:
    """The files that are missing, altered or added. `mapper` may spread the reading over workers.

    The files named in `trusted` have just had their checksums taken, and need only be there at their full size.
    """
    folder = Folder(release.url)
    sizes = folder.sizes()
    listed = release.manifest.checksums
    files = [(name, record) for name, record in listed.items() if name not in trusted or sizes.get(name) != record.size]
    batches = [files[start : start + _FILES_PER_CALL] for start in range(0, len(files), _FILES_PER_CALL)]
    faults = [fault for batch_faults in mapper(partial(_check_files, folder), batches) for fault in batch_faults]
    return faults + [f"{name} is not in the manifest" for name in _unlisted(release, sizes) if _passes_for_data(name)]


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
        except OSError as error:
            faults.append(f"{name} cannot be read ({error})")
    return faults
