"""A stage under way: its jobs, which start one by one as their inputs come, and their outcomes."""

import time
from collections.abc import Callable, Hashable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

from malariacube.runtime.dispatch import Known, Prepared, Work
from malariacube.schemas.errors import InputError, Problem
from malariacube.tasks.job import Done, Job, execute

if TYPE_CHECKING:
    from malariacube.runtime.run import Run

_RANK = 1e12  # above any job's cost

Ending = Callable[[BaseException | None], None]
"""Told that a stage has ended, and with which error."""


class Stage:
    """Earlier stages go first, and within one the costliest jobs. Jobs that are alike run once."""

    def __init__(
        self,
        run: "Run",
        name: str,
        keys: Iterable[Hashable],
        job_of: Callable[[Any], Job | Done],
        rank: int,
        here: bool,
    ) -> None:
        self.run = run
        self.name = name
        self.job_of = job_of
        self.rank = rank
        self.here = here
        self.works = {key: Work(name, partial(self._prepare, key), partial(self._ended, key)) for key in keys}
        self.jobs: dict[str, Work] = {}
        """The work that carries out each distinct job, by its checkpoint's key."""
        self.checkpoint_keys: dict[Hashable, str] = {}
        self.began = 0.0
        self.wall_seconds = 0.0
        self._works_ended = 0
        self._jobs_ended = 0

    def outcome(self, key: Hashable) -> Done:
        outcome = self.run.dispatcher.result(self.works[key], self.run.executor)
        if not isinstance(outcome, Done):
            raise InputError(*outcome)
        return outcome

    def problems(self) -> list[Problem]:
        """Those that its jobs found with the inputs, once all have ended."""
        return [problem for outcome in self.outcomes() if not isinstance(outcome, Done) for problem in outcome]

    def outcomes(self) -> list[Any]:
        """Of its own jobs, in the order of their keys."""
        distinct = dict.fromkeys(self.checkpoint_keys[key] for key in self.works if key in self.checkpoint_keys)
        return [self.jobs[checkpoint_key].result for checkpoint_key in distinct]

    def _prepare(self, key: Hashable) -> Prepared | Work | Known:
        job = self.job_of(key)
        if isinstance(job, Done):
            return Known(job)
        checkpoint = job.checkpoint(self.run.store, self.name)
        self.checkpoint_keys[key] = checkpoint.key
        if (first := self.jobs.setdefault(checkpoint.key, self.works[key])) is not self.works[key]:
            return first
        self.run.journal.note(self.name, {checkpoint.key: job.label})
        if not self.began:
            self.began = time.perf_counter()
            self._show_end = self.run.show(self.name)
            self._tell()
        return Prepared((execute, (job, checkpoint)), job.cost - self.rank * _RANK, self.here)

    def _ended(self, key: Hashable) -> None:
        self._works_ended += 1
        self._jobs_ended += self.jobs.get(self.checkpoint_keys.get(key, "")) is self.works[key]
        if self.began:
            self.wall_seconds = time.perf_counter() - self.began
            self._tell()
            if self._works_ended == len(self.works):
                self._show_end(InputError(*problems) if (problems := self.problems()) else None)

    def _tell(self) -> None:
        self.run.tell(self.name, self._jobs_ended, self._jobs_ended + len(self.works) - self._works_ended)
