"""Commands on survey tables."""

from typing import Annotated

import typer

from malariacube.cli.shared import Overrides, overrides_of, print_warnings

commands = typer.Typer()


@commands.command()
def standardise(
    path: Annotated[str, typer.Argument(metavar="IN", help="Surveys, in the layout of MAP's getPR.")],
    out: Annotated[str, typer.Option(metavar="CSV", help="Where the rows go, in order, with pr_standard added.")],
    set_: Overrides = None,
) -> None:
    """Bring surveys to microscopy at ages 2–10 (Pf) or 1–99 (Pv)."""
    from malariacube.api import surveys as survey_api

    table = survey_api.standardise(
        path, out=out, overrides=overrides_of(set_), warn=lambda message: print_warnings([message])
    )
    print(f"Wrote {len(table):,} rows to {out}, of which {table['pr_standard'].count():,} have a pr_standard.")


@commands.command()
def refit_pv(
    path: Annotated[str, typer.Argument(metavar="IN", help="Rows of relapse_zone, incidence, examined, prevalence.")],
    out: Annotated[str | None, typer.Option(metavar="CSV", help="Where the fitted terms go.")] = None,
) -> None:
    """Refit P. vivax prevalence on incidence, and print the slopes as settings for run.toml."""
    import tomli_w

    from malariacube.api import surveys as survey_api

    fit = survey_api.refit_pv(path, out=out)
    print(tomli_w.dumps({"model": {"relapse_slopes": {zone: round(slope, 6) for zone, slope in fit.slopes.items()}}}))
