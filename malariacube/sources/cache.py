"""Downloads that projects share. A file lies in a folder named for its contents, and appears whole or not at all.

files/DIGEST/NAME    publishers' files as they came, and what is made from them for the readers
index/DIGEST.json    the newest download from each URL
partial/DIGEST       downloads under way, or broken off
"""

import hashlib
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock
from pydantic import ValidationError

from malariacube.schemas.sources import Download
from malariacube.store.cache import cache_folder


@dataclass(frozen=True)
class CachedFile:
    path: Path
    """It may hold `{year}`."""
    sha256: str


def sha256_of(content: Path | bytes | str) -> str:
    if isinstance(content, Path):
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


@dataclass(frozen=True)
class DownloadCache:
    folder: Path

    @classmethod
    def of_this_user(cls) -> "DownloadCache":
        return cls(Path(os.environ.get("MALARIACUBE_DOWNLOADS") or cache_folder() / "sources").resolve())

    def intact(self, download: Download | None) -> CachedFile | None:
        """The file, if it is there and has not changed."""
        if download is None:
            return None
        path = self._place(download.sha256, download.name)
        return CachedFile(path, download.sha256) if _holds(path, download.sha256) else None

    def newest(self, url: str) -> Download | None:
        try:
            return Download.model_validate_json(self._index(url).read_bytes())
        except (FileNotFoundError, ValidationError):
            return None

    def share(self, download: Download) -> None:
        """Let other projects find it."""
        with _replacing(self._index(download.url)) as path:
            path.write_text(download.model_dump_json(), encoding="utf-8")

    @contextmanager
    def partial(self, url: str) -> Iterator[Path]:
        """Where a download grows. One process at a time has it."""
        path = self.folder / "partial" / sha256_of(url)[:32]
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            yield path

    def take(self, finished: Path, name: str) -> CachedFile:
        sha256 = sha256_of(finished)
        path = self._place(sha256, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        finished.replace(path)
        return CachedFile(path, sha256)

    def keep(self, name: str, content: bytes) -> CachedFile:
        sha256 = sha256_of(content)
        path = self._place(sha256, name)
        if not _holds(path, sha256):
            with _replacing(path) as aside:
                aside.write_bytes(content)
        return CachedFile(path, sha256)

    def made_from(self, origins: list[CachedFile], name: str, write: Callable[[Path], None]) -> CachedFile:
        """A file that is slow to make. It is known by its origins, as another version of GDAL writes other bytes."""
        sha256 = sha256_of(" ".join([name, *(origin.sha256 for origin in origins)]))
        path = self._place(sha256, name)
        note = path.with_name("sha256")
        if not (note.exists() and _holds(path, note.read_text())):
            with _replacing(path) as aside:
                write(aside)
            note.write_text(sha256_of(path))
        return CachedFile(path, sha256)

    def series(self, pattern: str, by_year: Mapping[int, CachedFile]) -> CachedFile:
        """The files side by side, under names that differ only in `{year}`."""
        sha256 = sha256_of(" ".join(f"{year} {file.sha256}" for year, file in sorted(by_year.items())))
        for year, file in by_year.items():
            path = self._place(sha256, pattern.format(year=year))
            if not (path.exists() and (path.samefile(file.path) or _holds(path, file.sha256))):
                with _replacing(path) as aside:
                    try:
                        os.link(file.path, aside)
                    except OSError:
                        shutil.copyfile(file.path, aside)
        return CachedFile(self._place(sha256, pattern), sha256)

    def _place(self, sha256: str, name: str) -> Path:
        return self.folder / "files" / sha256[:16] / name

    def _index(self, url: str) -> Path:
        return self.folder / "index" / f"{sha256_of(url)[:32]}.json"


def _holds(path: Path, sha256: str) -> bool:
    return path.is_file() and sha256_of(path) == sha256


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_name(f".{uuid.uuid4().hex}")
    try:
        yield aside
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)
