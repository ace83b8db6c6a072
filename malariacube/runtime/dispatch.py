"""Hand each piece of work to the executor as soon as the results that it needs are there.

Work is declared with a function that prepares its call. If that asks for a result that does not exist yet, it is set
aside and tried again once the result does. So nobody lists what waits for what, and no such list can be wrong.
All of this happens in the flow's own thread, whenever the flow waits.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from malariacube.runtime.executor import Call, Executor
from malariacube.schemas.manifest import FLOW, StepRecord
from malariacube.tasks import timed


class Prepared(NamedTuple):
    call: Call
    priority: float
    is_here: bool = False
    """Whether the flow makes the call itself."""


class Known(NamedTuple):
    result: Any


@dataclass(eq=False)
class Work:
    stage: str
    prepare: Callable[[], "Prepared | Work | Known"]
    """Gives the call to make, other work whose result serves, or the result itself."""
    on_end: Callable[[], None] = lambda: None
    has_ended: bool = False
    result: Any = None
    step: int = -1
    """Its position among the run's steps."""


class _NotYetError(Exception):
    def __init__(self, needed: Work) -> None:
        self.needed = needed


@dataclass
class Dispatcher:
    steps: list[StepRecord] = field(default_factory=lambda: [StepRecord(stage=FLOW)])
    """All the work so far, and the stretches of the flow between its waits."""
    _to_prepare: list[Work] = field(default_factory=list)
    _waiting_for: dict[Work, list[Work]] = field(default_factory=lambda: defaultdict(list))
    _submitted: dict[int, Work] = field(default_factory=dict)
    _preparing: Work | None = None
    _stretch: int = 0
    _stretch_began: float = field(default_factory=time.perf_counter)

    def declare(self, works: Iterable[Work], executor: Executor) -> None:
        for work in works:
            work.step = len(self.steps)
            self.steps.append(StepRecord(stage=work.stage, after=[self._stretch]))
            self._to_prepare.append(work)
        self._end_stretch([])
        self._hand_out(executor)
        self._stretch_began = time.perf_counter()

    def result(self, work: Work, executor: Executor) -> Any:
        """The flow waits for it. Work that is being prepared is set aside instead."""
        if self._preparing:
            self._needs(work)
        elif not work.has_ended:
            self.wait([work], executor)
        elif work.step not in self.steps[self._stretch].after:
            self.steps[self._stretch].after.append(work.step)
        return work.result

    def _needs(self, needed: Work) -> None:
        assert self._preparing is not None
        if not needed.has_ended:
            raise _NotYetError(needed)
        if needed.step not in (after := self.steps[self._preparing.step].after):
            after.append(needed.step)

    def wait(self, works: Iterable[Work], executor: Executor) -> None:
        """Keep all work going until these have ended."""
        works = list(works)
        self._end_stretch([work.step for work in works])
        try:
            for work in works:
                while not work.has_ended:
                    self._collect(executor)
        except BaseException:
            executor.cancel()
            self._submitted.clear()
            raise
        self._stretch_began = time.perf_counter()

    def _collect(self, executor: Executor) -> None:
        if not self._submitted:
            raise RuntimeError("The work that is waited for was given up after an earlier error.")
        for ticket, (result, seconds) in executor.finished():
            self.steps[ticket].seconds = round(seconds, 3)
            self._end(self._submitted.pop(ticket), result)
        self._hand_out(executor)

    def _hand_out(self, executor: Executor) -> None:
        while self._to_prepare:
            works, self._to_prepare = self._to_prepare, []
            ready = [(work, prepared) for work in works if (prepared := self._prepare(work))]
            for work, prepared in sorted(ready, key=lambda pair: -pair[1].priority):
                began = time.perf_counter()
                if prepared.is_here:
                    self._end(work, timed(*prepared.call)[0])
                else:
                    self._submitted[work.step] = work
                    self.steps[work.step].priority = prepared.priority
                    executor.submit(work.step, work.stage, (timed, prepared.call), prepared.priority)
                self._charge(work, began)

    def _prepare(self, work: Work) -> Prepared | None:
        began = time.perf_counter()
        self._preparing = work
        try:
            prepared = work.prepare()
            if isinstance(prepared, Prepared):
                return prepared
            if isinstance(prepared, Work):
                self._needs(prepared)
        except _NotYetError as error:
            self._waiting_for[error.needed].append(work)
            return None
        finally:
            self._preparing = None
            self._charge(work, began)
        self._end(work, prepared.result)
        return None

    def _end(self, work: Work, result: Any) -> None:
        work.result = result
        work.has_ended = True
        work.on_end()
        self._to_prepare += self._waiting_for.pop(work, [])

    def _charge(self, work: Work, began: float) -> None:
        step = self.steps[work.step]
        step.flow_seconds = round(step.flow_seconds + time.perf_counter() - began, 4)

    def _end_stretch(self, awaited: list[int]) -> None:
        """The next stretch of the flow follows this one, and the steps that are awaited."""
        self.steps[self._stretch].flow_seconds = round(time.perf_counter() - self._stretch_began, 4)
        self.steps.append(StepRecord(stage=FLOW, after=[*awaited, self._stretch]))
        self._stretch = len(self.steps) - 1
