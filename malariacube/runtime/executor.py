"""Where work runs: on Dask workers, or in this process."""

import heapq
import pickle
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, Protocol
from uuid import uuid4

from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.store.folder import Folder
from malariacube.tasks import call_pickled, sees

if TYPE_CHECKING:
    from distributed import Client, Future

Call = tuple[Callable[..., Any], tuple[Any, ...]]


class Executor(Protocol):
    @property
    def shares_disk(self) -> bool:
        """Whether the work can read this machine's files."""

    def submit(self, ticket: int, stage: str, call: Call, priority: float) -> None:
        """Calls of a higher priority start first."""

    def finished(self) -> list[tuple[int, Any]]:
        """The tickets and results of one or more calls, once they have ended."""

    def cancel(self) -> None:
        """Forget every call that has not ended."""


class Inline:
    """Makes a call only while it is waited for."""

    shares_disk = True

    def __init__(self) -> None:
        self._queue: list[tuple[float, int, Call]] = []

    def submit(self, ticket: int, stage: str, call: Call, priority: float) -> None:
        heapq.heappush(self._queue, (-priority, ticket, call))

    def finished(self) -> list[tuple[int, Any]]:
        _, ticket, (function, arguments) = heapq.heappop(self._queue)
        return [(ticket, function(*arguments))]

    def cancel(self) -> None:
        self._queue.clear()


class OnDask:
    """Plain futures: a Prefect task for each job would cost some fifty times as much."""

    def __init__(self, client: "Client", shares_disk: bool) -> None:
        from distributed import as_completed

        self.client = client
        self.shares_disk = shares_disk
        self._under_way: dict[Future, tuple[int, str]] = {}
        self._ending = as_completed(loop=client.loop, with_results=True, raise_errors=False)

    def submit(self, ticket: int, stage: str, call: Call, priority: float) -> None:
        # Calls travel as bytes, so that the scheduler neither walks their arguments nor imports the models.
        with _in_words(stage):
            key = f"{stage}-{uuid4().hex}"
            future = self.client.submit(call_pickled, pickle.dumps(call), key=key, priority=priority)
        self._under_way[future] = ticket, stage
        self._ending.add(future)

    def finished(self) -> list[tuple[int, Any]]:
        results = []
        for future, result in self._ending.next_batch():
            ticket, stage = self._under_way.pop(future)
            with _in_words(stage):
                results.append((ticket, result if future.status == "finished" else future.result()))
        return results

    def cancel(self) -> None:
        self._ending.clear()
        if self._under_way and self.client.status == "running":
            with suppress(OSError):
                self.client.cancel(list(self._under_way))
        self._under_way.clear()

    def require_sight_of(self, store: Folder, name: str) -> None:
        """Stop now if a worker cannot reach the store, in which the file `name` lies."""
        answers = self.client.run(sees, store.url, name, on_error="return")
        if not answers:  # an adaptive cluster has retired its workers, and starts another only for a task
            probe = self.client.submit(sees, store.url, name, pure=False)
            answers = {"of the cluster": probe.exception() or probe.result()}
        for worker, answer in answers.items():
            if answer is False:
                remedy = "Mount the folder at the same path on every worker, or use a store on S3"
                if not store.is_local:
                    remedy = "Give the workers the same AWS_ENDPOINT_URL as this program"
                raise InputError(Problem(f"worker {worker}", f"cannot see the store at {store.url}", remedy))
            if isinstance(answer, RunError | ImportError):
                raise RunError(f"On worker {worker}: {answer}")


@contextmanager
def _in_words(stage: str) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        remedy = "They may need more memory: see `cluster.worker_memory`"
        raise RunError(f"A job of stage {stage} killed several workers. {remedy}.") from error
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise RunError(f"The Dask scheduler was lost in stage {stage}. The same command resumes.") from error
