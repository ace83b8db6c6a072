"""A run in progress: it carries out stages, and gathers all that the release will say."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

from malariacube.planning.runner import Key, Lazy, Result, Runner
from malariacube.runtime.dispatch import Dispatcher, Prepared, Work
from malariacube.runtime.executor import Executor, Inline
from malariacube.runtime.stage import Ending, Stage
from malariacube.schemas.manifest import FitRecord, StageRecord
from malariacube.store.folder import Folder
from malariacube.store.journal import Journal
from malariacube.tasks.job import Done, Job

Observer = Callable[[str, int, int], None]
"""Told the stage, the jobs done and the jobs in all."""


def _directly(name: str, work: Callable[[], Result]) -> Result:
    return work()


def _unshown(name: str) -> Ending:
    return lambda error: None


@dataclass
class Run(Runner):
    store: Folder
    executor: Executor = field(default_factory=Inline)
    observers: list[Observer] = field(default_factory=list)
    step: Callable[[str, Callable[[], Any]], Any] = _directly
    """Runs a named step; in a flow, as a Prefect task."""
    show: Callable[[str], Ending] = _unshown
    """Shows that a stage has begun; in a flow, as a Prefect task."""
    fits: list[FitRecord] = field(default_factory=list)
    stages: dict[str, StageRecord] = field(default_factory=dict)
    dispatcher: Dispatcher = field(default_factory=Dispatcher)
    started: list[tuple[Stage, Callable[[], None]]] = field(default_factory=list)
    """The stages that are started and not yet finished, each with its check."""

    @cached_property
    def journal(self) -> Journal:
        return Journal(self.store)

    def stage(self, name: str, jobs: Mapping[Key, Job[Result]], *, here: bool = False) -> dict[Key, Done[Result]]:
        """Its jobs go ahead of those of the stages that are started, as the flow waits for them."""
        stage = self._declare(name, jobs, jobs.__getitem__, 0, here)
        self._finish(stage)
        return {key: stage.outcome(key) for key in jobs}

    def start(
        self,
        name: str,
        keys: Iterable[Key],
        job_of: Callable[[Key], Job[Result] | Done[Result]],
        check: Callable[[Mapping[Key, Done[Result]]], None] = lambda outcomes: None,
    ) -> Mapping[Key, Done[Result]]:
        """Begin a stage without waiting for it. Each job starts once the outcomes that `job_of` asks for are there.

        So `job_of` may be called more than once, and must change nothing. It may give an outcome that serves instead.
        """
        stage = self._declare(name, keys, job_of, len(self.dispatcher.steps), False)
        outcomes: Mapping[Any, Done[Result]] = Lazy(stage.works, stage.outcome)
        self.started.append((stage, partial(check, outcomes)))
        return outcomes

    def finish(self, last: str | None = None) -> None:
        """Wait for the started stages in turn, up to those named `last`, and note and check what each has found."""
        while self.started and last in (None, *(stage.name for stage, _ in self.started)):
            stage, check = self.started.pop(0)
            self._finish(stage)
            check()

    def within_step(self) -> "Run":
        """This run, with no stage shown as a step of its own."""
        return self._with(show=_unshown)

    @contextmanager
    def aside(self, prefix: str) -> Iterator["Run"]:
        """A run whose fits and tallies stay out of this one's. Its stages' costs are listed under the prefix."""
        side_run = self._with(fits=[], counts=Counter(), stages={}, started=[])
        yield side_run
        self.stages.update({f"{prefix} {name}": stage for name, stage in side_run.stages.items()})

    def map(self, name: str, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """Fan out work that is not checkpointed."""
        began = time.perf_counter()
        finished = count(1)

        def tell() -> None:
            self.tell(name, next(finished), len(items))

        works = [Work(name, partial(Prepared, (function, (item,)), -rank), tell) for rank, item in enumerate(items)]
        self.tell(name, 0, len(items))
        self.dispatcher.declare(works, self.executor)
        self.dispatcher.wait(works, self.executor)
        self.stages.setdefault(name, StageRecord()).wall_seconds += time.perf_counter() - began
        return [work.result for work in works]

    def tell(self, name: str, finished: int, total: int) -> None:
        for observer in self.observers:
            observer(name, finished, total)

    def _with(self, **changes: Any) -> "Run":
        other = replace(self, **changes)
        other.journal = self.journal
        return other

    def _declare(
        self, name: str, keys: Iterable[Key], job_of: Callable[[Key], Job | Done], rank: int, here: bool
    ) -> Stage:
        stage = Stage(self, name, keys, job_of, rank, here)
        if stage.works:
            self.stages.setdefault(name, StageRecord())
            self.dispatcher.declare(stage.works.values(), self.executor)
        return stage

    def _finish(self, stage: Stage) -> None:
        if not stage.works:
            return
        self.journal.sign()
        self.dispatcher.wait(stage.works.values(), self.executor)
        if problems := stage.problems():
            self.findings.problems += problems
            self.findings.stop_on_problems()
        record = self.stages.setdefault(stage.name, StageRecord())
        record.wall_seconds += stage.wall_seconds
        for outcome in stage.outcomes():
            self._note(record, outcome)
        if not record.job_seconds:
            del self.stages[stage.name]

    def _note(self, record: StageRecord, outcome: Done) -> None:
        record.reused += outcome.reused
        record.computed += not outcome.reused
        record.cpu_seconds += outcome.costs["cpu"]
        record.bytes_read += int(outcome.costs["read"])
        record.bytes_written += int(outcome.costs["written"])
        record.peak_memory_bytes = max(record.peak_memory_bytes, int(outcome.costs["peak_memory"]))
        record.job_seconds.append(round(outcome.costs["wall"], 3))
        self.counts.update(outcome.record.result.get("counts", {}))
        for doubt in outcome.record.result.get("doubts", []):
            self.findings.doubt(doubt)
        for warning in outcome.record.result.get("warnings", []):
            self.findings.warn(warning)
