"""The report of a simulation."""

import math
from collections.abc import Iterator, Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from malariacube.features.transmission.metcap.backtest import FEWEST_YEARS
from malariacube.report.page import page_html
from malariacube.report.section import Picture, Section
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.scenario import ALL_PATCHES, BASELINE, ScenarioSettings

CAVEAT = (
    "These projections rest on the model's assumptions. They are not measurements, nor forecasts of what will happen."
)
_COLOURS = ("#444444", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MOST_PANELS = 12


def simulation_html(
    settings: ScenarioSettings,
    tables: Mapping[str, pd.DataFrame],
    compared: Sequence[int],
    runs: int,
    warnings: Sequence[str],
) -> str:
    cases = tables["results"].query("metric == 'cases'")
    outcomes = outcome_table(tables, settings.years[1])
    together = outcomes.index == ALL_PATCHES
    period = f"{compared[0]}–{compared[-1]}"
    sections = [
        Section("How to read this", list(_reading(settings, runs, calibrated="fit" in tables))),
        *([Section("Warnings", warnings)] if warnings else []),
        Section(
            "All patches together",
            [f"Totals are for {period}. {_threshold(settings)}"],
            [_overview(tables["results"])],
            [outcomes[together].drop(columns="patch")],
        ),
        Section(
            "Each patch",
            [f"Totals are for {period}."],
            [
                _by_patch(rows, str(species))
                for species, rows in cases[cases["patch"] != ALL_PATCHES].groupby("species")
            ],
            [outcomes[~together]],
        ),
        *([_backtest(tables, settings)] if "fit" in tables else []),
        *([_calibration(tables["fit"], tables["skill"], settings.transmission_drifts)] if "fit" in tables else []),
        Section("Interventions", ["Each scenario acts on top of the baseline."], tables=[_interventions(settings)]),
    ]
    subtitle = f"METCAP transmission model, {settings.years[0]}–{settings.years[1]}, {settings.preset} preset"
    return page_html(settings.name, subtitle, sections)


def outcome_table(tables: Mapping[str, pd.DataFrame], last_year: int) -> pd.DataFrame:
    """Totals and the year of elimination as text, indexed by patch."""

    def year(value: object) -> str:
        return f"after {last_year}" if pd.isna(value) else str(value)

    totals = tables["totals"].set_index(["scenario", "patch", "species", "metric"]).to_dict("index")
    rows = []
    for row in tables["elimination"].itertuples():
        cells = {"patch": row.name, "scenario": row.scenario, "species": row.species}
        for metric in ("cases", "cases_averted", "deaths", "deaths_averted"):
            text = "{value:z,.0f} ({lower:z,.0f} to {upper:z,.0f})".format(
                **totals[row.scenario, row.patch, row.species, metric]
            )
            cells[metric.replace("_", " ")] = "" if row.scenario == BASELINE and "averted" in metric else text
        share = totals[row.scenario, row.patch, row.species, "share_averted"]
        shown = "{value:z.0%} ({lower:z.0%} to {upper:z.0%})".format(**share)
        cells["share of cases averted"] = "" if row.scenario == BASELINE else shown
        when = f"{year(row.value)} ({year(row.lower)} to {year(row.upper)})"
        rows.append(cells | {"elimination": when if row.share_of_runs else f"not by {last_year}"})
    return pd.DataFrame(rows, tables["elimination"]["patch"].rename(None))


def _reading(settings: ScenarioSettings, runs: int, calibrated: bool) -> Iterator[str]:
    yield CAVEAT
    yield (
        "The model mixes everyone in a patch evenly, keeps its people constant, and knows no ages, no resistance and "
        "no chance. Where malaria is rare or sits in a few places, a small change then tips a whole patch, so the "
        "model tends to overstate what an intervention does. Trust the order of the scenarios before their figures."
    )
    if settings.deaths_are_scaled:
        yield (
            "The baseline's deaths per case are the release's where it has deaths, and otherwise an assumption: "
            "fatality.csv gives each. The model says how a scenario changes them. Severe cases follow from the "
            "parameters alone."
        )
    else:
        yield "Deaths and severe cases follow from the parameters alone. They are not fitted to any count of deaths."
    if runs == 1:
        yield "There is one run, so the intervals have no width and say nothing of uncertainty."
        return
    spread = (
        "each fitted to past cases under its own draw of the parameters, with its own future of unrecorded changes"
        if calibrated
        else "each with its own draw of the parameters and the same starting incidence"
    )
    yield (
        f"Figures are the median and the 95% interval of {runs} runs, {spread}. The intervals leave out error in the "
        "model's structure. Medians need not add up: where patches are uncertain, that of their sum is the higher. "
        "A run has the same future in every scenario, so the share of cases averted is known better than the cases are."
    )


def _threshold(settings: ScenarioSettings) -> str:
    cases = settings.elimination.cases
    incidence = settings.elimination.incidence
    limit = f"{cases:g} a year" + (f", or below {incidence:g} per person-year," if incidence else "")
    return f"A species counts as eliminated once its cases, imported ones included, stay below {limit} to the end."


def _band(axis: Axes, rows: pd.DataFrame, colour: str, label: str) -> None:
    axis.fill_between(rows["year"], rows["lower"], rows["upper"], color=colour, alpha=0.15, linewidth=0)
    axis.plot(rows["year"], rows["value"], color=colour, label=label, marker="o" if len(rows) == 1 else None)


def _scenarios(axis: Axes, rows: pd.DataFrame) -> None:
    for number, (name, scenario_rows) in reversed(list(enumerate(rows.groupby("scenario", sort=False)))):
        _band(axis, scenario_rows, _COLOURS[number % len(_COLOURS)], str(name))


def _finish(figure: Figure, caption: str) -> Picture:
    """Users' names stay plain text, whatever dollar signs or underscores they hold."""
    for axis in figure.axes:
        axis.set_yscale("symlog", linthresh=1, linscale=0.4)
        axis.set_ylim(max(axis.dataLim.y0 / 2, 0) * (axis.dataLim.y0 > 2), max(axis.dataLim.y1 * 2, 2))
        axis.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
        axis.title.set_parse_math(False)
        axis.grid(alpha=0.25)
    lines = figure.axes[0].get_lines()[::-1]
    legend = figure.legend(lines, [""] * len(lines), loc="outside upper center", ncols=4, frameon=False)
    for text, line in zip(legend.get_texts(), lines, strict=True):
        text.set(text=line.get_label(), parse_math=False)
    return Picture.of(caption, figure)


def _overview(results: pd.DataFrame) -> Picture:
    rows = results[(results["patch"] == ALL_PATCHES) & results["metric"].isin(["cases", "deaths"])]
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes = figure.subplots(2, rows["species"].nunique(), squeeze=False, sharex=True)
    for axis, ((metric, species), panel_rows) in zip(axes.flat, rows.groupby(["metric", "species"]), strict=True):
        _scenarios(axis, panel_rows)
        axis.set_title(f"{SPECIES_NAMES[str(species)]}: {metric} a year")
    return _finish(figure, "Medians and 95% intervals, on a scale that is logarithmic above 1.")


def _panels(rows: pd.DataFrame) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]], str]:
    """A panel for each of the patches with the most cases, and words for any left out."""
    patches = rows.groupby("patch")["value"].sum().sort_values(ascending=False).index
    shown = patches[:_MOST_PANELS]
    across = min(len(patches), 2 if len(patches) == 4 else 3)
    down = math.ceil(len(shown) / across)
    figure = Figure(figsize=(11, 2.4 * down + 0.6), layout="constrained")
    panels = []
    for number, patch in enumerate(shown, 1):
        panel_rows = rows[rows["patch"] == patch]
        panels.append((figure.add_subplot(down, across, number, title=panel_rows["name"].iloc[0]), panel_rows))
    return (
        figure,
        panels,
        f" These are the {len(shown)} of {len(patches)} with most cases." * (len(patches) > len(shown)),
    )


def _by_patch(cases: pd.DataFrame, species: str) -> Picture:
    figure, panels, note = _panels(cases)
    for axis, panel_rows in panels:
        _scenarios(axis, panel_rows)
    return _finish(figure, f"{SPECIES_NAMES[species]}: clinical cases a year in each patch.{note}")


def _calibration(fit: pd.DataFrame, skill: pd.DataFrame, transmission_drifts: bool) -> Section:
    pictures = []
    for species, rows in fit[fit["kind"] == "fit"].groupby("species"):
        figure, panels, note = _panels(rows)
        for axis, patch_rows in panels:
            _band(axis, patch_rows, _COLOURS[1], "fit to all years")
            _past_cases(axis, patch_rows)
        pictures.append(_finish(figure, f"{SPECIES_NAMES[str(species)]}: the baseline beside past cases.{note}"))
    fitted = (
        "Each patch's transmission is fitted anew in each year, and its drift stands for all that went unrecorded."
        if transmission_drifts
        else "Each patch's mosquitoes are fitted to past cases, with a yearly change in its health system's reach that "
        "stands for all that went unrecorded."
    )
    paragraph = f"{fitted} The fit has seen these counts, so a close one says little of a projection."
    return Section(
        "Calibration", [paragraph], pictures, [_shown(skill[skill["kind"] == "fit"].drop(columns="origins"))]
    )


def _past_cases(axis: Axes, rows: pd.DataFrame) -> None:
    axis.plot(rows["year"], rows["observed"], "o", color="black", markersize=3, label="past cases")


def _backtest(tables: Mapping[str, pd.DataFrame], settings: ScenarioSettings) -> Section:
    if "backtests" not in tables:
        cause = f"A backtest needs at least {FEWEST_YEARS + 1} years of past cases, with an early count for each patch"
        if settings.calibration.holdout_years == 0:
            cause = "Backtests are switched off by calibration.holdout_years"
        return Section("Backtest", [f"{cause}, so nothing here shows how well the model forecasts."])
    pictures = []
    last = tables["backtests"]["origin"].max()
    for species, rows in tables["fit"].query("kind == 'fit' or origin == @last").groupby("species"):
        figure, panels, note = _panels(rows)
        for axis, patch_rows in panels:
            forecast = patch_rows[patch_rows["kind"] == "forecast"]
            axis.plot(forecast["year"], forecast["no_change"], "--", color=_COLOURS[0], label="no change")
            _band(axis, forecast, _COLOURS[2], f"forecast from the years to {last}")
            _past_cases(axis, patch_rows[patch_rows["kind"] == "fit"])
        pictures.append(_finish(figure, f"{SPECIES_NAMES[str(species)]}: the last backtest.{note}"))
    pooled = tables["skill"].query("kind != 'fit'")
    return Section("Backtest", list(_verdicts(pooled)), pictures, [_shown(pooled), _shown(tables["backtests"])])


def _shown(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.rename(columns=lambda name: name.replace("_", " ").replace("rmse", "RMSE"))


def _verdicts(skill: pd.DataFrame) -> Iterator[str]:
    errors = skill.set_index(["species", "kind"])["log_rmse"]
    for row in skill[skill["kind"] == "forecast"].to_dict("records"):
        simple = errors[row["species"], "no change"]
        verdict = "better than" if row["log_rmse"] < simple else "worse than"
        if math.isclose(row["log_rmse"], simple, rel_tol=0.02):
            verdict = "about as good as"
        yield (
            f"{SPECIES_NAMES[row['species']]}: forecasts of {row['first_year']}–{row['last_year']} from earlier years "
            f"were {verdict} “no change”, with a log RMSE of "
            f"{row['log_rmse']:.2f} against {simple:.2f}. Their 95% intervals held {row['coverage']:.0%} of the counts."
        )
    yield (
        "Each backtest fits the years up to its origin and forecasts those after it, while “no change” repeats the "
        "last count. Log RMSE is of log(cases + 1); relative error is the summed absolute error over the summed cases; "
        "coverage is the share of counts inside the interval. A backtest judges the baseline, and not the effect of "
        "an intervention that the past did not hold."
    )


def _interventions(settings: ScenarioSettings) -> pd.DataFrame:
    plans = {BASELINE: settings.interventions} | {one.name: one.interventions for one in settings.scenarios}
    rows = [
        (
            name,
            ", ".join(block.patches or ["all"]),
            ", ".join(
                f"{key} = {value}"
                for key, value in block.model_dump(exclude={"patches"}, exclude_defaults=True).items()
            ),
        )
        for name, blocks in plans.items()
        for block in blocks
    ]
    return pd.DataFrame(rows, columns=["scenario", "patches", "settings"])
