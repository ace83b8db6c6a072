"""Find a file's sound content wherever it survives, by its checksum."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress

from malariacube.schemas.manifest import FileRecord
from malariacube.store.checkpoint import WORK
from malariacube.store.folder import Folder, record_of
from malariacube.store.inventory import RELEASES
from malariacube.store.patience import RefusedError

DAMAGED = "damaged"
"""The part of a store that keeps each file that was replaced or could not be trusted. No command deletes from it."""

Place = tuple[Folder, str]


def parts_of(store: Folder) -> list[Folder]:
    """Where a store keeps files. A reader may list the first alone."""
    return [store / RELEASES, store / WORK, store / DAMAGED]


class Donors:
    """Every file below some folders. They are listed only when needed, and only those of the right size are read."""

    def __init__(self, folders: Iterable[Folder]) -> None:
        self._unlisted = list(folders)
        self._by_size: dict[int, list[Place]] = defaultdict(list)
        self._checksums: dict[Place, str] = {}
        self._lock = threading.Lock()

    def add_folders(self, folders: Iterable[Folder]) -> None:
        self._unlisted += folders

    def add_file(self, place: Place, size: int) -> None:
        with self._lock:
            self._by_size[size].append(place)

    def content_of(self, record: FileRecord, likely: Iterable[Place] = ()) -> bytes | None:
        """The content with this checksum, if any file has it. The `likely` ones are tried first."""
        for place in self._candidates(record.size, likely):
            if self._checksums.get(place, record.sha256) != record.sha256:
                continue
            folder, name = place
            if (content := folder.read_if_possible(name)) is not None:
                checksum = record_of(content).sha256
                self._checksums[place] = checksum
                if checksum == record.sha256:
                    return content
        return None

    def _candidates(self, size: int, likely: Iterable[Place]) -> Iterator[Place]:
        yield from likely
        with self._lock:
            while self._unlisted:
                folder = self._unlisted.pop(0)
                with suppress(RefusedError):
                    for name, file_size in folder.sizes().items():
                        self._by_size[file_size].append((folder, name))
            same_size = self._by_size[size]
        yield from same_size  # not a copy of the list, as another thread may yet set a file aside
