"""Commands that turn one table into another, from raw reports to time series."""

from typing import TYPE_CHECKING, Annotated

import typer

from malariacube.cli.shared import Overrides, overrides_of, print_warnings, progress_bars

if TYPE_CHECKING:
    from malariacube.api.reports import Tables

commands = typer.Typer()

Table = Annotated[str, typer.Argument(metavar="IN", help="A table: CSV, Excel or Parquet.")]
Out = Annotated[str, typer.Option("--out", metavar="OUT", help="The CSV or Parquet file to write.")]
Settings = Annotated[str | None, typer.Option(metavar="TOML", help="Rules, models and further tables.")]


@commands.command()
def adjust(table: Table, out: Out, settings: Settings = None, set_: Overrides = None) -> None:
    """Estimate cases from raw reports, and write an audit table beside them.

    The plain layout is unit_id, year, species, confirmed, unconfirmed, positivity, completeness,
    seek_public_lower, seek_public_upper, seek_any_lower.
    """
    from malariacube.api import reports as reports_api

    _write(reports_api.adjust(table, settings=settings, overrides=overrides_of(set_)), out)


@commands.command("care-seeking")
def care_seeking(table: Table, out: Out, settings: Settings = None, set_: Overrides = None) -> None:
    """Model who seeks care for fever, from surveys: unit_id, year, seek_public, seek_any."""
    from malariacube.api import reports as reports_api

    _write(reports_api.care_seeking(table, settings=settings, overrides=overrides_of(set_)), out)


@commands.command()
def series(
    table: Table,
    out: Out,
    settings: Settings = None,
    set_: Overrides = None,
    draws: Annotated[bool, typer.Option("--draws", help="Also write every draw.")] = False,
) -> None:
    """Fit time series of cases, and fill the missing years.

    The table has unit_id, year, species, population, cases, cases_lower, cases_upper. A blank count is unknown.
    """
    from malariacube.api import reports as reports_api

    with progress_bars() as progress:
        made = reports_api.series(
            table, settings=settings, overrides=overrides_of(set_), draws=draws, progress=progress
        )
    _write(made, out)


def _write(made: "Tables", out: str) -> None:
    print_warnings(made.warnings)
    for path in made.write(out):
        print(f"Wrote {path}")
