"""What a feature may ask of a run: that it carry out jobs, and note what the release will say."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from malariacube.planning.ledger import Ledger
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.job import Done, Job

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")


class Lazy(Mapping[Key, Result]):
    """Its keys are known. Asking for a value waits for just the jobs that make it."""

    def __init__(self, keys: Iterable[Key], value_of: Callable[[Key], Result]) -> None:
        self._keys = dict.fromkeys(keys)
        self._value_of = value_of

    def __getitem__(self, key: Key) -> Result:
        if key not in self._keys:
            raise KeyError(key)
        return self._value_of(key)

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[Key]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


def checkpoints_of(outcomes: Mapping[Key, Done]) -> Mapping[Key, Checkpoint]:
    return Lazy(outcomes, lambda key: outcomes[key].checkpoint)


@dataclass(kw_only=True)
class Runner(Ledger, ABC):
    models: list[tuple[str, Done]] = field(default_factory=list)
    """Checkpoints that are copied into the release's `model/`, each to the folder of the region named."""

    @abstractmethod
    def stage(self, name: str, jobs: Mapping[Key, Job[Result]], *, here: bool = False) -> dict[Key, Done[Result]]:
        """Finish or reuse every job, and return each under its key. `here` keeps them off the cluster."""

    def single(self, name: str, job: Job[Result]) -> Done[Result]:
        """A stage of one job."""
        return self.stage(name, {name: job})[name]
