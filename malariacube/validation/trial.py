"""What the validation flow asks of any kind of evidence, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans
from malariacube.report.section import Drawing, Picture
from malariacube.report.validation import validation_figure
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.job import Done, Job


@dataclass(frozen=True)
class Validation:
    """What was predicted for each held-out row, and how well."""

    settings: ValidationSettings
    predictions: pd.DataFrame
    scores: pd.DataFrame
    """With the columns `species, score, model, baseline`."""
    warnings: tuple[str, ...] = ()
    """Of the run that made it, such as rows that were left out."""

    def picture(self) -> Picture:
        return Picture.of(*self._figure())

    def drawing(self) -> Drawing:
        """The picture as the report takes it."""
        return Drawing.of(*self._figure())

    def _figure(self) -> tuple[str, Any]:
        return validation_figure(self.predictions, self.scores)


class Trial(Protocol):
    """One kind of evidence, hidden fold by fold."""

    @property
    def name(self) -> str:
        """What its stages are listed under in the manifest."""

    @property
    def needs_maps(self) -> bool:
        """Whether it predicts from raked replicates, and not from the central fits alone."""

    @property
    def plans(self) -> Plans:
        """Each fold's plan, as if its hidden rows had never been written."""

    def prediction(self, key: PlanKey, fits: Mapping[FitKey, Done], ensembles: Mapping[PlanKey, Done]) -> Job: ...

    def score(self, predictions: Mapping[PlanKey, Done], fits: Mapping[FitKey, Done]) -> Validation: ...

    def describe(self, ledger: Ledger, validation: Validation) -> None:
        """Add the tables and a section of the report."""
