"""Commands that prepare a run."""

from typing import Annotated

import typer

from malariacube.cli.shared import Config, Overrides, overrides_of, print_warnings, progress_bars

commands = typer.Typer()


@commands.command()
def init(folder: Annotated[str, typer.Argument(metavar="DIR")]) -> None:
    """Write a commented run.toml and empty table templates."""
    from malariacube.readers import template

    print(f"Wrote {template.init(folder)}. Edit it, then run `malariacube check` on it.")


@commands.command()
def check(config: Config, set_: Overrides = None) -> None:
    """List every problem with the inputs, before any fitting."""
    from malariacube.flows import api

    with progress_bars() as progress:
        warnings = api.check(config, overrides=overrides_of(set_), progress=progress)
    print_warnings(warnings)
    print("The inputs are ready to run.")
