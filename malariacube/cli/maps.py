"""Commands that make a release."""

from typing import TYPE_CHECKING, Annotated

import typer

from malariacube.cli.shared import (
    Config,
    Overrides,
    Scheduler,
    Store,
    overrides_of,
    print_warnings,
    progress_bars,
)

if TYPE_CHECKING:
    from malariacube.store.release import Release

commands = typer.Typer()


@commands.command()
def run(config: Config, store: Store = None, scheduler: Scheduler = None, set_: Overrides = None) -> None:
    """Make the maps, and publish them as a release."""
    from malariacube.flows import api

    with progress_bars() as progress:
        release = api.run(config, store=store, scheduler=scheduler, overrides=overrides_of(set_), progress=progress)
    summarise(release)


@commands.command()
def demo(
    store: Store = None,
    scheduler: Scheduler = None,
    set_: Overrides = None,
    folder: Annotated[str, typer.Option(metavar="DIR", help="Where the synthetic inputs go.")] = "malariacube-demo",
) -> None:
    """Map a synthetic world with a known truth, end to end."""
    from malariacube.flows.demo import against_truth, run_demo

    with progress_bars() as progress:
        release = run_demo(folder, store=store, scheduler=scheduler, overrides=overrides_of(set_), progress=progress)
    for species in release.manifest.settings["species"]:
        correlation, coverage = against_truth(release, folder, species)
        print(f"{species} against the synthetic truth: correlation {correlation:.2f}, coverage {coverage:.0%}")
    summarise(release)


def summarise(release: "Release") -> None:
    manifest = release.manifest
    print_warnings(manifest.warnings)
    top = release.boundaries.query("parent_level < 0")[["level", "unit_id"]]
    year = manifest.settings["years"][1]
    rows = release.units[(release.units["metric"] == "cases") & (release.units["year"] == year)].merge(top)
    for species, cases in rows.groupby("species")["value"]:
        print(f"{species} cases in {year}: {cases.sum():,.0f}")
    remainders, holes, outside = (
        manifest.counts[f"people_{where}"] for where in ("in_remainders", "in_holes", "outside_units")
    )
    print(f"People in parents' remainders: {remainders:,.0f}")
    print(f"People on the grid but in no unit: {outside:,.0f}, of whom {holes:,.0f} in holes between units")
    print(f"Release: {release.url}\nReport: {release.report}")
