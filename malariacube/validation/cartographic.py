"""Held-out validation on surveys: each fold is refitted in full, hyperparameters included."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

from malariacube.models import random
from malariacube.models.surveys.binomial import central_prevalence, mean_prevalence
from malariacube.models.surveys.sites import on_sphere
from malariacube.planning.cartographic_plan import FEWEST_SURVEYS, FalciparumPlan, sites_of
from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.report.section import Picture, Section
from malariacube.report.surveys import held_out_picture
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.estimate.cartographic import predict
from malariacube.tasks.job import Done, Job
from malariacube.validation.folds import last_years, random_folds, spatial_folds
from malariacube.validation.scores import LEVELS, correlation, coverage, crps, interval
from malariacube.validation.trial import Validation

_PLACE = ["row", "region", "latitude", "longitude", "year", "species", "fold", "examined"]
COLUMNS = [*_PLACE, "observed", "predicted", "lower", "upper", "baseline", "covariates_only"]
_NEIGHBOURS = 10
DRAWS = 1000
_MODELS = ("predicted", "covariates_only")


@dataclass(frozen=True)
class SurveyValidation(Validation):
    """Of standardised prevalence. The baseline is the mean of the 10 nearest surveys."""

    def picture(self) -> Picture:
        return held_out_picture(self.predictions, self.scores)


@dataclass(frozen=True)
class _Fold:
    plan: FalciparumPlan
    number: int
    known: pd.DataFrame
    hidden: pd.DataFrame

    def key(self, model: str) -> PlanKey:
        return self.plan.key._replace(fold=f"fold {self.number}, {model}")


class SurveyTrial:
    """Each fold is fitted twice: with the field, and with the covariates alone."""

    name = "validate surveys"
    needs_maps = False

    def __init__(self, plans: Sequence[FalciparumPlan], settings: ValidationSettings) -> None:
        self.settings = settings
        self.folds = [fold for plan in plans for fold in _folds(plan, settings)]
        if not self.folds:
            raise InputError(
                Problem(f"scheme {settings.scheme}", "finds no survey to hold out", "Choose another scheme")
            )
        self.plans: dict[PlanKey, FalciparumPlan] = {}
        self.hidden: dict[PlanKey, pd.DataFrame] = {}
        for fold in self.folds:
            for model, knots in zip(_MODELS, (fold.plan.spec.knots, np.empty(0)), strict=True):
                self.plans[fold.key(model)] = replace(fold.plan, surveys=fold.known, knots=knots)
                self.hidden[fold.key(model)] = fold.hidden

    def prediction(self, key: PlanKey, fits: Mapping[FitKey, Done], ensembles: Mapping[PlanKey, Done]) -> Job:
        central = fits[FitKey(key, None)].checkpoint
        sites = sites_of(self.hidden[key])
        return Job(str(key), predict, {"spec": self.plans[key].spec, "central": central, "sites": sites})

    def score(self, predictions: Mapping[PlanKey, Done]) -> SurveyValidation:
        hidden = pd.concat([fold.hidden.assign(fold=fold.number) for fold in self.folds])
        table = hidden.rename(columns={"pr_standard": "observed"}).rename_axis("row").reset_index()
        draws = {"baseline": np.concatenate([nearest(fold.known, fold.hidden) for fold in self.folds])}
        table["baseline"] = draws["baseline"].mean(axis=1)
        rng = np.random.default_rng(random.key(self.folds[0].plan.settings.seed, "held-out surveys"))
        examined = np.maximum(np.rint(table[["examined"]].to_numpy()), 1).astype(int)
        for model in _MODELS:
            logits = [predictions[fold.key(model)].checkpoint.folder.read_npz("logits.npz") for fold in self.folds]
            mean, variance = np.hstack([[stored["mean"], stored["variance"]] for stored in logits])
            # The model is scored on the value that its map shows, and its rival on the mean, which has the least error.
            table[model] = (central_prevalence if model == "predicted" else mean_prevalence)(mean, variance)
            chance = expit(rng.normal(mean[:, None], np.sqrt(variance)[:, None], (len(mean), DRAWS)))
            draws[model] = rng.binomial(examined, chance) / examined
        table["lower"], table["upper"] = interval(draws["predicted"], 0.95)
        rows = table[COLUMNS].sort_values("row", ignore_index=True)
        return SurveyValidation(self.settings, rows, survey_scores(table, draws))

    def describe(self, ledger: Ledger, validation: Validation) -> None:
        rows = validation.predictions
        ledger.tables |= {"survey_validation": rows, "survey_validation_scores": validation.scores}
        text = (
            f"{len(rows):,} surveys were hidden in {rows['fold'].nunique()} folds, by the {self.settings.scheme} "
            "scheme, and predicted from the rest, before any raking. The baseline is the mean of "
            f"the {_NEIGHBOURS} nearest surveys. Coverage lies above its level where many surveys find nobody positive."
        )
        ledger.sections.append(Section("Validation on surveys", [text], [validation.picture()], [validation.scores]))


def _folds(plan: FalciparumPlan, settings: ValidationSettings) -> list[_Fold]:
    table = plan.surveys
    numbers = fold_numbers(plan.surveys, settings, plan.settings.seed)
    folds = [_Fold(plan, int(n), table[numbers != n], table[numbers == n]) for n in np.unique(numbers[numbers >= 0])]
    cause = f"leaves under {FEWEST_SURVEYS} surveys to fit to"
    remedy = "Choose another scheme, or more folds"
    if bare := [fold for fold in folds if len(fold.known) < FEWEST_SURVEYS]:
        raise InputError(*(Problem(f"{plan}, fold {fold.number}", cause, remedy) for fold in bare))
    return folds


def fold_numbers(table: pd.DataFrame, settings: ValidationSettings, seed: int) -> np.ndarray:
    """The fold of each survey, or -1 for one that is never hidden."""
    if settings.scheme == "index":
        return (table.index.to_numpy() - 2) % settings.folds  # the first survey is in the file's second row
    if settings.scheme in ("random", "gaps"):
        chance = random.uniform(random.key(seed, "survey fold"), np.zeros(1), table.index.to_numpy())
        return random_folds(chance[0], settings.folds)
    if settings.scheme == "spatial":
        places, place = np.unique(table[["longitude", "latitude"]].to_numpy(), axis=0, return_inverse=True)
        return spatial_folds(places[:, 0], places[:, 1], settings.folds)[place]
    if settings.scheme == "year":
        years = np.unique(table["year"])
        spread = np.unique(years[np.linspace(len(years) - 1, 0, settings.folds).round().astype(int)])
        return pd.Index(spread if settings.year is None else [settings.year]).get_indexer(table["year"])
    if settings.scheme == "forecast":
        return np.where(table["year"].isin(last_years(table["year"].to_numpy(), settings.horizon)), 0, -1)
    raise InputError(Problem(f"scheme {settings.scheme}", "does not apply to surveys", "Choose another scheme"))


def nearest(known: pd.DataFrame, hidden: pd.DataFrame) -> np.ndarray:
    """Hidden surveys × the prevalence of the nearest known ones, of any year. Fewer than ten are repeated."""
    sources, targets = (on_sphere(*rows[["longitude", "latitude"]].to_numpy().T) for rows in (known, hidden))
    ranks = np.resize(np.arange(min(_NEIGHBOURS, len(known))), _NEIGHBOURS) + 1
    return known["pr_standard"].to_numpy()[KDTree(sources).query(targets, ranks)[1]]


def survey_scores(table: pd.DataFrame, draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """For each species, and each prediction that has draws."""
    frames = []
    for species, rows in table.groupby("species"):
        observed = rows["observed"].to_numpy()
        columns = {}
        for name in (name for name in ("predicted", "baseline", "covariates_only") if name in draws):
            error = rows[name].to_numpy() - observed
            drawn = draws[name][rows.index]
            columns["model" if name == "predicted" else name] = {
                "RMSE": np.sqrt(np.mean(error**2)),
                "MAE": np.abs(error).mean(),
                "bias": error.mean(),
                "correlation": correlation(rows[name].to_numpy(), observed),
                "CRPS": crps(drawn, observed).mean(),
            } | {f"coverage {level:.0%}": coverage(drawn, observed, level) for level in LEVELS}
        scores = pd.DataFrame(columns).rename_axis("score").reset_index().assign(species=species)
        frames.append(scores[["species", "score", *columns]])
    return pd.concat(frames, ignore_index=True)
