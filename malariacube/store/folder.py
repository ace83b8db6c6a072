"""A folder on any file system that fsspec reaches. Nothing read from one is ever unpickled."""

import hashlib
import io
import json
import math
import mimetypes
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeVar
from zipfile import ZipFile

import fsspec
import numpy as np
from fsspec.implementations.local import LocalFileSystem

from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.manifest import FileRecord
from malariacube.store.patience import RefusedError, patiently

Item = TypeVar("Item")
Result = TypeVar("Result")

REQUESTS_AT_ONCE = 8
_NPY_HEADER = 128
_MAGIC = np.lib.format.MAGIC_LEN
_PARTIAL = ".partial"
_LOCAL = LocalFileSystem()
_SMALLEST_LINK = 64_000  # bytes; a smaller file is as cheap to copy
_WORTH_KEEPING = 3_000_000  # bytes; fetching so many takes about as long as three requests
_LARGEST_S3_COPY = 5 * 10**9
_MOST_KEYS = 1000  # in one request to delete


class _Traffic(threading.local):
    read = 0
    written = 0


traffic = _Traffic()
"""Bytes that this thread has moved."""


def concurrently(function: Callable[[Item], Result], items: Sequence[Item], folder: "Folder") -> list[Result]:
    """The results in order. On a remote store the calls wait together, and their bytes count as this thread's."""
    if len(items) < 2 or folder.is_local:
        return [function(item) for item in items]

    def metered(item: Item) -> tuple[Result, int, int]:
        traffic.read = traffic.written = 0
        return function(item), traffic.read, traffic.written

    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        results, read, written = zip(*pool.map(metered, items), strict=True)
    traffic.read += sum(read)
    traffic.written += sum(written)
    return list(results)


def record_of(content: bytes) -> FileRecord:
    return FileRecord(sha256=hashlib.sha256(content).hexdigest(), size=len(content))


def as_json(value: Any) -> bytes:
    return json.dumps(value, indent=1).encode()


def as_npy(array: np.ndarray) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
    return buffer.getvalue()


def as_npz(arrays: Mapping[str, Any], *, compress: bool = False) -> bytes:
    buffer = io.BytesIO()
    (np.savez_compressed if compress else np.savez)(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


@lru_cache(maxsize=1024)
def _parse_header(header: bytes) -> tuple[tuple[int, ...], bool, np.dtype]:
    """Parsing an array's header takes longer than reading a small array, and many headers are alike."""
    return np.lib.format.read_array_header_1_0(io.BytesIO(header[_MAGIC:]))


def _from_npy(content: bytes) -> np.ndarray:
    start = _MAGIC + 2 + int.from_bytes(content[_MAGIC : _MAGIC + 2], "little")
    shape, by_column, dtype = _parse_header(content[:start])
    values = np.frombuffer(content, dtype, math.prod(shape), start)  # which refuses objects
    return values.reshape(shape, order="F" if by_column else "C").copy("K")


@dataclass(frozen=True)
class Folder:
    url: str

    def __truediv__(self, name: str) -> "Folder":
        return Folder(f"{self.url.rstrip('/')}/{name}")

    @property
    def fs(self) -> Any:
        return self._open()[0]

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    def path(self, name: str = "") -> str:
        if ".." in name.split("/") or name.startswith("/"):
            raise ValueError(f"{name!r} lies outside {self.url}")
        return f"{self._open()[1].rstrip('/')}/{name}".rstrip("/")

    def _open(self) -> tuple[Any, str]:
        if self.url.startswith("/"):  # parsing a URL takes longer than reading a small file
            return _LOCAL, self.url
        try:
            return fsspec.url_to_fs(self.url, use_listings_cache=False)
        except ImportError as error:
            cause = f"needs a package that is not installed ({str(error).rstrip('.')})"
            raise InputError(Problem(self.url, cause, "Install it, or name a folder or s3://bucket/prefix")) from error
        except ValueError as error:
            cause = f"cannot be opened ({str(error).rstrip('.')})"
            raise InputError(Problem(self.url, cause, "Name a folder or s3://bucket/prefix")) from error

    @property
    def is_s3(self) -> bool:
        return "s3" in self.fs.protocol

    def _patiently(self, work: Callable[[], Result]) -> Result:
        return patiently(work, f"The store at {self.url}")

    def exists(self, name: str = "") -> bool:
        return self._patiently(lambda: self.fs.exists(self.path(name)))

    def files(self) -> list[str]:
        """Every file below, by name from here."""
        return list(self.sizes())

    def sizes(self) -> dict[str, int]:
        """The bytes of every file below, but for those that a killed writer left unfinished."""
        listing = self._patiently(lambda: self.fs.find(self.path(), detail=True))
        start = len(self.path()) + 1
        sizes = {path[start:]: listing[path]["size"] for path in sorted(listing) if not path.endswith(_PARTIAL)}
        return {name: size for name, size in sizes.items() if name}  # some servers list an emptied folder itself

    def children(self) -> list[str]:
        """The names of the folders in this one."""
        try:
            listed = self._patiently(lambda: self.fs.ls(self.path(), detail=True))
        except FileNotFoundError:
            return []
        return sorted(item["name"].rstrip("/").rsplit("/", 1)[-1] for item in listed if item["type"] == "directory")

    def read(self, name: str, start: int | None = None, end: int | None = None) -> bytes:
        options = {"max_concurrency": 1} if self.is_s3 else {}  # or s3fs would first ask for the size
        try:
            content = self._patiently(lambda: self.fs.cat_file(self.path(name), start=start, end=end, **options))
        except RefusedError as refusal:
            if self.is_s3 and self._is_unlisted(name):
                raise FileNotFoundError(self.path(name)) from refusal
            raise
        traffic.read += len(content)
        ignored_the_range = end is not None and len(content) > end - (start or 0)  # as a plain web server may
        return content[start:end] if ignored_the_range else content

    def _is_unlisted(self, name: str) -> bool:
        """Amazon's S3 answers 403 for a missing file, if the caller may list only a part of the bucket."""
        bucket, key = self.path(name).split("/", 1)
        try:
            listing = self._patiently(lambda: self.fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=key, MaxKeys=1))
        except RefusedError:
            return False
        return all(entry["Key"] != key for entry in listing.get("Contents", []))

    def read_if_possible(self, name: str) -> bytes | None:
        """None if the file is missing, forbidden or on a bad sector."""
        try:
            return self.read(name)
        except (OSError, RefusedError):
            return None

    def write(self, name: str, content: bytes) -> FileRecord:
        """A reader sees the whole file or none of it."""
        self.put(name, content)
        traffic.written += len(content)
        return record_of(content)

    def put(self, name: str, content: bytes) -> str | None:
        """The writing alone. Returns the file's ETag, if an S3 server answers with one."""

        def attempt() -> str | None:
            if self.is_local:
                with self.replacing(name) as unfinished:
                    unfinished.write_bytes(content)
                return None
            media_type = mimetypes.guess_type(name)[0] if self.is_s3 else None  # for a browser
            answer = self.fs.pipe_file(self.path(name), content, **({"ContentType": media_type} if media_type else {}))
            return answer.get("ETag") if self.is_s3 and answer else None

        if "https" in self.fs.protocol:
            raise InputError(Problem(self.url, "can only be read", "Name a folder or s3://bucket/prefix"))
        return self._patiently(attempt)

    def upload(self, local_path: str, name: str) -> None:
        """Like `write`, from a file of any size."""

        def attempt() -> None:
            if self.is_local:
                with self.replacing(name) as unfinished:
                    shutil.copyfile(local_path, unfinished)
            else:
                self.fs.put_file(local_path, self.path(name))

        self._patiently(attempt)

    @contextmanager
    def replacing(self, name: str) -> Iterator[Path]:
        """On a disk, a path that takes the file's place once the block has ended well."""
        path = Path(self.path(name))
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_name(f".{uuid.uuid4().hex}{_PARTIAL}")
        try:
            yield unfinished
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)

    def copy_from(self, source: "Folder", name: str, new_name: str, size: int) -> None:
        """Without moving the bytes where that can be: by a hard link on a disk, and within the server on S3.

        Links are safe because a write replaces a file, and never changes the one that was there.
        A spreadsheet program might, so a CSV file is copied.
        """
        if self.is_local and source.is_local:
            if size < _SMALLEST_LINK or name.endswith(".csv") or not self._linked(source.path(name), new_name):
                self.upload(source.path(name), new_name)
        elif source.fs is not self.fs:
            self.write(new_name, source.read(name))
        elif self.is_s3 and size < _LARGEST_S3_COPY:  # `cp_file` would first ask for the size
            bucket, key = self.path(new_name).split("/", 1)
            origin = dict(zip(("Bucket", "Key"), source.path(name).split("/", 1), strict=True))
            self._patiently(lambda: self.fs.call_s3("copy_object", Bucket=bucket, Key=key, CopySource=origin))
        else:
            self._patiently(lambda: self.fs.cp_file(source.path(name), self.path(new_name)))

    def _linked(self, local_path: str, name: str) -> bool:
        try:
            with self.replacing(name) as unfinished:
                unfinished.hardlink_to(local_path)
        except OSError:  # some file systems have no links
            return False
        return True

    def etags(self) -> dict[str, str]:
        """On S3, the server's own checksum of every file below, from one request for each thousand."""
        listing = self._patiently(lambda: self.fs.find(self.path(), detail=True))
        start = len(self.path()) + 1
        return {path[start:]: entry["ETag"] for path, entry in listing.items() if entry.get("ETag")}

    def remove(self, name: str) -> None:
        """Delete a file, or a folder and all that it holds."""
        with suppress(FileNotFoundError):
            if self.is_s3:
                self._remove_keys(self._patiently(lambda: self.fs.find(self.path(name))))
            else:
                self._patiently(lambda: self.fs.rm(self.path(name), recursive=True))

    def _remove_keys(self, paths: list[str]) -> None:
        """A request to delete many keys succeeds though some are refused, and s3fs would not say so.

        Those are asked for one by one, which rides out a passing error and raises a lasting one. Some servers also
        allow the request for many only to those who may delete in the whole bucket.
        """
        bucket = self.path().partition("/")[0]
        for first in range(0, len(paths), _MOST_KEYS):
            keys = [path.partition("/")[2] for path in paths[first : first + _MOST_KEYS]]
            request = {"Objects": [{"Key": key} for key in keys], "Quiet": True}
            with suppress(RefusedError):
                answer = self._patiently(partial(self.fs.call_s3, "delete_objects", Bucket=bucket, Delete=request))
                keys = [error["Key"] for error in answer.get("Errors", [])]
            for key in keys:
                patiently(partial(self.fs.rm_file, f"{bucket}/{key}"), f"The store at s3://{bucket}/{key}")

    def record(self, name: str) -> FileRecord:
        """The file's checksum and size, as it is now."""
        if not self.is_local:
            return record_of(self.read(name))

        def attempt() -> FileRecord:
            with Path(self.path(name)).open("rb", buffering=0) as file:
                return FileRecord(sha256=hashlib.file_digest(file, "sha256").hexdigest(), size=file.tell())

        record = self._patiently(attempt)
        traffic.read += record.size
        return record

    def holds(self, name: str, record: FileRecord) -> bool:
        """Whether the file is there and unaltered."""
        try:
            return self.record(name) == record
        except FileNotFoundError:
            return False

    def read_json(self, name: str) -> Any:
        return json.loads(self.read(name))

    def read_npz(self, name: str) -> dict[str, np.ndarray]:
        with ZipFile(io.BytesIO(self.read(name))) as archive:
            return {member.removesuffix(".npy"): _from_npy(archive.read(member)) for member in archive.namelist()}

    def read_npy(self, name: str, rows: slice | None = None) -> np.ndarray:
        """The array, or just some rows of it, fetched by byte range. Rows are read only of files that never change."""
        if rows is None:
            return _from_npy(self.read(name))
        shape, _, dtype = _parse_header(_header_of(self, name))
        stride = dtype.itemsize * math.prod(shape[1:])
        start, end = _NPY_HEADER + rows.start * stride, _NPY_HEADER + rows.stop * stride
        is_small = not self.is_local and shape[0] * stride <= _WORTH_KEEPING
        content = _whole_file(self, name)[start:end] if is_small else self.read(name, start, end)
        return np.frombuffer(content, dtype).reshape(-1, *shape[1:])


@lru_cache(maxsize=4096)
def _header_of(folder: Folder, name: str) -> bytes:
    return folder.read(name, 0, _NPY_HEADER)


@lru_cache(maxsize=64)
def _whole_file(folder: Folder, name: str) -> bytes:
    return folder.read(name)
