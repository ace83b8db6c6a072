"""Each run's note in the store: that it is alive, and which checkpoints it uses."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from malariacube.schemas.errors import RunError
from malariacube.store.checkpoint import WORK
from malariacube.store.folder import Folder
from malariacube.store.latest import new_release_id

RUNS = "runs"
LEASE = timedelta(minutes=15)
"""A run that has given no sign of life for this long is taken to be dead."""
_BEAT_SECONDS = 30


def _now() -> datetime:
    return datetime.now(UTC)


class Entry(BaseModel):
    id: str = Field(default_factory=new_release_id, pattern=r"^\w[\w-]*$")
    """Sorts before the id of any release that the run makes."""
    kind: Literal["run", "prune"] = "run"
    seen: datetime = Field(default_factory=_now)
    ended: bool = False
    release: str | None = None
    jobs: dict[str, dict[str, str]] = {}
    """By stage, the label of the job behind each checkpoint's key."""

    @property
    def live(self) -> bool:
        return not self.ended and _now() - self.seen < LEASE


def entries(store: Folder) -> list[Entry]:
    """The store's runs, oldest first."""
    folder = store / WORK / RUNS
    found = []
    for name in folder.files():
        with suppress(FileNotFoundError, ValidationError):
            found.append(Entry.model_validate_json(folder.read(name)))
    return found


@dataclass
class Journal:
    store: Folder
    entry: Entry = field(default_factory=Entry)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def name(self) -> str:
        return f"{WORK}/{RUNS}/{self.entry.id}.json"

    def note(self, stage: str, labels: dict[str, str]) -> None:
        with self._lock:
            self.entry.jobs.setdefault(stage, {}).update(labels)
        self._write()

    @contextmanager
    def alive(self) -> Iterator[None]:
        """Keep giving signs of life for the length of the block.

        A run and a prune each write their entry and then read the others', so one always sees the other.
        The run waits; the prune leaves the checkpoints alone.
        """
        stop = threading.Event()
        self._write()
        threading.Thread(target=self._beat, args=[stop], daemon=True).start()
        try:
            while self.entry.kind == "run" and any(other.kind == "prune" for other in self.others_alive()):
                stop.wait(1)
            yield
        finally:
            stop.set()
            self.entry.ended = True
            farewell = threading.Thread(target=self._try_to_write, daemon=True)  # the store may be what failed
            farewell.start()
            farewell.join(10)

    def others_alive(self) -> list[Entry]:
        return [entry for entry in entries(self.store) if entry.live and entry.id != self.entry.id]

    def _beat(self, stop: threading.Event) -> None:
        while not stop.wait(_BEAT_SECONDS):
            self._try_to_write()

    def _try_to_write(self) -> None:
        with suppress(RunError, OSError):
            self._write()

    def _write(self) -> None:
        with self._lock:
            self.entry.seen = _now()
            self.store.write(self.name, self.entry.model_dump_json().encode())
