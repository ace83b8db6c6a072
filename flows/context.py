"""A run in progress: it carries out stages, and gathers all that the release will say."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from malariacube.flows.executor import Call, Executor, Inline
from malariacube.report.section import Section
from malariacube.schemas.errors import Findings
from malariacube.schemas.manifest import FitRecord, StageRecord
from malariacube.store.folder import Folder
from malariacube.store.journal import Journal
from malariacube.tasks.job import Done, Job, execute

Result = TypeVar("Result")


Observer = Callable[[str, int, int], None]
"""Told the stage, the jobs done and the jobs in all."""


def _directly(name: str, work: Callable[[], Result]) -> Result:
    return work()


@dataclass
class Run:
    store: Folder
    executor: Executor = field(default_factory=Inline)
    observers: list[Observer] = field(default_factory=list)
    step: Callable[[str, Callable[[], Any]], Any] = _directly
    """Runs a named step; in a flow, as a Prefect task."""
    findings: Findings = field(default_factory=Findings)
    counts: Counter[str] = field(default_factory=Counter)
    assumptions: list[str] = field(default_factory=list)
    """Each setting used that stands in for an unpublished figure."""
    fits: list[FitRecord] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Published as `{name}.parquet` and `{name}.csv`."""
    sections: list[Section] = field(default_factory=list)
    """Added to the report."""
    models: list[tuple[str, Done]] = field(default_factory=list)
    """Checkpoints that are copied into the release's `model/`, each to the folder of the region named."""
    stages: dict[str, StageRecord] = field(default_factory=dict)

    @cached_property
    def journal(self) -> Journal:
        return Journal(self.store)

    def stage(self, name: str, jobs: Sequence[Job], *, here: bool = False) -> list[Done]:
        """Finish or reuse every job, and return them in order. `here` keeps them off the cluster."""
        return self.step(name, lambda: self._finish(name, jobs, Inline() if here else self.executor)) if jobs else []

    def map(self, name: str, function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
        """Fan out work that is not checkpointed."""
        return self._gather(name, [(function, (item,)) for item in items], self.executor)

    def _finish(self, name: str, jobs: Sequence[Job], executor: Executor) -> list[Done]:
        order = sorted(range(len(jobs)), key=lambda position: -jobs[position].cost)
        checkpoints = [job.checkpoint(self.store, name) for job in jobs]
        self.journal.note(name, {own.key: job.label for job, own in zip(jobs, checkpoints, strict=True)})
        calls: list[Call] = [(execute, (jobs[p], checkpoints[p])) for p in order]
        outcomes = [outcome for _, outcome in sorted(zip(order, self._gather(name, calls, executor), strict=True))]
        if problems := [problem for outcome in outcomes if not isinstance(outcome, Done) for problem in outcome]:
            self.findings.problems += problems
            self.findings.stop_on_problems()
        for done in outcomes:
            self._note(self.stages[name], done)
        return outcomes

    def _gather(self, name: str, calls: Sequence[Call], executor: Executor) -> list[Any]:
        record, started = self.stages.setdefault(name, StageRecord()), time.perf_counter()
        results: dict[int, Any] = {}
        self._tell(name, 0, len(calls))
        for position, result in executor.results(name, calls):
            results[position] = result
            self._tell(name, len(results), len(calls))
        record.wall_seconds += time.perf_counter() - started
        return [results[position] for position in range(len(calls))]

    def _tell(self, name: str, done: int, total: int) -> None:
        for observer in self.observers:
            observer(name, done, total)

    def _note(self, record: StageRecord, done: Done) -> None:
        record.reused += done.reused
        record.computed += not done.reused
        record.cpu_seconds += done.costs["cpu"]
        record.bytes_read += int(done.costs["read"])
        record.bytes_written += int(done.costs["written"])
        record.peak_memory_bytes = max(record.peak_memory_bytes, int(done.costs["peak_memory"]))
        record.job_seconds.append(round(done.costs["wall"], 3))
        self.counts.update(done.result.get("counts", {}))
        for warning in done.result.get("warnings", []):
            self.findings.warn(warning)
