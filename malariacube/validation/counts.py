"""Validation on case counts: the real pipeline, run once for each fold without that fold's rows."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.models import random
from malariacube.models.maps.mask import is_pattern
from malariacube.planning.keys import FitKey, PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, Plans
from malariacube.report.section import Section
from malariacube.schemas.validation import ValidationSettings
from malariacube.tasks.estimate.predict import predict
from malariacube.tasks.job import Done, Job
from malariacube.validation.count_folds import CasesWithout, CountFold, count_folds
from malariacube.validation.scores import count_scores, interval, score_table
from malariacube.validation.trial import Validation

_PREDICTIONS = ["observed", "predicted", "lower", "upper", "baseline"]
COLUMNS = ["unit_id", "year", "species", "fold", *_PREDICTIONS, "level", "people"]


_FURTHER_RIVALS = {
    "baseline_of_rest": "does the same with what the known units leave of the total above them",
    "share_kept": "lets each unit keep its share of the total above it from the years beside",
}
"""Rules with no interval, which are shown where they differ from the baseline."""


class CountTrial:
    name = "validate"
    needs_maps = True

    def __init__(self, plans: Sequence[Plan], settings: ValidationSettings, without: CasesWithout) -> None:
        self.settings = settings
        self.folds = {fold.key: fold for fold in count_folds(plans, settings, without)}

    @property
    def plans(self) -> Plans:
        return {key: fold.plan for key, fold in self.folds.items()}

    def prediction(self, key: PlanKey, fits: Mapping[FitKey, Done], ensembles: Mapping[PlanKey, Done]) -> Job:
        fold = self.folds[key]
        hidden = {"units": np.unique(fold.scored["unit"]), "years": np.unique(fold.scored["year"]).tolist()}
        sources = {"region": fold.whole.region.checkpoint, "ensemble": ensembles[key].checkpoint}
        return Job(str(key), predict, sources | hidden)

    def score(self, predictions: Mapping[PlanKey, Done], fits: Mapping[FitKey, Done]) -> Validation:
        compared = [
            _compare(fold, predictions[key].checkpoint.folder.read_npy("cases.npy")) for key, fold in self.folds.items()
        ]
        tables, by_model, by_baseline = zip(*compared, strict=True)
        table = pd.concat(tables, ignore_index=True)
        draws = {"predicted": np.concatenate(by_model), "baseline": np.concatenate(by_baseline)}
        table["lower"], table["upper"] = interval(draws["predicted"], 0.95)
        table = table.fillna({"share_kept": table["baseline"]})
        rivals = [name for name in _FURTHER_RIVALS if not np.allclose(table[name], table["baseline"], rtol=1e-3)]
        rows = table[COLUMNS + rivals].sort_values(["species", "year", "level", "unit_id"], ignore_index=True)
        return Validation(self.settings, rows, score_table(table, ["baseline", *rivals], draws, count_scores))

    def describe(self, ledger: Ledger, validation: Validation) -> None:
        ledger.tables |= {"validation": validation.predictions, "validation_scores": validation.scores}
        folds = validation.predictions["fold"].nunique()
        text = (
            f"{len(validation.predictions):,} counts were hidden in {folds} folds, by the {self.settings.scheme} "
            "scheme, and predicted from the rest. The baseline spreads cases evenly over people. Lower errors are "
            "better, and each coverage should be near its level, or above it where many counts are zero."
        )
        text += "".join(
            f" The rival {name} {rule}." for name, rule in _FURTHER_RIVALS.items() if name in validation.scores
        )
        ledger.sections.append(Section("Validation", [text], [validation.drawing()], [validation.scores]))


def _compare(fold: CountFold, cases: np.ndarray) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The fold's rows, and draws of each reported count under the model and under the baseline."""
    rows = fold.scored
    plan = fold.whole
    members = cases[np.unique(rows["year"], return_inverse=True)[1], np.unique(rows["unit"], return_inverse=True)[1]]
    members = members * _reporting_factors(fold, members[:, 0])[:, None]
    units = plan.region.units.table.iloc[rows["unit"]]
    rivals = {
        "baseline": fold.baseline(rows, of_rest=False),
        "baseline_of_rest": fold.baseline(rows, of_rest=True),
        "share_kept": fold.share_kept(rows),
    }
    table = rows.rename(columns={"cases": "observed"}).assign(
        unit_id=units["unit_id"].to_numpy(),
        level=units["level"].to_numpy(),
        fold=fold.number,
        predicted=members[:, 0],
        **{name: cases * _reporting_factors(fold, np.nan_to_num(cases)) for name, cases in rivals.items()},
    )
    keys = np.array([random.key(*key) for key in table[["level", "unit_id", "year"]].itertuples(index=False)])
    chance = random.uniform(
        random.key(plan.settings.seed, "count", plan.species), np.arange(1, members.shape[1]), keys
    ).T
    return table, _counted(members[:, 1:], chance), _baseline_draws(fold, table["baseline"].to_numpy(), chance)


def _reporting_factors(fold: CountFold, central: np.ndarray) -> np.ndarray:
    """A count that gives only a pattern is predicted up to its factor: each year's hidden ones are given their sum."""
    rows = fold.scored.assign(central=central)
    tree = fold.whole.region.units.tree
    pattern = is_pattern(rows)
    sums = rows.groupby([pattern, rows["year"], tree.parent[rows["unit"]]])[["cases", "central"]].transform("sum")
    return np.where(pattern, sums["cases"] / np.maximum(sums["central"], 1e-9), 1)


def _counted(expected: np.ndarray, chance: np.ndarray) -> np.ndarray:
    from scipy.stats import poisson  # slow to import, and most runs do not validate

    return np.where(expected > 0, poisson.ppf(chance, np.clip(expected, 1e-300, 1e12)), 0)


def _baseline_draws(fold: CountFold, baseline: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """The baseline errs as it does on the training units or, with none, only as a count does."""
    if not len(fold.training):
        return _counted(baseline[:, None], chance)
    ratios = (fold.training["cases"].to_numpy() + 0.5) / (fold.baseline(fold.training, of_rest=False) + 0.5)
    spread = np.quantile(ratios, np.arange(1, chance.shape[1] + 1) / (chance.shape[1] + 1))
    return np.rint(np.maximum((baseline[:, None] + 0.5) * spread - 0.5, 0))
