"""Held-out validation: the real pipeline, run once for each fold without that fold's rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.stats import poisson

from malariacube.flows.context import Run
from malariacube.flows.estimate import estimate
from malariacube.flows.holdout import Fold, make_folds
from malariacube.flows.plan import Plan
from malariacube.models import random
from malariacube.models.validation.scores import count_scores, interval
from malariacube.report.section import Picture, Section
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.job import Job
from malariacube.tasks.predict import predict

COLUMNS = [
    "unit_id",
    "year",
    "species",
    "fold",
    "observed",
    "predicted",
    "lower",
    "upper",
    "baseline",
    "level",
    "people",
]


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
        from malariacube.report.validation import validation_picture

        return validation_picture(self.predictions, self.scores)


def hold_out(run: Run, plans: Sequence[Plan], settings: ValidationSettings) -> Validation:
    """The folds' fits and tallies stay out of the run's own."""
    folds = make_folds([plan for plan in plans if plan.anyone_at_risk], settings)
    aside = replace(run, fits=[], counts=type(run.counts)(), stages={})
    jobs = []
    for fold, ensemble in zip(folds, estimate(aside, [fold.plan for fold in folds]), strict=True):
        assert ensemble is not None
        wanted = {"units": np.unique(fold.scored["unit"]), "years": np.unique(fold.scored["year"]).tolist()}
        sources = {"region": fold.whole.region.checkpoint, "ensemble": ensemble.checkpoint}
        jobs.append(Job(f"{fold.whole}, fold {fold.number}", predict, sources | wanted))
    predicted = aside.stage("predict", jobs)
    run.stages.update({f"validate {name}": stage for name, stage in aside.stages.items()})

    parts = [
        _compare(fold, done.checkpoint.folder.read_npy("cases.npy"))
        for fold, done in zip(folds, predicted, strict=True)
    ]
    table = pd.concat([part[0] for part in parts], ignore_index=True)
    draws = {
        "predicted": np.concatenate([part[1] for part in parts]),
        "baseline": np.concatenate([part[2] for part in parts]),
    }
    table["lower"], table["upper"] = interval(draws["predicted"], 0.95)
    predictions = table[COLUMNS].sort_values(["species", "year", "level", "unit_id"], ignore_index=True)
    return Validation(settings, predictions, _scores(table, draws))


def _compare(fold: Fold, cases: np.ndarray) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The fold's rows, and draws of each reported count under the model and under the baseline."""
    rows, plan = fold.scored, fold.whole
    members = cases[np.unique(rows["year"], return_inverse=True)[1], np.unique(rows["unit"], return_inverse=True)[1]]
    units = plan.region.units.table.iloc[rows["unit"]]
    table = rows.rename(columns={"cases": "observed"}).assign(
        unit_id=units["unit_id"].to_numpy(),
        level=units["level"].to_numpy(),
        fold=fold.number,
        predicted=members[:, 0],
        baseline=fold.baseline(rows),
    )
    keys = np.array([random.key(*key) for key in table[["level", "unit_id", "year"]].itertuples(index=False)])
    chance = random.uniform(
        random.key(plan.settings.seed, "count", plan.species), np.arange(1, members.shape[1]), keys
    ).T
    return table, _counted(members[:, 1:], chance), _baseline_draws(fold, table["baseline"].to_numpy(), chance)


def _counted(expected: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return np.where(expected > 0, poisson.ppf(chance, np.clip(expected, 1e-300, 1e12)), 0)


def _baseline_draws(fold: Fold, baseline: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The baseline errs as it does on the training units or, with none, only as a count does."""
    if not len(fold.training):
        return _counted(baseline[:, None], chance)
    ratios = (fold.training["cases"].to_numpy() + 0.5) / (fold.baseline(fold.training) + 0.5)
    spread = np.quantile(ratios, np.arange(1, chance.shape[1] + 1) / (chance.shape[1] + 1))
    return np.rint(np.maximum((baseline[:, None] + 0.5) * spread - 0.5, 0))


def _scores(table: pd.DataFrame, draws: Mapping[str, np.ndarray]) -> pd.DataFrame:
    frames = []
    for species, rows in table.groupby("species"):
        truth = rows["observed"].to_numpy(), rows["people"].to_numpy()
        both = {
            title: count_scores(rows[column].to_numpy(), draws[column][rows.index], *truth)
            for title, column in (("model", "predicted"), ("baseline", "baseline"))
        }
        frames.append(pd.DataFrame(both).rename_axis("score").reset_index().assign(species=species))
    return pd.concat(frames, ignore_index=True)[["species", "score", "model", "baseline"]]


def add_to_release(run: Run, validation: Validation) -> None:
    run.tables |= {"validation": validation.predictions, "validation_scores": validation.scores}
    folds = validation.predictions["fold"].nunique()
    text = (
        f"{len(validation.predictions):,} counts were hidden in {folds} folds, by the {validation.settings.scheme} "
        "scheme, and predicted from the rest. The baseline spreads cases evenly over people. Lower errors are better, "
        "and each coverage should be near its level, or above it where many counts are zero."
    )
    run.sections.append(Section("Validation", [text], [validation.picture()], [validation.scores]))
