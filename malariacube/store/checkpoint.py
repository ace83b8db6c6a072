"""A job's output: a folder of files that counts once its record, written last, matches them."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import BaseModel, ValidationError

from malariacube.schemas.manifest import FileRecord
from malariacube.store.folder import Folder, record_of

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
    seal: str = ""


@dataclass(frozen=True)
class Checkpoint:
    """A finished job. Its key stands for all that went into it, wherever the store is."""

    key: str
    folder: Folder = field(compare=False)

    def __truediv__(self, name: str) -> "Checkpoint":
        """A folder in it, as an argument of a later job."""
        return Checkpoint(f"{self.key}/{name}", self.folder / name)


@dataclass
class Output:
    """Where a job writes."""

    folder: Folder
    files: dict[str, FileRecord] = field(default_factory=dict)
    copies: dict[str, str] = field(default_factory=dict)

    def write(self, name: str, content: bytes) -> None:
        self.files[name] = self.folder.write(name, content)

    def repeat(self, name: str, original: str) -> None:
        """Note that a file would be the same as one written already. It comes to exist when it is published."""
        self.copies[name] = original

    def finish(self, label: str, parts: dict[str, str], result: dict[str, Any]) -> Record:
        etags = self.folder.etags() if self.files and self.folder.is_s3 else {}
        etags = {name: etag for name, etag in etags.items() if name in self.files}
        record = Record(label=label, parts=parts, files=self.files, result=result, copies=self.copies, etags=etags)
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
    unchanged = dict(record.etags.items() & folder.etags().items()) if record.etags and folder.is_s3 else {}
    return record if all(name in unchanged or folder.holds(name, file) for name, file in record.files.items()) else None


def _seal(record: Record) -> str:
    return record_of(record.model_dump_json(exclude={"seal"}).encode()).sha256
