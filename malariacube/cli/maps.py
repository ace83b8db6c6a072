"""Commands that make a release."""

from typing import TYPE_CHECKING, Annotated, Any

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
    from malariacube.runtime.dry_run import Forecast
    from malariacube.store.release import Release

commands = typer.Typer()

_ONLY = "Recompute only this {}, and stop if more is stale; may be repeated."
_MOST_JOBS = 12


@commands.command()
def run(
    config: Config,
    store: Store = None,
    scheduler: Scheduler = None,
    set_: Overrides = None,
    region: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_ONLY.format("region"))] = None,
    year: Annotated[list[int] | None, typer.Option("--year", metavar="YEAR", help=_ONLY.format("year"))] = None,
    species: Annotated[list[str] | None, typer.Option(metavar="pf|pv", help=_ONLY.format("species"))] = None,
    newest_year: Annotated[bool, typer.Option("--newest-year", help="Extend to the newest year with data.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be recomputed, and why.")] = False,
) -> None:
    """Make the maps, and publish them as a release."""
    from malariacube.api import release as api
    from malariacube.readers.settings import changes_of

    options: dict[str, Any] = {"regions": region or (), "years": year or (), "species": species or ()}
    options |= {"overrides": changes_of(store, scheduler, overrides_of(set_)), "newest_year": newest_year}
    if dry_run:
        _print_forecast(api.dry_run(config, **options))
        return
    with progress_bars() as progress:
        release = api.run(config, progress=progress, **options)
    summarise(release)


def _print_forecast(forecast: "Forecast") -> None:
    for change in forecast.changes:
        print(f"Since the latest release, {change}.")
    for stage, total in forecast.jobs.items():
        stale = [job for job in forecast.stale if job.stage == stage]
        print(f"{stage}: {len(stale)} of {total} to compute")
        for reason in dict.fromkeys(job.reason for job in stale):
            labels = [job.label for job in stale if job.reason == reason]
            for label in labels[:_MOST_JOBS]:
                print(f"  {label} ({reason})")
            if len(labels) > _MOST_JOBS:
                print(f"  and {len(labels) - _MOST_JOBS} more ({reason})")
    if not forecast.complete:
        print("Any later stage works on these results, and cannot be listed before they exist.")
    elif not forecast.stale:
        print("Nothing would be recomputed.")


@commands.command()
def serve(
    config: Config,
    store: Store = None,
    scheduler: Scheduler = None,
    set_: Overrides = None,
    cron: Annotated[str | None, typer.Option(metavar="FIELDS", help="When it runs; by default, each 1 July.")] = None,
    timezone: Annotated[str, typer.Option(metavar="NAME", help="The schedule's time zone.")] = "UTC",
    port: Annotated[int, typer.Option(min=1, max=65535, help="The UI's, if PREFECT_API_URL is unset.")] = 4200,
) -> None:
    """Deploy a yearly schedule and a rerun form to Prefect, and run them."""
    from malariacube.api import serve as serving

    serving.serve(
        config,
        store=store,
        scheduler=scheduler,
        overrides=overrides_of(set_),
        cron=cron or serving.YEARLY_CRON,
        timezone=timezone,
        port=port,
        announce=lambda line: print(line, flush=True),
    )


@commands.command()
def demo(
    store: Store = None,
    scheduler: Scheduler = None,
    set_: Overrides = None,
    folder: Annotated[str, typer.Option(metavar="DIR", help="Where the synthetic inputs go.")] = "malariacube-demo",
    surveys: Annotated[bool, typer.Option("--surveys", help="Map one of the two regions from surveys.")] = False,
) -> None:
    """Map a synthetic world with a known truth, end to end."""
    from malariacube.api.demo import against_truth, run_demo

    with progress_bars() as progress:
        release = run_demo(
            folder, surveys=surveys, store=store, scheduler=scheduler, overrides=overrides_of(set_), progress=progress
        )
    for species in release.manifest.settings["species"]:
        correlation, coverage = against_truth(release, folder, species)
        print(f"{species} against the synthetic truth: correlation {correlation:.2f}, coverage {coverage:.0%}")
    summarise(release)


def summarise(release: "Release") -> None:
    from malariacube.store.release import headline_lines

    manifest = release.manifest
    print_warnings(manifest.warnings)
    print("\n".join(headline_lines(release)))
    remainders, holes, outside = (
        manifest.counts[f"people_{where}"] for where in ("in_remainders", "in_holes", "outside_units")
    )
    print(f"People in parents' remainders: {remainders:,.0f}")
    print(f"People on the grid but in no unit: {outside:,.0f}, of whom {holes:,.0f} in holes between units")
    print(f"Release: {release.url}\nReport: {release.report}")
