"""Commands for severe malaria, the class estimate and the ensemble of deaths."""

from typing import Annotated, Any, Literal

import typer

import malariacube
from malariacube.cli.shared import Config, Overrides, overrides_of, print_warnings, progress_bars

commands = typer.Typer()

Table = Annotated[str, typer.Argument(metavar="IN", help="A table.")]
Out = Annotated[str, typer.Option(metavar="CSV", help="Where the result goes.")]


@commands.command()
def severe(
    table: Table,
    out: Out,
    scale: Annotated[float | None, typer.Option(metavar="RHO", help="Fix ρ instead of solving for it.")] = None,
    odds_ratio: Annotated[float | None, typer.Option(metavar="PHI", help="φ; 2.09 by default.")] = None,
    correlate: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Compare the admitted shares with it; may be repeated.")
    ] = None,
    sensitivity: Annotated[str | None, typer.Option(metavar="CSV", help="Write the estimates at each φ here.")] = None,
) -> None:
    """Estimate severe malaria, the share admitted, and the deaths that admission would avert.

    IN has unit_id, population, deaths_reported, severe_modelled, severe_admitted (or
    deaths_inpatient) and fatality_inpatient. Rates are per 100,000 a year.
    """
    from malariacube.store.tables import save_csv

    estimates = malariacube.severe(table, out=out, scale=scale, odds_ratio=odds_ratio, correlate=correlate or [])
    save_csv(estimates.sensitivity, sensitivity)
    print_warnings(estimates.warnings)
    means = ["scale", "admitted_share_pb", "admitted_share_da", "deaths_pb", "deaths_da"]
    print("The mean of the rows, at each odds ratio:")
    _show(estimates.sensitivity.groupby("odds_ratio")[means].mean().reset_index())
    _show(estimates.correlations)
    print(f"Wrote {len(estimates.table):,} rows to {out}.")


@commands.command()
def classes(config: Config, out: Out, set_: Overrides = None) -> None:
    """Estimate cases from the people in each endemicity class."""
    with progress_bars() as progress:
        estimate = malariacube.class_estimate(config, out=out, overrides=overrides_of(set_), progress=progress)
    print_warnings(estimate.warnings)
    for line in estimate.assumptions:
        print(f"Assumed: {line}")
    print(f"Wrote {len(estimate.table):,} rows to {out}.")


@commands.command()
def correlate(
    table: Table,
    column: Annotated[list[str], typer.Option(help="A column, such as an estimate; may be repeated.")],
    against: Annotated[list[str], typer.Option(help="A column, such as an indicator; may be repeated.")],
) -> None:
    """Say how well health-system indicators follow an estimate."""
    _show(malariacube.correlate(table, column, against))


@commands.command()
def score_deaths(
    table: Table,
    out: Out,
    preset: Annotated[Literal["calibrated", "published"], typer.Option(help="Whose ensemble to score.")] = "calibrated",
) -> None:
    """Score the ensemble of deaths on held-out units, beside a constant fatality."""
    scored = malariacube.score_deaths(table, out=out, preset=preset)
    print_warnings(scored.warnings)
    _show(scored.scores)
    if len(scored.anchored):
        print("Each unit's last three years, with its earlier deaths known:")
        _show(scored.anchored)
    print(f"Wrote {len(scored.predictions):,} predictions to {out}.")


def _show(table: Any) -> None:
    if len(table):
        print(table.to_string(index=False, float_format="{:.4g}".format))
