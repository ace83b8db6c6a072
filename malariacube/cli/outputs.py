"""Commands that take results out of a release."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

import malariacube
from malariacube.cli.shared import ReleaseId, StoreArgument, print_warnings
from malariacube.schemas.errors import InputError, Problem

if TYPE_CHECKING:
    import pandas as pd

    from malariacube.store.release import Release

commands = typer.Typer()

Species = Annotated[list[str] | None, typer.Option(metavar="pf|pv", help="Only this species; may be repeated.")]
Language = Annotated[str | None, typer.Option(metavar="en|fr|pt|es", help="By default, the run's `report.language`.")]
Years = Annotated[
    list[str] | None, typer.Option(metavar="YEAR[-YEAR]", help="Only this year or range; may be repeated.")
]


@commands.command()
def export(
    store: StoreArgument,
    out: Annotated[
        str,
        typer.Argument(
            metavar="OUT", help="A .tif, .nc, .gpkg, .xlsx, .csv, .parquet or .png file, or .json for DHIS2."
        ),
    ],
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
    from malariacube.analysis import export as exports

    choices: dict[str, Any] = {"species": species, "metrics": metric, "statistics": statistic}
    choices |= {"years": _years(year), "within": within, "levels": level}
    given = {name: values for name, values in choices.items() if values}
    written = exports.export(store, out, bbox=bbox, release=release, **given)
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
    change_: Annotated[
        tuple[int, int] | None, typer.Option("--change", metavar="FROM TO", help="Give the change between two years.")
    ] = None,
    release: ReleaseId = None,
) -> None:
    """Estimate for your own areas, with true intervals."""
    from malariacube.analysis.export import TABLES, destination
    from malariacube.store.release import open_release

    opened = open_release(store, release)
    url = destination(out, opened, TABLES) if out else None
    choices: dict[str, Any] = {"species": species or (), "years": _years(year), "change": change_}
    table = malariacube.aggregate(opened, polygons, id=id_, name=name, layer=layer, crs=crs, **choices)
    print_warnings(table.attrs["warnings"])
    _save_or_print(table, opened, url)


@commands.command()
def change(
    store: StoreArgument,
    from_year: Annotated[int, typer.Argument(metavar="FROM", help="The earlier year.")],
    to_year: Annotated[int, typer.Argument(metavar="TO", help="The later year.")],
    out: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="A .csv, .xlsx or .parquet table, or a .tif or .nc map. Without it, CSV is printed."
        ),
    ] = None,
    summary: Annotated[bool, typer.Option("--summary", help="For the total, regions and groups, not units.")] = False,
    species: Annotated[
        list[str] | None, typer.Option(metavar="pf|pv|all", help="Only this species; may be repeated.")
    ] = None,
    metric: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Such as prevalence or cases; may be repeated.")
    ] = None,
    release: ReleaseId = None,
) -> None:
    """Give the ratio of one year to another, with its interval and the probability of a fall."""
    from malariacube.analysis.export import RASTERS, TABLES, destination, save_maps
    from malariacube.store.release import open_release

    opened = open_release(store, release)
    url = destination(out, opened, TABLES if summary else TABLES + RASTERS) if out else None
    choices: dict[str, Any] = {"species": species or (), "metrics": metric or ()}
    if url and url.lower().endswith(RASTERS):
        save_maps(malariacube.change(opened, from_year, to_year, by="pixel", **choices), opened, url)
        print(f"Wrote {url}")
    else:
        table = malariacube.change(opened, from_year, to_year, by="summary" if summary else "unit", **choices)
        _save_or_print(table, opened, url)


@commands.command()
def workbook(
    store: StoreArgument,
    out: Annotated[str, typer.Option(metavar="XLSX", help="Where the workbook goes.")],
    species: Annotated[str | None, typer.Option(metavar="pf|pv", help="By default, the run's first.")] = None,
    year: Annotated[int | None, typer.Option(help="By default, the last that the strata use.")] = None,
    language: Language = None,
    release: ReleaseId = None,
) -> None:
    """Write a workbook with a row for each district: its burden, stratum, trend, season and rules."""
    print(f"Wrote {malariacube.workbook(store, out, species=species, year=year, language=language, release=release)}")


@commands.command()
def report(
    store: StoreArgument,
    out: Annotated[str, typer.Option(metavar="HTML", help="Where the page goes, outside the release.")],
    language: Language = None,
    release: ReleaseId = None,
) -> None:
    """Write a finished release's report again, in any of its languages."""
    print(f"Wrote {malariacube.write_report(store, out, language=language, release=release)}")


def _save_or_print(table: "pd.DataFrame", release: "Release", url: str | None) -> None:
    from malariacube.analysis.export import save_table
    from malariacube.store.tables import as_csv

    if url:
        save_table(table, release, url)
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
