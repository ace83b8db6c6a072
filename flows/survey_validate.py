"""Held-out validation on surveys: each fold is refitted in full, hyperparameters included."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

from malariacube.flows.context import Run
from malariacube.flows.plan import Plan
from malariacube.flows.routes import fit_surveys
from malariacube.flows.survey_plan import FEWEST_SURVEYS, FalciparumPlan, SurveyPlan, sites_of
from malariacube.flows.validate import Validation, add_to_release, hold_out
from malariacube.models import random
from malariacube.models.surveys.binomial import central_prevalence, mean_prevalence
from malariacube.models.surveys.sites import on_sphere
from malariacube.models.validation.folds import random_folds, spatial_folds
from malariacube.models.validation.scores import LEVELS, correlation, coverage, crps, interval
from malariacube.report.section import Picture, Section
from malariacube.report.surveys import held_out_picture
from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.surveys import Route
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.cartographic import predict
from malariacube.tasks.job import Job

COLUMNS = [
    "row", "region", "latitude", "longitude", "year", "species", "fold", "examined",
    "observed", "predicted", "lower", "upper", "baseline", "covariates_only",
]  # fmt: skip
_NEIGHBOURS = 10
_DRAWS = 1000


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


def hold_out_route(run: Run, plans: Sequence[Plan], settings: ValidationSettings) -> Validation:
    """The validation of the route that the settings name, or else of the first that the run uses."""
    found = _by_route(plans, settings)
    route, own = next(iter(found.items()))
    if len(found) > 1:
        run.findings.warn('Only case counts were held out; set `validation.route = "surveys"` for the surveys.')
    return hold_out(run, own, settings) if route == "cases" else hold_out_surveys(run, own, settings)


def validate_release(run: Run, plans: Sequence[Plan], settings: ValidationSettings) -> None:
    """Add each route's validation to the release."""
    found = _by_route(plans, settings)
    if "cases" in found:
        add_to_release(run, hold_out(run, found["cases"], settings))
    if "surveys" in found:
        own = hold_out_surveys(run, found["surveys"], settings)
        run.tables |= {"survey_validation": own.predictions, "survey_validation_scores": own.scores}
        text = (
            f"{len(own.predictions):,} surveys were hidden in {own.predictions['fold'].nunique()} folds, by the "
            f"{settings.scheme} scheme, and predicted from the rest, before any raking. The baseline is the mean of "
            f"the {_NEIGHBOURS} nearest surveys. Coverage lies above its level where many surveys find nobody positive."
        )
        run.sections.append(Section("Validation on surveys", [text], [own.picture()], [own.scores]))


def _by_route(plans: Sequence[Plan], settings: ValidationSettings) -> dict[Route, list[Plan]]:
    found: dict[Route, list[Plan]] = {
        "cases": [plan for plan in plans if plan.anyone_at_risk and not isinstance(plan, SurveyPlan)],
        "surveys": [plan for plan in plans if plan.anyone_at_risk and isinstance(plan, FalciparumPlan)],
    }
    found = {route: own for route, own in found.items() if own and settings.route in (None, route)}
    if not found:
        cause = f"nobody at risk is mapped from {settings.route or 'any data'}"
        raise InputError(Problem("setting `validation.route`", cause, "Choose a route that the run uses"))
    return found


def hold_out_surveys(run: Run, plans: Sequence[Plan], settings: ValidationSettings) -> SurveyValidation:
    folds = [fold for plan in plans if isinstance(plan, FalciparumPlan) for fold in _folds(plan, settings)]
    if not folds:
        raise InputError(Problem(f"scheme {settings.scheme}", "finds no survey to hold out", "Choose another scheme"))
    hidden = pd.concat([fold.hidden.assign(fold=fold.number) for fold in folds])
    table = hidden.rename(columns={"pr_standard": "observed"}).rename_axis("row").reset_index()
    draws = {"baseline": np.concatenate([_nearest(fold) for fold in folds])}
    table["baseline"] = draws["baseline"].mean(axis=1)

    rng = np.random.default_rng(random.key(plans[0].settings.seed, "held-out surveys"))
    examined = np.maximum(np.rint(table[["examined"]].to_numpy()), 1).astype(int)
    for name, (mean, variance) in _predict(run, folds).items():
        # The model is scored on the value that its map shows, and its rival on the mean, which has the least error.
        table[name] = (central_prevalence if name == "predicted" else mean_prevalence)(mean, variance)
        chance = expit(rng.normal(mean[:, None], np.sqrt(variance)[:, None], (len(mean), _DRAWS)))
        draws[name] = rng.binomial(examined, chance) / examined
    table["lower"], table["upper"] = interval(draws["predicted"], 0.95)
    return SurveyValidation(settings, table[COLUMNS].sort_values("row", ignore_index=True), _scores(table, draws))


def _predict(run: Run, folds: Sequence[_Fold]) -> dict[str, np.ndarray]:
    """The mean and variance of each hidden survey's logit, with the field and without it."""
    aside = replace(run, fits=[], counts=type(run.counts)(), stages={})
    whole = [replace(fold.plan.spec, sites=sites_of(fold.known)) for fold in folds]
    pairs = list(zip([*folds, *folds], whole + [replace(spec, knots=np.empty(0)) for spec in whole], strict=True))
    fits = fit_surveys(aside, [(fold.plan, f"fold {fold.number}", spec) for fold, spec in pairs])
    predicted = aside.stage("predict", [
        Job(f"{fold.plan}, fold {fold.number}", predict,
            {"spec": spec, "central": done.checkpoint, "sites": sites_of(fold.hidden)})
        for (fold, spec), done in zip(pairs, fits, strict=True)
    ])  # fmt: skip
    run.stages.update({f"validate surveys {name}": stage for name, stage in aside.stages.items()})
    stored = [done.checkpoint.folder.read_npz("logits.npz") for done in predicted]
    logits = np.hstack([[own["mean"], own["variance"]] for own in stored])
    return dict(zip(("predicted", "covariates_only"), np.hsplit(logits, 2), strict=True))


def _folds(plan: FalciparumPlan, settings: ValidationSettings) -> list[_Fold]:
    table, numbers = plan.surveys, _fold_numbers(plan, settings)
    folds = [_Fold(plan, int(n), table[numbers != n], table[numbers == n]) for n in np.unique(numbers[numbers >= 0])]
    cause, remedy = f"leaves under {FEWEST_SURVEYS} surveys to fit to", "Choose another scheme, or more folds"
    if bare := [fold for fold in folds if len(fold.known) < FEWEST_SURVEYS]:
        raise InputError(*(Problem(f"{plan}, fold {fold.number}", cause, remedy) for fold in bare))
    return folds


def _fold_numbers(plan: FalciparumPlan, settings: ValidationSettings) -> np.ndarray:
    """The fold of each survey, or -1 for one that is never hidden."""
    table = plan.surveys
    if settings.scheme == "index":
        return (table.index.to_numpy() - 2) % settings.folds  # the first survey is in the file's second row
    if settings.scheme == "random":
        chance = random.uniform(random.key(plan.settings.seed, "survey fold"), np.zeros(1), table.index.to_numpy())
        return random_folds(chance[0], settings.folds)
    if settings.scheme == "spatial":
        places, place = np.unique(table[["longitude", "latitude"]].to_numpy(), axis=0, return_inverse=True)
        return spatial_folds(places[:, 0], places[:, 1], settings.folds)[place]
    if settings.scheme == "year":
        years = np.unique(table["year"])
        spread = np.unique(years[np.linspace(len(years) - 1, 0, settings.folds).round().astype(int)])
        return pd.Index(spread if settings.year is None else [settings.year]).get_indexer(table["year"])
    raise InputError(Problem(f"scheme {settings.scheme}", "does not apply to surveys", "Choose another scheme"))


def _nearest(fold: _Fold) -> np.ndarray:
    """Hidden surveys × the prevalence of the nearest known ones, of any year."""
    known, hidden = (on_sphere(*rows[["longitude", "latitude"]].to_numpy().T) for rows in (fold.known, fold.hidden))
    return fold.known["pr_standard"].to_numpy()[KDTree(known).query(hidden, _NEIGHBOURS)[1]]


def _scores(table: pd.DataFrame, draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    observed, columns = table["observed"].to_numpy(), {}
    for title, name in (("model", "predicted"), ("baseline", "baseline"), ("covariates_only", "covariates_only")):
        error = table[name].to_numpy() - observed
        columns[title] = {
            "RMSE": np.sqrt(np.mean(error**2)),
            "MAE": np.abs(error).mean(),
            "bias": error.mean(),
            "correlation": correlation(table[name].to_numpy(), observed),
            "CRPS": crps(draws[name], observed).mean(),
        } | {f"coverage {level:.0%}": coverage(draws[name], observed, level) for level in LEVELS}
    scores = pd.DataFrame(columns).rename_axis("score").reset_index().assign(species="pf")
    return scores[["species", "score", *columns]]
