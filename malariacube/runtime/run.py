"""A run in progress: it carries out stages, and gathers all that the release will say."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from malariacube.planning.runner import Key, Result, Runner
from malariacube.runtime.executor import Call, Executor, Inline
from malariacube.schemas.manifest import FitRecord, StageRecord
from malariacube.store.folder import Folder
from malariacube.store.journal import Journal
from malariacube.tasks.job import Done, Job, execute

Observer = Callable[[str, int, int], None]
"""Told the stage, the jobs done and the jobs in all."""


def _directly(name: str, work: Callable[[], Result]) -> Result:
    return work()


@dataclass
class Run(Runner):
    store: Folder
    executor: Executor = field(default_factory=Inline)
    observers: list[Observer] = field(default_factory=list)
    step: Callable[[str, Callable[[], Any]], Any] = _directly
    """Runs a named step; in a flow, as a Prefect task."""
    fits: list[FitRecord] = field(default_factory=list)
    stages: dict[str, StageRecord] = field(default_factory=dict)

    @cached_property
    def journal(self) -> Journal:
        return Journal(self.store)

    def stage(self, name: str, jobs: Mapping[Key, Job[Result]], *, here: bool = False) -> dict[Key, Done[Result]]:
        """Jobs that are alike run once, so that no two write the same checkpoint."""
        identity = {key: job.checkpoint(self.store, name).key for key, job in jobs.items()}
        distinct = {identity[key]: job for key, job in jobs.items()}
        outcomes = dict(zip(distinct, self._carry_out(name, list(distinct.values()), here), strict=True))
        return {key: outcomes[identity[key]] for key in jobs}

    def substage(self, name: str, jobs: Mapping[Key, Job[Result]]) -> dict[Key, Done[Result]]:
        """A stage within a step, which is not shown as a step of its own."""
        inner = replace(self, step=_directly)
        inner.journal = self.journal
        return inner.stage(name, jobs)

    @contextmanager
    def aside(self, prefix: str) -> Iterator["Run"]:
        """A run whose fits and tallies stay out of this one's. Its stages' costs are listed under the prefix."""
        side_run = replace(self, fits=[], counts=Counter(), stages={})
        yield side_run
        self.stages.update({f"{prefix} {name}": stage for name, stage in side_run.stages.items()})

    def map(self, name: str, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """Fan out work that is not checkpointed."""
        return self._gather(name, [(function, (item,)) for item in items], self.executor)

    def _carry_out(self, name: str, jobs: Sequence[Job], here: bool) -> list[Done]:
        return self.step(name, lambda: self._finish(name, jobs, Inline() if here else self.executor)) if jobs else []

    def _finish(self, name: str, jobs: Sequence[Job], executor: Executor) -> list[Done]:
        order = sorted(range(len(jobs)), key=lambda position: -jobs[position].cost)
        checkpoints = [job.checkpoint(self.store, name) for job in jobs]
        self.journal.note(name, {checkpoint.key: job.label for job, checkpoint in zip(jobs, checkpoints, strict=True)})
        calls: list[Call] = [(execute, (jobs[position], checkpoints[position])) for position in order]
        outcomes = [outcome for _, outcome in sorted(zip(order, self._gather(name, calls, executor), strict=True))]
        if problems := [problem for outcome in outcomes if not isinstance(outcome, Done) for problem in outcome]:
            self.findings.problems += problems
            self.findings.stop_on_problems()
        for outcome in outcomes:
            self._note(self.stages[name], outcome)
        return outcomes

    def _gather(self, name: str, calls: Sequence[Call], executor: Executor) -> list[Any]:
        record = self.stages.setdefault(name, StageRecord())
        started = time.perf_counter()
        results: dict[int, Any] = {}
        self._tell(name, 0, len(calls))
        for position, result in executor.results(name, calls):
            results[position] = result
            self._tell(name, len(results), len(calls))
        record.wall_seconds += time.perf_counter() - started
        return [results[position] for position in range(len(calls))]

    def _tell(self, name: str, finished: int, total: int) -> None:
        for observer in self.observers:
            observer(name, finished, total)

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
