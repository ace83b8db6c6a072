"""The command that holds a release against another release, or against an outside table or raster."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from malariacube.cli.shared import StoreArgument, print_warnings
from malariacube.schemas.errors import InputError, Problem

if TYPE_CHECKING:
    from malariacube.analysis.agreement import Agreement
    from malariacube.analysis.compare import Comparison

commands = typer.Typer()


def _option(metavar: str, words: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=f"With --against: {words}")


@commands.command()
def compare(
    store: StoreArgument,
    old: Annotated[str | None, typer.Argument(metavar="[OLD]", help="By default, the one before NEW.")] = None,
    new: Annotated[str | None, typer.Argument(metavar="[NEW]", help="By default, the latest.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="HTML", help="Write a page with pictures. With --against, or else a .csv.")
    ] = None,
    top: Annotated[int, typer.Option(min=1, help="How many units to list.")] = 10,
    against: Annotated[
        str | None, typer.Option(metavar="FILE", help="Hold the latest release, or OLD, against this table or raster.")
    ] = None,
    metric: Annotated[str | None, _option("NAME", "what the file holds, such as prevalence or cases.")] = None,
    species: Annotated[str | None, _option("pf|pv", "by default, the release's first.")] = None,
    year: Annotated[list[int] | None, _option("YEAR", "only this year; may be repeated.", "--year")] = None,
    level: Annotated[int | None, _option("N", "only units of this admin level.")] = None,
    scale: Annotated[float, _option("FACTOR", "multiply its figures, such as by 0.001 for rates per 1,000.")] = 1,
    column: Annotated[
        list[str] | None, _option("NAME=HEADING", "its heading of unit_id, parent, year, value, lower or upper.")
    ] = None,
    only: Annotated[list[str] | None, _option("HEADING=VALUE", "read only these rows.")] = None,
    band: Annotated[int | None, _option("N", "the band of a raster.")] = None,
) -> None:
    """Say how two releases differ, or how one agrees with an outside table or raster."""
    from malariacube.analysis import compare as comparing

    block = {"path": against, "columns": _assignments(column), "only": _assignments(only), "band": band}
    block = {name: value for name, value in block.items() if value}
    choices: dict[str, Any] = {"metric": metric, "species": species, "years": year or (), "level": level}
    if against:
        _show_agreement(comparing.compare(store, old, new, against=block, scale=scale, **choices), top, out)
    elif block or scale != 1 or any(value not in (None, ()) for value in choices.values()):
        raise InputError(Problem("The options", "describe an outside file", "Name it with --against"))
    else:
        _show_comparison(comparing.compare(store, old, new), top, out)


def _assignments(texts: list[str] | None) -> dict[str, str]:
    if faulty := [text for text in texts or [] if "=" not in text]:
        raise InputError(*(Problem(text, "has no `=`", "Write it as value=PfPR_rmean") for text in faulty))
    return {name: value for name, _, value in (text.partition("=") for text in texts or [])}


def _show_comparison(comparison: "Comparison", top: int, out: Path | None) -> None:
    print(f"From {comparison.old.id} to {comparison.new.id}:")
    for line in comparison.changes() or ["the inputs and settings are the same"]:
        print(f"  {line}")
    if comparison.units.empty:
        print("No unit's cases differ.")
    else:
        print(f"Cases differ in {len(comparison.units)} unit-years, most in:")
        print(comparison.units.head(top).to_string(index=False, float_format="{:,.1f}".format, na_rep=""))
    if out:
        _write(out, comparison.html().encode())
        print(f"Maps: {out}")


def _show_agreement(agreement: "Agreement", top: int, out: Path | None) -> None:
    from malariacube.store.headline import number
    from malariacube.store.tables import as_csv

    print_warnings(agreement.warnings)
    print(f"{agreement.species} {agreement.metric} of release {agreement.release.id}, against {agreement.source}:")
    print(
        agreement.scores.dropna(axis=1, how="all").reset_index().to_string(index=False, float_format=number, na_rep="")
    )
    if len(agreement.units):
        print("The largest gaps:")
        print(agreement.largest_gaps(top).fillna({"parent": ""}).to_string(index=False, float_format=number, na_rep=""))
    if out:
        _write(out, as_csv(agreement.units) if out.suffix.lower() == ".csv" else agreement.html().encode())
        print(f"Wrote {out}")


def _write(path: Path, content: bytes) -> None:
    from malariacube.store.outputs import refuse_published

    refuse_published(path.resolve().as_posix())
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
