"""The command that judges the maps."""

from typing import Annotated

import typer

from malariacube.cli.shared import Config, Overrides, Scheduler, Store, overrides_of, print_warnings, progress_bars

commands = typer.Typer()


@commands.command()
def validate(
    config: Config,
    out: Annotated[str, typer.Option(metavar="CSV", help="Where the predictions go; a picture goes beside them.")],
    scheme: Annotated[
        str | None,
        typer.Option(help="index (the default), random, spatial, level, year, forecast, gaps, survey or country."),
    ] = None,
    folds: Annotated[int | None, typer.Option(help="How many folds; 5 by default.")] = None,
    store: Store = None,
    scheduler: Scheduler = None,
    set_: Overrides = None,
) -> None:
    """Hide some of the data, predict it from the rest, and score the predictions."""
    from malariacube.api import validate as validate_api

    with progress_bars() as progress:
        validation = validate_api.validate(
            config,
            out=out,
            scheme=scheme,
            folds=folds,
            store=store,
            scheduler=scheduler,
            overrides=overrides_of(set_),
            progress=progress,
        )
    print_warnings(validation.warnings)
    print(validation.scores.to_string(index=False, float_format="{:.4g}".format))
    print(f"Wrote {len(validation.predictions):,} predictions to {out}, and a picture beside it.")
