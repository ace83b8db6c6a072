"""What a feature may ask of a run: that it carry out jobs, and note what the release will say."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from malariacube.planning.ledger import Ledger
from malariacube.tasks.job import Done, Job

Key = TypeVar("Key", bound=Hashable)
Result = TypeVar("Result")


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
