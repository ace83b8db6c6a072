"""Commands that take results out of a release."""

import sys
from typing import Annotated

import typer

from malariacube.cli.shared import ReleaseId, StoreArgument, print_warnings
from malariacube.schemas.errors import InputError, Problem

commands = typer.Typer()

Species = Annotated[list[str] | None, typer.Option(metavar="pf|pv", help="Only this species; may be repeated.")]
Years = Annotated[
    list[str] | None, typer.Option(metavar="YEAR[-YEAR]", help="Only this year or range; may be repeated.")
]


@commands.command()
def export(
    store: StoreArgument,
    out: Annotated[str, typer.Argument(metavar="OUT", help="A .tif, .nc, .gpkg, .xlsx, .csv, .parquet or .png file.")],
    species: Species = None,
    year: Years = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Such as incidence or cases; may be repeated.")
    ] = None,
    statistic: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="value, lower, upper or sd; may be repeated.")
    ] = None,
    within: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Only this unit and all in it; may be repeated.")
    ] = None,
    level: Annotated[
        list[int] | None, typer.Option(metavar="N", help="Only units of this admin level; may be repeated.")
    ] = None,
    bbox: Annotated[
        tuple[float, float, float, float] | None, typer.Option(metavar="W S E N", help="Only this box, in degrees.")
    ] = None,
    release: ReleaseId = None,
) -> None:
    """Write maps or tables for a GIS, a spreadsheet or a slide.

    The ending of OUT picks the format. {species}, {year}, {metric} or {statistic} in it gives a file for each.
    """
    from malariacube.report import export as exports

    written = exports.export(
        store, out, species=species or (), years=_years(year), metrics=metric or (), statistics=statistic or (),
        within=within or (), levels=level or (), bbox=bbox, release=release,
    )  # fmt: skip
    print("\n".join(f"Wrote {name}" for name in written))


@commands.command()
def aggregate(
    store: StoreArgument,
    polygons: Annotated[str, typer.Argument(metavar="POLYGONS", help="Boundaries of your own areas.")],
    out: Annotated[
        str | None, typer.Option(metavar="FILE", help="A .csv, .xlsx or .parquet file. Without it, CSV is printed.")
    ] = None,
    id_: Annotated[str | None, typer.Option("--id", metavar="COLUMN", help="The column of ids.")] = None,
    name: Annotated[str | None, typer.Option("--name", metavar="COLUMN", help="The column of names.")] = None,
    layer: Annotated[str | None, typer.Option(metavar="NAME", help="The layer, in a file that has several.")] = None,
    crs: Annotated[
        str | None, typer.Option(metavar="EPSG:N", help="The CRS, if the file's is absent or wrong.")
    ] = None,
    species: Species = None,
    year: Years = None,
    release: ReleaseId = None,
) -> None:
    """Estimate for your own areas, with true intervals."""
    from malariacube.report.export import TABLES, destination, save_table
    from malariacube.store.release import open_release
    from malariacube.store.tables import as_csv
    from malariacube.tasks import aggregate as areas

    opened = open_release(store, release)
    url = destination(out, opened, TABLES) if out else None
    table = areas.aggregate(
        opened, polygons, id=id_, name=name, layer=layer, crs=crs, species=species or (), years=_years(year)
    )
    print_warnings(table.attrs["warnings"])
    if url:
        save_table(table, opened, url)
        print(f"Wrote {url}")
    else:
        sys.stdout.buffer.write(as_csv(table))


def _years(texts: list[str] | None) -> list[int]:
    years: list[int] = []
    for text in texts or []:
        ends = text.split("-")
        if len(ends) > 2 or not all(end.isdecimal() and len(end) == 4 for end in ends) or ends[0] > ends[-1]:
            raise InputError(Problem(f"--year {text}", "is not a year or a range", "Write it as 2016 or 2010-2016"))
        years += range(int(ends[0]), int(ends[-1]) + 1)
    return years
