"""Commands on a store's releases."""

from typing import Annotated

import typer

from malariacube.cli.shared import ReleaseId, StoreArgument
from malariacube.schemas.errors import RunError

commands = typer.Typer()


@commands.command()
def verify(store: StoreArgument, release: ReleaseId = None) -> None:
    """Check a release's checksums and invariants."""
    from malariacube.store.release import open_release
    from malariacube.store.verify import faults_of, stray_files

    opened = open_release(store, release)
    for name in stray_files(opened):
        print(f"Note: {name} is no part of the release, and can be deleted.")
    if faults := faults_of(opened):
        raise RunError("\n".join([f"release {opened.id} is not sound:", *faults]))
    print(f"Release {opened.id} is sound: {len(opened.manifest.checksums)} files match, and its totals hold.")


@commands.command()
def releases(store: StoreArgument) -> None:
    """List a store's releases. A star marks the latest, and an exclamation mark any other that the gate held back."""
    from malariacube.store.catalogue import list_releases
    from malariacube.store.gate import reasons_held
    from malariacube.store.latest import read_latest
    from malariacube.store.release import store_at

    found = list_releases(store)
    latest = read_latest(store_at(store))
    for release in found:
        manifest = release.manifest
        settings = release.manifest.settings
        size = sum(file.size for file in manifest.checksums.values()) / 1e6
        covers = f"{settings['years'][0]}–{settings['years'][1]}  {','.join(settings['species'])}"
        mark = "*" if release.id == latest else "!" if reasons_held(release) else " "
        print(f"{mark} {release.id}  {covers}  {size:,.1f} MB  warnings: {len(manifest.warnings)}  {manifest.name}")
    if not found:
        print("No run has published here yet.")


@commands.command()
def set_latest(store: StoreArgument, release: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Verify a release, such as an older one, and make it the latest."""
    from malariacube.store import catalogue as history

    print(f"The latest release is now {history.set_latest(store, release).id}.")


@commands.command()
def promote(store: StoreArgument, release: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """After review, verify a release that the gate held back, and make it the latest."""
    from malariacube.store import catalogue as history
    from malariacube.store.gate import reasons_held

    promoted = history.promote(store, release)
    for reason in reasons_held(promoted):
        print(f"Accepted: {reason}")
    print(f"The latest release is now {promoted.id}.")


@commands.command()
def copy_releases(
    source: Annotated[str, typer.Argument(metavar="FROM", help="The store to copy from.")],
    destination: Annotated[str, typer.Argument(metavar="TO", help="A folder, or s3://bucket/prefix.")],
) -> None:
    """Back up or restore: copy the releases that another store lacks, and make the same one its latest."""
    from malariacube.store import backup

    for release, files in backup.copy_releases(source, destination).items():
        print(f"{release}: copied {files} files" if files else f"{release}: already there, and intact")


@commands.command()
def prune(
    store: StoreArgument,
    everything: Annotated[bool, typer.Option("--all", help="Also the checkpoints that keep reruns cheap.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete old checkpoints and abandoned runs, never a release."""
    from malariacube.store import catalogue as history

    gone = history.prune(store, everything=everything, dry_run=dry_run)
    what = f"{gone.checkpoints} checkpoints and {len(gone.abandoned)} abandoned runs ({gone.bytes / 1e6:,.1f} MB)"
    print(f"Would delete {what}." if dry_run else f"Deleted {what}.")
    if gone.live_runs:
        print(f"Every checkpoint stays while these runs are live: {', '.join(gone.live_runs)}.")
