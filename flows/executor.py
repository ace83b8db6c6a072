"""Where a stage's work runs: on Dask workers, or in this process."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from malariacube.schemas.errors import RunError
from malariacube.tasks import call_pickled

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

        # Calls travel as bytes, so that the scheduler neither walks their arguments nor imports the models.
        futures = {
            self.client.submit(
                call_pickled, pickle.dumps(call), key=f"{stage}-{uuid4().hex}", priority=-position
            ): position
            for position, call in enumerate(calls)
        }
        try:
            for future in as_completed(futures, loop=self.client.loop):
                yield futures[future], future.result()
        except KilledWorker as error:
            raise RunError(f"A job of stage {stage} killed several workers; they may need more memory.") from error
        finally:
            self.client.cancel(list(futures))
