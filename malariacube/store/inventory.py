"""What each folder of a store's `releases/` holds, whatever has happened to it."""

import os
from dataclasses import dataclass, replace
from enum import Enum

from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.manifest import Manifest
from malariacube.store.checkpoint import WORK
from malariacube.store.draft import STATUS, drafting_run
from malariacube.store.folder import Folder
from malariacube.store.gate import reasons_held
from malariacube.store.journal import RUNS
from malariacube.store.latest import RELEASE_ID, read_latest
from malariacube.store.patience import RefusedError
from malariacube.store.release import Release, store_at
from malariacube.store.seal import MANIFEST, DamagedManifestError, NewerFormatError, parse_manifest

RELEASES = "releases"


class FolderState(Enum):
    """Each value says what is wrong with a folder in that state, and what to do."""

    PUBLISHED = "is a release"
    EMPTY = "holds no files"
    UNFINISHED = "is the work of a run that has not published"
    NO_MANIFEST = (
        "has no manifest.json, but may have been published. Restore it from a backup with `repair --from`, "
        "or delete the folder if you know that its run failed"
    )
    DAMAGED_MANIFEST = "has a damaged manifest.json. Restore it from a backup with `repair --from`"
    NEWER_FORMAT = "is in a newer format than this version reads. Upgrade malariacube"
    MISNAMED = "is not named for the release that it holds. Give it that release's id, or move it out of releases/"
    FOREIGN = "is no release. Move it out of releases/"


@dataclass(frozen=True)
class ReleaseFolder:
    """A folder that may hold a release. The release's files are not looked at."""

    folder: Folder
    state: FolderState
    manifest: Manifest | None = None
    """If the folder is `PUBLISHED` or `MISNAMED`."""
    manifest_content: bytes = b""
    run: str | None = None
    """The run that left it `UNFINISHED`."""

    @property
    def name(self) -> str:
        return self.folder.url.rpartition("/")[2]

    @property
    def release(self) -> Release | None:
        return Release(self.folder.url, self.manifest) if self.manifest else None

    @property
    def release_id(self) -> str | None:
        """The release that was or may have been published from these files."""
        if self.manifest:
            return self.manifest.release
        is_in_doubt = self.fault and self.state != FolderState.FOREIGN
        return self.name if is_in_doubt else None

    @property
    def fault(self) -> str | None:
        """What is wrong with the folder, in words that follow its name."""
        is_in_order = self.state in (FolderState.PUBLISHED, FolderState.EMPTY, FolderState.UNFINISHED)
        return None if is_in_order else self.state.value


def existing_store(store: str | os.PathLike[str]) -> Folder:
    """A reader may list `releases/`, but may not ask whether it exists."""
    folder = store_at(store)
    if not ((folder / RELEASES).children() or folder.exists(RELEASES) or folder.exists(f"{WORK}/{RUNS}")):
        raise InputError(Problem(folder.url, "is not a store", "Name the `store` of a run"))
    return folder


def inventory(store: Folder) -> list[ReleaseFolder]:
    """Every folder of `releases/`, oldest first, but for the hidden ones that other programs leave."""
    releases = store / RELEASES
    folders = [examine(releases / name) for name in releases.children() if not name.startswith(".")]
    latest = latest_if_readable(store)
    for position, candidate in enumerate(folders):
        if candidate.name == latest and candidate.state == FolderState.UNFINISHED:  # whatever its status says
            folders[position] = replace(candidate, state=FolderState.NO_MANIFEST)
    return folders


def examine(folder: Folder) -> ReleaseFolder:
    name = folder.url.rpartition("/")[2]
    has_id = bool(RELEASE_ID.fullmatch(name))
    try:
        content = folder.read(MANIFEST)
        manifest = parse_manifest(content, folder.url)
    except (FileNotFoundError, NotADirectoryError):
        return _without_manifest(folder, name)
    except NewerFormatError:
        return ReleaseFolder(folder, FolderState.NEWER_FORMAT)
    except (DamagedManifestError, OSError, RefusedError):
        return ReleaseFolder(folder, FolderState.DAMAGED_MANIFEST if has_id else FolderState.FOREIGN)
    if manifest.release == name:
        return ReleaseFolder(folder, FolderState.PUBLISHED, manifest, content)
    if has_id:  # either another release's manifest was put here, or the id in an unsealed one has changed
        return ReleaseFolder(folder, FolderState.DAMAGED_MANIFEST)
    if RELEASE_ID.fullmatch(manifest.release):
        return ReleaseFolder(folder, FolderState.MISNAMED, manifest, content)
    return ReleaseFolder(folder, FolderState.FOREIGN)


def _without_manifest(folder: Folder, name: str) -> ReleaseFolder:
    """A run writes its status first, so the files are listed before the status is read."""
    if not folder.sizes():
        return ReleaseFolder(folder, FolderState.EMPTY)
    if run := drafting_run(folder.read_if_possible(STATUS) or b"", name):
        return ReleaseFolder(folder, FolderState.UNFINISHED, run=run)
    return ReleaseFolder(folder, FolderState.NO_MANIFEST if RELEASE_ID.fullmatch(name) else FolderState.FOREIGN)


def latest_if_readable(store: Folder) -> str | None:
    try:
        return read_latest(store)
    except (InputError, RefusedError):
        return None


def latest_fault(store: Folder, folders: list[ReleaseFolder]) -> str | None:
    """What is wrong with `latest.json` itself, in words that follow its name."""
    try:
        latest = read_latest(store)
    except (InputError, RefusedError):
        return "cannot be read. Choose a release with `set-latest`"
    if latest is None:
        has_passed_gate = any(folder.release and not reasons_held(folder.release) for folder in folders)
        return "is missing. Choose a release with `set-latest`" if has_passed_gate else None
    if any(folder.name == latest and folder.release_id for folder in folders):
        return None
    return f"names {latest}, which the store lacks. Restore it from a backup, or choose another with `set-latest`"
