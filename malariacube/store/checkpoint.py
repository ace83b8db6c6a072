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
    seal: str = ""


@dataclass(frozen=True)
class Checkpoint:
    """A finished job. Its key stands for all that went into it, wherever the store is."""

    key: str
    folder: Folder = field(compare=False)


@dataclass
class Output:
    """Where a job writes."""

    folder: Folder
    files: dict[str, FileRecord] = field(default_factory=dict)

    def write(self, name: str, content: bytes) -> None:
        self.files[name] = self.folder.write(name, content)

    def finish(self, label: str, parts: dict[str, str], result: dict[str, Any]) -> Record:
        record = Record(label=label, parts=parts, files=self.files, result=result)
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
    return record if record and all(folder.holds(*file) for file in record.files.items()) else None


def _seal(record: Record) -> str:
    return record_of(record.model_dump_json(exclude={"seal"}).encode()).sha256
