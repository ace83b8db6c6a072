"""Where a stage's work runs: on Dask workers, or in this process."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.store.folder import Folder
from malariacube.tasks import call_pickled, sees

if TYPE_CHECKING:
    from distributed import Client

Call = tuple[Callable[..., Any], tuple[Any, ...]]


class Executor(Protocol):
    @property
    def shares_disk(self) -> bool:
        """Whether the work can read this machine's files."""

    def results(self, stage: str, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        """Each call's position and result, as it ends. Earlier calls start first."""


class Inline:
    shares_disk = True

    def results(self, stage: str, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        return ((position, function(*arguments)) for position, (function, arguments) in enumerate(calls))


@dataclass(frozen=True)
class OnDask:
    """Plain futures: a Prefect task for each job would cost some fifty times as much."""

    client: "Client"
    shares_disk: bool

    def results(self, stage: str, calls: Sequence[Call]) -> Iterator[tuple[int, Any]]:
        from uuid import uuid4

        from distributed import KilledWorker, as_completed
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        futures = {}
        try:
            for position, call in enumerate(calls):
                # Calls travel as bytes, so that the scheduler neither walks their arguments nor imports the models.
                key = f"{stage}-{uuid4().hex}"
                futures[self.client.submit(call_pickled, pickle.dumps(call), key=key, priority=-position)] = position
            for future in as_completed(futures, loop=self.client.loop):
                yield futures[future], future.result()
        except KilledWorker as error:
            remedy = "They may need more memory: see `cluster.worker_memory`"
            raise RunError(f"A job of stage {stage} killed several workers. {remedy}.") from error
        except (CancelledError, ClosedClientError, CommClosedError) as error:
            raise RunError(f"The Dask scheduler was lost in stage {stage}. The same command resumes.") from error
        finally:
            if self.client.status == "running":
                with suppress(OSError):
                    self.client.cancel(list(futures))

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
