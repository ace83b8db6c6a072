"""The command that asks "what if"."""

from typing import Annotated

import typer

from malariacube.cli.shared import Overrides, Scheduler, overrides_of, print_warnings, progress_bars

commands = typer.Typer()


@commands.command()
def simulate(
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO.toml", help="The patches and interventions.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="Where results go: a folder, or s3://bucket/prefix.")],
    scheduler: Scheduler = None,
    set_: Overrides = None,
) -> None:
    """Project cases and deaths under interventions, with a transmission model."""
    from malariacube.api import simulate as api

    with progress_bars() as progress:
        results = api.simulate(scenario, out, scheduler=scheduler, overrides=overrides_of(set_), progress=progress)
    from malariacube.features.transmission.report import CAVEAT, outcome_table
    from malariacube.schemas.scenario import ALL_PATCHES

    record = results.record
    first, last = record["compared_years"]
    outcomes = outcome_table({name: results.table(name) for name in ("totals", "elimination")}, last)
    print_warnings(record["warnings"])
    print(f"All patches, {first}–{last}: medians and 95% intervals")
    print(
        outcomes.loc[[ALL_PATCHES], ["scenario", "species", "cases", "cases averted", "elimination"]].to_string(
            index=False
        )
    )
    print(f"{CAVEAT}\nResults: {results.url}\nReport: {results.report}")
