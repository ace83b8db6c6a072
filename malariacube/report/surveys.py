"""Drawings of surveys, and of how well they are predicted."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from malariacube.report.section import Drawing, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"model": "#0072b2", "covariates_only": "#009e73", "baseline": "#e69f00", "other_survey": "#cc79a7"}
_TITLES = {
    "model": "model",
    "covariates_only": "covariates only",
    "baseline": "baseline",
    "other_survey": "other survey",
}
_STANDARD = "Prevalence at ages 2–10"


def surveys_picture(surveys: pd.DataFrame) -> Drawing:
    figure = new_figure(11, 5)
    where, when = figure.subplots(1, 2)
    rows = surveys.sort_values("year")
    dots = where.scatter(rows["longitude"], rows["latitude"], 12, rows["pr_standard"], vmin=0, linewidths=0)
    where.set(xlabel="Longitude", ylabel="Latitude", aspect=1 / np.cos(np.radians(rows["latitude"].mean())))
    figure.colorbar(dots, label=_STANDARD)
    when.scatter(rows["year"], rows["pr_standard"], 12, _COLOURS["model"], alpha=0.3, linewidths=0)
    when.set(xlabel="Year", ylabel=_STANDARD)
    when.locator_params("x", integer=True)
    return Drawing.of("The fitted surveys by place, with the latest on top, and by year.", figure)


def mapped_picture(surveys: pd.DataFrame, national: pd.DataFrame) -> Drawing:
    """Both have `found` and `mapped`. `surveys` has points and areas, and `national` the means of each year's areas."""
    panels = {
        "Whole surveys": national,
        "Areas": surveys[surveys["kind"] == "area"],
        "Points": surveys[surveys["kind"] == "point"],
    }
    panels = {title: rows for title, rows in panels.items() if len(rows)}
    figure = new_figure(4.2 * len(panels), 4.6)
    for axis, (title, rows) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        top = 1.05 * max(rows["found"].max(), rows["mapped"].max(), 0.01)
        axis.plot([0, top], [0, top], color="0.3", linewidth=1)
        opacity = float(np.clip(10 / len(rows) ** 0.5, 0.2, 0.9))
        axis.scatter(rows["found"], rows["mapped"], 16, _COLOURS["model"], alpha=opacity, linewidths=0)
        axis.set(xlabel="Prevalence found", ylabel="Prevalence mapped", title=f"{title} ({len(rows):,})", aspect=1)
    return Drawing.of("The mapped prevalence against what the surveys found. On the line they agree.", figure)


def held_out_figure(predictions: pd.DataFrame, scores: pd.DataFrame) -> tuple[str, "Figure"]:
    figure = new_figure(12, 4)
    scatter, errors, coverage = figure.subplots(1, 3)
    scatter.scatter(predictions["predicted"], predictions["observed"], 10, _COLOURS["model"], alpha=0.4, linewidths=0)
    scatter.plot([0, 1], [0, 1], color="0.3", linewidth=1)
    scatter.set(xlabel="Predicted", ylabel="Observed", title="Standardised prevalence")

    scores = scores.drop(columns="species").groupby("score", sort=False).mean()
    colours = {name: colour for name, colour in _COLOURS.items() if name in scores}
    rmse = scores.loc["RMSE", list(colours)]
    errors.bar_label(errors.bar([_TITLES[name] for name in colours], rmse, color=list(colours.values())), fmt="%.3f")
    errors.set(title="Root mean squared error")

    coverages = scores[scores.index.str.startswith("coverage")]
    coverage.plot([40, 100], [40, 100], color="0.3", linewidth=1)
    for name, colour in colours.items():
        levels = coverages.index.str.extract(r"(\d+)")[0].astype(float)
        coverage.plot(levels, 100 * coverages[name], "o-", color=colour, label=_TITLES[name])
    coverage.set(xlabel="Interval's level (%)", ylabel="Surveys inside it (%)", title="Coverage")
    coverage.legend()
    return "Held-out surveys against their predictions, the errors, and how often intervals held.", figure
