"""A job's output: a folder of files that counts once its record, written last, matches them."""

import hashlib
import io
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import google_crc32c
from pydantic import BaseModel, ValidationError

from malariacube.schemas.manifest import FileRecord
from malariacube.store.folder import Folder, record_of, traffic
from malariacube.store.uploads import Uploads

WORK = "work"
"""The part of a store that holds checkpoints and copies of inputs. No release needs it."""
_RECORD = "done.json"


class Record(BaseModel):
    label: str
    parts: dict[str, str]
    """The fingerprint of each thing that the output depends on."""
    files: dict[str, FileRecord]
    result: dict[str, Any]
    copies: dict[str, str] = {}
    """Files that are stored once, under another name: that name, by theirs."""
    etags: dict[str, str] = {}
    """On S3, the server's checksums of the files, which show that they are unchanged without fetching them."""
    crcs: dict[str, int] = {}
    """On a disk, the files' CRC-32C, which finds damage over ten times as fast as their SHA-256."""
    seal: str = ""


@dataclass(frozen=True)
class Checkpoint:
    """A finished job. Its key stands for all that went into it, wherever the store is."""

    key: str
    folder: Folder = field(compare=False)

    def __truediv__(self, name: str) -> "Checkpoint":
        """A folder in it, as an argument of a later job."""
        return Checkpoint(f"{self.key}/{name}", self.folder / name)


class Output:
    """Where a job writes. On a remote store, the job goes on while its files are on their way."""

    def __init__(self, folder: Folder) -> None:
        self.files: dict[str, FileRecord] = {}
        self.copies: dict[str, str] = {}
        self.crcs: dict[str, int] = {}
        self._uploads = Uploads(folder)
        self._is_local = folder.is_local

    @property
    def folder(self) -> Folder:
        """It holds all that has been written so far."""
        self._uploads.finish()
        return self._uploads.folder

    def write(self, name: str, content: bytes) -> None:
        self._uploads.write(name, content)
        self.files[name] = record_of(content)
        if self._is_local:
            self.crcs[name] = google_crc32c.value(content)

    def write_blocks(self, name: str, blocks: Iterable[bytes]) -> None:
        """A large file, which on a disk is never whole in memory."""
        if not self._is_local:
            buffer = io.BytesIO()
            buffer.writelines(blocks)
            self.write(name, buffer.getvalue())
            return
        digest = hashlib.sha256()
        crc = 0
        with self.folder.replacing(name) as unfinished, unfinished.open("wb") as file:
            for block in blocks:
                file.write(block)
                digest.update(block)
                crc = google_crc32c.extend(crc, block)
            size = file.tell()
        traffic.written += size
        self.files[name] = FileRecord(sha256=digest.hexdigest(), size=size)
        self.crcs[name] = crc

    def repeat(self, name: str, original: str) -> None:
        """Note that a file would be the same as one written already. It comes to exist when it is published."""
        self.copies[name] = original

    def finish(self, label: str, parts: dict[str, str], result: dict[str, Any]) -> Record:
        self._uploads.finish()
        etags = self._uploads.etags
        if self.folder.is_s3 and self.files.keys() - etags.keys():  # a file that goes in parts is answered with none
            etags = self.folder.etags()
        etags = {name: etags[name] for name in self.files if name in etags}
        files = {"files": self.files, "copies": self.copies, "etags": etags, "crcs": self.crcs}
        record = Record.model_validate({"label": label, "parts": parts, "result": result} | files)
        record = Record.model_validate_json(record.model_dump_json())
        record.seal = _seal(record)
        self.folder.write(_RECORD, record.model_dump_json().encode())
        return record


def read_record(folder: Folder) -> Record | None:
    """The checkpoint's record, unless it is absent or damaged. The files are not looked at."""
    try:
        record = Record.model_validate_json(folder.read(_RECORD))
    except (FileNotFoundError, ValidationError):
        return None
    return record if record.seal == _seal(record) else None


def finished(folder: Folder) -> Record | None:
    """The checkpoint's record, unless it is absent or any part of it is damaged."""
    record = read_record(folder)
    if record is None:
        return None
    unchanged = set()
    if record.etags and folder.is_s3:
        unchanged = {name for name, _ in record.etags.items() & folder.etags().items()}
    elif folder.is_local:
        unchanged = {
            name for name, crc in record.crcs.items() if _crc_and_size(folder, name) == (crc, record.files[name].size)
        }
    return record if all(name in unchanged or folder.holds(name, file) for name, file in record.files.items()) else None


def _crc_and_size(folder: Folder, name: str) -> tuple[int, int] | None:
    crc = 0
    try:
        with Path(folder.path(name)).open("rb", buffering=0) as file:
            while block := file.read(1 << 18):
                crc = google_crc32c.extend(crc, block)
            return crc, file.tell()
    except OSError:
        return None


def _seal(record: Record) -> str:
    return record_of(record.model_dump_json(exclude={"seal"}).encode()).sha256
