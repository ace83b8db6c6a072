"""What a run would recompute, and why, found by walking the real pipeline without writing to the store."""

import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from malariacube.planning.runner import Key, Result
from malariacube.runtime.run import Run
from malariacube.schemas.errors import InputError, some
from malariacube.store.checkpoint import WORK, Record, finished, read_record
from malariacube.store.folder import Folder
from malariacube.store.journal import entries
from malariacube.tasks.job import Done, Job, execute

_READERS = 8
_WORDS = {"code": "malariacube's version", "stack.sources": "the file's contents"}


@dataclass(frozen=True)
class Stale:
    """A job that would be computed."""

    stage: str
    label: str
    reason: str
    changed: tuple[str, ...] = ()
    """The arguments that differ from those of its last run, other than earlier stages' outputs."""


@dataclass
class Forecast:
    """What a run would do."""

    stale: list[Stale] = field(default_factory=list)
    jobs: Counter[str] = field(default_factory=Counter)
    """How many each stage has, in the order of the stages."""
    complete: bool = False
    """If not, any stage after those in `jobs` needs results that do not exist yet, so it cannot be listed."""
    changes: list[str] = field(default_factory=list)
    """The inputs and settings that differ from the latest release's."""


class _Halt(Exception):
    """The walk can go no further."""


@dataclass
class _Walk(Run):
    """A run in which a stale job gets its true key, and the small results of its last run as stand-ins.

    Keys follow from arguments, so every later job gets its true key too.
    """

    forecast: Forecast = field(default_factory=Forecast)
    scratch: Folder | None = None
    """While there is one, stale jobs are computed into it."""
    known: dict[tuple[str, str], Done] = field(default_factory=dict)
    guessing: bool = False

    def stage(self, name: str, jobs: Mapping[Key, Job[Result]], *, here: bool = False) -> dict[Key, Done[Result]]:
        identity = {key: job.checkpoint(self.store, name).key for key, job in jobs.items()}
        distinct = {identity[key]: job for key, job in jobs.items()}
        outcomes = dict(zip(distinct, self._walk(name, list(distinct.values())), strict=True))
        return {key: outcomes[identity[key]] for key in jobs}

    def start(
        self,
        name: str,
        keys: Iterable[Key],
        job_of: Callable[[Key], Job[Result] | Done[Result]],
        check: Callable[[Mapping[Key, Done[Result]]], None] = lambda outcomes: None,
    ) -> Mapping[Key, Done[Result]]:
        wanted = {key: job_of(key) for key in keys}
        walked = self.stage(name, {key: job for key, job in wanted.items() if isinstance(job, Job)})
        outcomes = {key: walked[key] if isinstance(job, Job) else job for key, job in wanted.items()}
        check(outcomes)
        return outcomes

    def _walk(self, name: str, jobs: Sequence[Job]) -> list[Done]:
        keys = [job.checkpoint(self.store, name).key for job in jobs]
        new_jobs = [job for job, key in zip(jobs, keys, strict=True) if (name, key) not in self.known]
        self.forecast.jobs += Counter({name: len(new_jobs)})
        with ThreadPoolExecutor(_READERS) as pool:
            lookups = list(pool.map(lambda job: self._look_up(name, job), new_jobs))
        self.forecast.stale += [stale for stale, _ in lookups if stale]
        for job, (stale, record) in zip(new_jobs, lookups, strict=True):
            checkpoint = job.checkpoint(self.store, name)
            outcome = self._stand_in(name, job, record) if stale else Done(job.function, checkpoint, record, True)
            self.known[name, checkpoint.key] = outcome
        return [self.known[name, key] for key in keys]

    def _look_up(self, stage: str, job: Job) -> tuple[Stale | None, Any]:
        """Why the job is stale, if it is, and its record or that of its last run."""
        checkpoint = job.checkpoint(self.store, stage)
        if record := finished(checkpoint.folder):
            return None, record
        if record := read_record(checkpoint.folder):
            return Stale(stage, job.label, "its checkpoint is damaged"), record
        if last_record := next(self._records(stage, job.label), None):
            names = job.parts.keys() | last_record.parts.keys()
            changed = sorted(
                name for name in names - job.inherited if job.parts.get(name) != last_record.parts.get(name)
            )
            return Stale(stage, job.label, _reason(changed), tuple(changed)), last_record
        return Stale(stage, job.label, "it has no checkpoint"), None

    def _stand_in(self, stage: str, job: Job, last_record: Record | None) -> Done:
        if self.scratch:
            outcome = execute(job, job.checkpoint(self.scratch, stage))
            if not isinstance(outcome, Done):
                raise InputError(*outcome)
            return outcome
        if not (record := last_record or next(self._records(stage), None)):
            raise _Halt
        self.guessing = True
        return Done(job.function, job.checkpoint(self.store, stage), record, False)

    def _records(self, stage: str, label: str | None = None) -> Iterator[Record]:
        """Of earlier runs' jobs, newest first."""
        records = (read_record(self.store / WORK / stage / key) for key in self._earlier.get((stage, label), ()))
        return filter(None, records)

    @cached_property
    def _earlier(self) -> dict[tuple[str, str | None], list[str]]:
        keys: dict[tuple[str, str | None], list[str]] = defaultdict(list)
        for entry in reversed(entries(self.store)):
            for stage, labels in entry.jobs.items():
                for key, label in labels.items():
                    keys[stage, label].append(key)
                keys[stage, None] += labels
        return keys


def forecast(store: Folder, check: Callable[[Run], object], flow: Callable[[Run], object]) -> Forecast:
    """The stages that `check` runs are computed in a temporary folder if stale. Nothing later is computed."""

    def step(name: str, work: Callable[[], Any]) -> Any:
        if name == "publish":
            walk.forecast.complete = True
            raise _Halt
        return work()

    with tempfile.TemporaryDirectory(prefix="malariacube-forecast-") as scratch:
        walk = _Walk(store, step=step, scratch=Folder(scratch))
        check(walk)
        walk.scratch = None
        try:
            flow(walk)
        except _Halt:
            pass
        except Exception:
            if not walk.guessing:  # otherwise the pipeline has asked for more than a stand-in has
                raise
    return walk.forecast


def _reason(changed: Sequence[str]) -> str:
    return f"changed: {some(dict.fromkeys(map(_in_words, changed)))}" if changed else "an earlier stage changed"


def _in_words(part: str) -> str:
    name = re.sub(r"^(spec\.)?(settings\.)?|\[\d+\]$", "", part)
    return _WORDS.get(name) or re.sub(r"\.(\d{4})$", r" of \1", name)
