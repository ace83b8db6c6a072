"""Make one store's copy of a release whole from other copies. No byte is destroyed on the way."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from malariacube.schemas.errors import RunError, some
from malariacube.schemas.manifest import FileRecord, Manifest
from malariacube.store.donors import DAMAGED, Donors
from malariacube.store.folder import Folder, record_of
from malariacube.store.inventory import RELEASES, FolderState, ReleaseFolder, examine
from malariacube.store.seal import MANIFEST

_THREADS = 8


class UnsoundError(RunError):
    """All that could be done was done, but faults remain."""

    def __init__(self, message: str, written: dict[str, int] | None = None) -> None:
        super().__init__(message)
        self.written = written or {}
        """The number of files written to each release that is now whole."""


@dataclass
class Mended:
    written: int = 0
    faults: list[str] = field(default_factory=list)
    """Why the release is still not whole, in words that follow its id."""


@dataclass(frozen=True)
class Mender:
    store: Folder
    donors: Donors

    def mend(self, release_id: str, copies: Sequence[ReleaseFolder]) -> Mended:
        """Write what the store's folder lacks. `copies` are the release's other folders, in this store or another."""
        target = examine(self.store / RELEASES / release_id)
        if target.state == FolderState.NEWER_FORMAT:
            return Mended(faults=[target.state.value])
        if not (rivals := _credible([target, *copies])):
            return Mended(faults=[target.fault or FolderState.NO_MANIFEST.value])
        manifests = [rival.manifest for rival in rivals if rival.manifest]
        agreed = {
            name: record
            for name, record in manifests[0].checksums.items()
            if all(manifest.checksums.get(name) == record for manifest in manifests)
        }
        mended = self._mend_files(target, agreed, copies)
        if len(rivals) > 1:
            for rival in rivals:
                self.set_aside(release_id, MANIFEST, rival.manifest_content)
            places = " and ".join(rival.folder.url for rival in rivals)
            mended.faults.append(
                f"has different manifests in {places}. Neither can be shown to be damaged, so neither was replaced. "
                "Delete the wrong one, and try again"
            )
        if target not in rivals and (len(rivals) == 1 or rivals[0].state == FolderState.PUBLISHED):
            self._replace(target, MANIFEST, target.folder.read_if_possible(MANIFEST), rivals[0].manifest_content)
            mended.written += 1
        return mended

    def set_aside(self, release_id: str, name: str, content: bytes) -> None:
        """Content that is wrong under this name may be the last copy of another file, or mostly readable."""
        record = record_of(content)
        folder = self.store / DAMAGED / release_id
        kept_name = f"{name}.{record.sha256[:12]}"
        if not folder.holds(kept_name, record):
            folder.write(kept_name, content)
        self.donors.add_file((folder, kept_name), record.size)

    def _mend_files(
        self, target: ReleaseFolder, checksums: dict[str, FileRecord], copies: Sequence[ReleaseFolder]
    ) -> Mended:
        written = []
        lacking = []

        def mend_file(name: str) -> None:
            present = target.folder.read_if_possible(name)
            if present is not None and record_of(present) == checksums[name]:
                return
            content = self.donors.content_of(checksums[name], [(copy.folder, name) for copy in copies])
            if content is not None:
                self._replace(target, name, present, content)
                written.append(name)
                return
            lacking.append(name)
            for copy in copies:
                remains = copy.folder.read_if_possible(name)
                if remains is not None and remains != present:
                    self.set_aside(target.name, name, remains)

        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(mend_file, checksums))
        verb = "is" if len(lacking) == 1 else "are"
        fault = f"is not whole: {some(sorted(lacking))} {verb} missing or damaged, and no sound copy was found"
        return Mended(len(written), [fault] if lacking else [])

    def _replace(self, target: ReleaseFolder, name: str, present: bytes | None, content: bytes) -> None:
        if present is not None:
            self.set_aside(target.name, name, present)
        target.folder.write(name, content)


def _credible(copies: Sequence[ReleaseFolder]) -> list[ReleaseFolder]:
    """The first folder with each distinct manifest, but for manifests that can be shown to be damaged."""
    distinct: list[tuple[ReleaseFolder, Manifest]] = []
    for copy in copies:
        if copy.manifest and all(copy.manifest != manifest for _, manifest in distinct):
            distinct.append((copy, copy.manifest))
    standing = [
        copy
        for copy, manifest in distinct
        if not any(_is_belied(copy.folder, manifest, other) for _, other in distinct)
    ]
    return standing or [copy for copy, _ in distinct]


def _is_belied(folder: Folder, manifest: Manifest, other: Manifest) -> bool:
    """Whether a file beside the manifest has not the checksum that it gives, but the one that the other gives."""
    disputed = {name: record for name, record in other.checksums.items() if manifest.checksums.get(name) != record}
    return any(folder.holds(name, record) for name, record in disputed.items())
