"""The command for tables of monthly or weekly counts."""

from typing import Annotated

import typer

from malariacube.cli.reports import Settings, Table
from malariacube.cli.shared import Overrides, overrides_of, print_warnings

commands = typer.Typer()


@commands.command()
def months(
    table: Table,
    out: Annotated[str, typer.Option("--out", metavar="DIR", help="The folder for the tables and the page.")],
    settings: Settings = None,
    set_: Overrides = None,
) -> None:
    """Screen and fill monthly or weekly counts, and give their season, a forecast and alerts.

    The plain layout is unit_id, year, month, species, cases, and perhaps parent_id and rain.
    """
    from malariacube.api import months as months_api

    tables = months_api.months(table, settings=settings, overrides=overrides_of(set_))
    print_warnings(tables.warnings)
    for line in (*tables.notes, *(f"Wrote {path}" for path in tables.write(out))):
        print(line)
