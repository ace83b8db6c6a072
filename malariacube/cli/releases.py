"""Commands on a store's releases."""

from pathlib import Path
from typing import Annotated

import typer

from malariacube.cli.shared import ReleaseId, StoreArgument
from malariacube.schemas.errors import RunError

commands = typer.Typer()


@commands.command()
def verify(store: StoreArgument, release: ReleaseId = None) -> None:
    """Check a release's checksums and invariants."""
    from malariacube.store.release import open_release
    from malariacube.store.verify import faults_of

    opened = open_release(store, release)
    if faults := faults_of(opened):
        raise RunError("\n".join([f"release {opened.id} is not sound:", *faults]))
    print(f"Release {opened.id} is sound: {len(opened.manifest.checksums)} files match, and its totals hold.")


@commands.command()
def releases(store: StoreArgument) -> None:
    """List a store's releases. A star marks the latest."""
    from malariacube.store.history import list_releases
    from malariacube.store.latest import read_latest
    from malariacube.store.release import store_at

    found, latest = list_releases(store), read_latest(store_at(store))
    for release in found:
        manifest, settings = release.manifest, release.manifest.settings
        size = sum(file.size for file in manifest.checksums.values()) / 1e6
        covers = f"{settings['years'][0]}–{settings['years'][1]}  {','.join(settings['species'])}"
        mark = "*" if release.id == latest else " "
        print(f"{mark} {release.id}  {covers}  {size:,.1f} MB  warnings: {len(manifest.warnings)}  {manifest.name}")
    if not found:
        print("No run has published here yet.")


@commands.command()
def compare(
    store: StoreArgument,
    old: Annotated[str | None, typer.Argument(metavar="[OLD]", help="By default, the one before NEW.")] = None,
    new: Annotated[str | None, typer.Argument(metavar="[NEW]", help="By default, the latest.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="HTML", help="Write a page with maps of the difference.")] = None,
    top: Annotated[int, typer.Option(min=1, help="How many units to list.")] = 10,
) -> None:
    """Say how two releases' inputs, settings and results differ."""
    from malariacube.report import compare as comparing

    found = comparing.compare(store, old, new)
    print(f"From {found.old.id} to {found.new.id}:")
    for line in found.changes() or ["the inputs and settings are the same"]:
        print(f"  {line}")
    if found.units.empty:
        print("No unit's cases differ.")
    else:
        print(f"Cases differ in {len(found.units)} unit-years, most in:")
        print(found.units.head(top).to_string(index=False, float_format="{:,.1f}".format, na_rep=""))
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(found.html(), encoding="utf-8")
        print(f"Maps: {out}")


@commands.command()
def set_latest(store: StoreArgument, release: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Verify a release, such as an older one, and make it the latest."""
    from malariacube.store import history

    print(f"The latest release is now {history.set_latest(store, release).id}.")


@commands.command()
def prune(
    store: StoreArgument,
    everything: Annotated[bool, typer.Option("--all", help="Also the checkpoints that keep reruns cheap.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete old checkpoints and abandoned runs, never a release."""
    from malariacube.store import history

    gone = history.prune(store, everything=everything, dry_run=dry_run)
    what = f"{gone.checkpoints} checkpoints and {len(gone.abandoned)} abandoned runs ({gone.bytes / 1e6:,.1f} MB)"
    print(f"Would delete {what}." if dry_run else f"Deleted {what}.")
    if gone.live_runs:
        print(f"Every checkpoint stays while these runs are live: {', '.join(gone.live_runs)}.")
