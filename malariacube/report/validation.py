"""Held-out predictions as a picture."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from malariacube.report.section import new_figure
from malariacube.schemas.base import SPECIES_NAMES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"model": "#0072b2", "baseline": "#e69f00"}


def validation_figure(predictions: pd.DataFrame, scores: pd.DataFrame) -> tuple[str, "Figure"]:
    species = list(scores["species"].unique())
    figure = new_figure(12, 4 * len(species))
    for one, (scatter, errors, coverage) in zip(species, figure.subplots(len(species), 3, squeeze=False), strict=True):
        species_scores = scores[scores["species"] == one].set_index("score")[list(_COLOURS)]
        _scatter(scatter, predictions[predictions["species"] == one], SPECIES_NAMES[str(one)])
        _errors(errors, species_scores)
        _coverage(coverage, species_scores[species_scores.index.str.startswith("coverage")])
    return "Held-out counts against their predictions, the errors, and how often intervals held.", figure


def _scatter(axis: Any, rows: pd.DataFrame, title: str) -> None:
    for name, column in (("baseline", "baseline"), ("model", "predicted")):
        axis.scatter(
            rows["observed"] + 0.5, rows[column] + 0.5, 12, _COLOURS[name], alpha=0.6, linewidths=0, label=name
        )
    ends = [rows["observed"].min() + 0.5, rows["observed"].max() + 0.5]
    axis.plot(ends, ends, color="0.3", linewidth=1)
    axis.set(xscale="log", yscale="log", xlabel="Reported cases + 0.5", ylabel="Predicted cases + 0.5", title=title)
    axis.legend()


def _errors(axis: Any, scores: pd.DataFrame) -> None:
    errors = scores.loc[["CRPS", "rate MAE", "log RMSE"]]
    for shift, name in ((0.2, "model"), (-0.2, "baseline")):
        relative = errors[name] / errors["baseline"].where(errors["baseline"] > 0)
        bars = axis.barh([row + shift for row in range(len(errors))], relative.fillna(0), 0.4, color=_COLOURS[name])
        axis.bar_label(bars, [f"{value:.3g}" for value in errors[name]], padding=3)
    axis.set_yticks(range(len(errors)), errors.index)
    axis.margins(x=0.25)
    axis.set(xlabel="Error relative to the baseline's", title=f"Correlation {scores['model']['correlation']:.2f}")


def _coverage(axis: Any, scores: pd.DataFrame) -> None:
    levels = scores.index.str.extract(r"(\d+)")[0].astype(float)
    axis.plot([40, 100], [40, 100], color="0.3", linewidth=1)
    for name, colour in _COLOURS.items():
        axis.plot(levels, 100 * scores[name], "o-", color=colour)
    axis.set(xlabel="Interval's level (%)", ylabel="Counts inside it (%)", title="Coverage")
