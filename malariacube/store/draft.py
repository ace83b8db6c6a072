"""A release's folder while its run fills it.

`status.txt` is the folder's first file, and says that it is unfinished until just before the manifest is written. That
is the only proof on which `prune` deletes a folder: a missing manifest proves nothing, as it may have been lost. The
file is overwritten and not deleted, because mirrors and S3's replication pass on a change, but often not a deletion.
"""

import re
from collections.abc import Mapping

from malariacube.schemas.errors import RunError, some
from malariacube.schemas.manifest import FileRecord
from malariacube.store.folder import Folder
from malariacube.store.journal import Journal
from malariacube.store.latest import release_folder

STATUS = "status.txt"
_UNFINISHED = re.compile(rb"unfinished release (\S+) of run ([\w-]+)\n")


def begin_draft(journal: Journal, release_id: str) -> Folder:
    """The new release's folder, marked as unfinished."""
    folder = release_folder(journal.store, release_id)
    folder.write(STATUS, f"unfinished release {release_id} of run {journal.entry.id}\n".encode())
    return folder


def finish_draft(journal: Journal, release_id: str, checksums: Mapping[str, FileRecord]) -> FileRecord:
    """Put the folder beyond the reach of `prune`, and return the record of its `STATUS`. The manifest comes next.

    A run that slept past its lease may have been pruned meanwhile, so it looks once more for every file.
    """
    folder = release_folder(journal.store, release_id)
    journal.entry.release = release_id
    journal.sign()
    journal.wait_for_prunes()
    sizes = folder.sizes()
    if lost := [name for name, record in checksums.items() if sizes.get(name) != record.size]:
        begin_draft(journal, release_id)
        raise RunError(f"{folder.url} lost {some(lost)} while it was made, so it was not published. Run again.")
    return folder.write(STATUS, b"finished\n")


def drafting_run(status: bytes, release_id: str) -> str | None:
    """The id of the run that has not finished this release, if the content of `STATUS` says so."""
    words = _UNFINISHED.fullmatch(status)
    return words[2].decode() if words and words[1] == release_id.encode() else None
