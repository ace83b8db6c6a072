"""What every validation on surveys shares: the hidden rows, draws of what a survey would find, and the result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from malariacube.models import random
from malariacube.report.surveys import held_out_figure
from malariacube.schemas.validation import ValidationSettings
from malariacube.validation.folds import WHOLE_SURVEYS
from malariacube.validation.scores import interval, prevalence_scores, score_table, whole_survey_scores
from malariacube.validation.survey_folds import SurveyFold
from malariacube.validation.trial import Validation

DRAWS = 1000


@dataclass(frozen=True)
class SurveyValidation(Validation):
    """Of standardised prevalence."""

    def _figure(self) -> tuple[str, Any]:
        return held_out_figure(self.predictions, self.scores)


class HiddenSurveys:
    """The hidden rows of all folds, in their order, and each prediction of them."""

    def __init__(self, folds: Iterable[SurveyFold], seed: int) -> None:
        hidden = pd.concat([fold.hidden for fold in folds])
        self.table = hidden.rename(columns={"pr_standard": "observed"}).rename_axis("row").reset_index()
        self.draws: dict[str, np.ndarray] = {}
        self._generator = np.random.default_rng(random.key(seed, "held-out surveys"))

    def add_model(self, name: str, prevalence: np.ndarray, logits: np.ndarray, variance: np.ndarray) -> None:
        """The draws go through rows × members of `logits` in turn, adding that `variance` and sampling error."""
        examined = np.maximum(np.rint(self.table[["examined"]].to_numpy()), 1).astype(int)
        chance = expit(self._generator.normal(logits[:, np.arange(DRAWS) % logits.shape[1]], variance[:, None] ** 0.5))
        self.table[name] = prevalence
        self.draws[name] = self._generator.binomial(examined, chance) / examined

    def add_rival(self, name: str, draws: np.ndarray) -> None:
        self.table[name] = draws.mean(axis=1)
        self.draws[name] = draws

    def validation(self, settings: ValidationSettings, place: Sequence[str], rivals: Sequence[str]) -> SurveyValidation:
        """`place` names the columns that say where a row lies."""
        lower, upper = interval(self.draws["predicted"], 0.95)
        about = ["row", "region", *place, "year", "species", "fold", "examined"]
        rows = self.table.assign(lower=lower, upper=upper)[[*about, "observed", "predicted", "lower", "upper", *rivals]]
        scorer = whole_survey_scores if settings.scheme in WHOLE_SURVEYS else prevalence_scores
        scores = score_table(self.table, rivals, self.draws, scorer)
        return SurveyValidation(settings, rows.sort_values("row", ignore_index=True), scores)
