"""Each run's note in the store: that it is alive, and which checkpoints it uses."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field, ValidationError

from malariacube.schemas.errors import RunError
from malariacube.store.checkpoint import WORK
from malariacube.store.folder import Folder
from malariacube.store.latest import new_release_id
from malariacube.store.patience import NoRoomError

RUNS = "runs"
LEASE = timedelta(minutes=15)
"""A run that has given no sign of life for this long is taken to be dead."""
_BEAT_SECONDS = 30
_ENDED = ".ended"
"""Added to the name of an entry whose run found no room to write that it had ended."""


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
    readable = []
    for name in folder.files():
        with suppress(FileNotFoundError, ValidationError):
            entry = Entry.model_validate_json(folder.read(name))
            entry.ended |= name.endswith(_ENDED)
            readable.append(entry)
    return readable


@dataclass
class Journal:
    store: Folder
    entry: Entry = field(default_factory=Entry)
    has_signed: bool = False
    _lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def name(self) -> str:
        return f"{WORK}/{RUNS}/{self.entry.id}.json"

    def note(self, stage: str, labels: dict[str, str]) -> None:
        """They reach the store with the next sign of life."""
        with self._lock:
            self.entry.jobs.setdefault(stage, {}).update(labels)

    @contextmanager
    def alive(self) -> Iterator[None]:
        """Keep giving signs of life for the length of the block.

        A run and a prune each write their entry and then read the others', so one always sees the other.
        The run waits; the prune leaves the checkpoints alone. A prune begins even with no room to sign.
        """
        stop = threading.Event()
        if self.entry.kind == "run":
            self.sign()
        else:
            self.sign_if_room()
        threading.Thread(target=self._beat, args=[stop], daemon=True).start()
        try:
            if self.entry.kind == "run":
                self.wait_for_prunes()
            yield
        finally:
            stop.set()
            self.entry.ended = True
            farewell = threading.Thread(target=self._sign_off, daemon=True)  # the store may be what failed
            farewell.start()
            farewell.join(10)

    def others_alive(self) -> list[Entry]:
        return [entry for entry in entries(self.store) if entry.live and entry.id != self.entry.id]

    def wait_for_prunes(self) -> None:
        while any(other.kind == "prune" for other in self.others_alive()):
            time.sleep(1)

    def sign(self) -> None:
        with self._lock:
            self.entry.seen = _now()
            self.store.write(self.name, self.entry.model_dump_json().encode())
            self.has_signed = True

    def sign_if_room(self) -> None:
        with suppress(NoRoomError):
            self.sign()

    def remove(self) -> None:
        self.store.remove(self.name)
        if self.store.is_local:
            self.store.remove(self.name + _ENDED)

    def _beat(self, stop: threading.Event) -> None:
        while not stop.wait(_BEAT_SECONDS):
            with suppress(RunError, OSError):
                self.sign()

    def _sign_off(self) -> None:
        """A run that filled the disk must not seem live to the prune that follows it, and renaming takes no room."""
        with suppress(RunError, OSError):
            try:
                self.sign()
            except NoRoomError:
                if self.store.is_local:
                    Path(self.store.path(self.name)).replace(self.store.path(self.name + _ENDED))
