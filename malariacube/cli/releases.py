"""Commands on a store's releases."""

from collections.abc import Callable
from typing import Annotated

import typer

from malariacube.cli.shared import ReleaseId, StoreArgument
from malariacube.schemas.errors import InputError, Problem, RunError

commands = typer.Typer()


@commands.command()
def verify(
    store: StoreArgument,
    release: ReleaseId = None,
    every: Annotated[bool, typer.Option("--all", help="Every release, not the latest alone.")] = False,
) -> None:
    """Check a release's checksums and invariants."""
    if every and release:
        raise InputError(Problem("--all", "cannot be given with --release", "Give one of them"))
    if every:
        _verify_all(store)
    else:
        _verify_one(store, release)


def _verify_one(store: str, release: str | None) -> None:
    from malariacube.store.integrity import stray_files
    from malariacube.store.release import open_release
    from malariacube.store.seal import DamagedManifestError
    from malariacube.store.verify import faults_of

    try:
        opened = open_release(store, release)
    except DamagedManifestError as damage:
        raise RunError(f"the release is not sound:\n{damage}") from damage
    for name in stray_files(opened):
        print(f"Note: {name} is no part of the release, and can be deleted.")
    if faults := faults_of(opened):
        raise RunError("\n".join([f"release {opened.id} is not sound:", *faults]))
    print(f"Release {opened.id} is sound: {len(opened.manifest.checksums)} files match, and its totals hold.")


def _verify_all(store: str) -> None:
    from malariacube.store.repair import verify_all

    faults_by_name = verify_all(store)
    for name, faults in faults_by_name.items():
        if not faults:
            print(f"Release {name} is sound.")
    if lines := [f"{name}: {fault}" for name, faults in faults_by_name.items() for fault in faults]:
        raise RunError("\n".join(["not all is sound. `malariacube repair` replaces damaged files.", *lines]))
    if not faults_by_name:
        raise InputError(Problem(store, "holds no release", "Name the `store` of a finished run"))


@commands.command()
def repair(
    store: StoreArgument,
    release: Annotated[str | None, typer.Option(metavar="ID", help="This release alone, not all.")] = None,
    sources: Annotated[
        list[str] | None,
        typer.Option("--from", metavar="PATH", help="Also look in this backup, folder or file; may be repeated."),
    ] = None,
) -> None:
    """Replace the missing and damaged files of releases with any file that has the right checksum."""
    from malariacube.store import repair as repairs

    _print_written(lambda: repairs.repair(store, release, sources=sources or ()), "repaired {} files", "intact")


def _print_written(work: Callable[[], dict[str, int]], changed: str, unchanged: str) -> None:
    """A line for each release that the work left whole, even if it failed on others."""
    from malariacube.store.mend import UnsoundError

    written: dict[str, int] = {}
    try:
        written = work()
    except UnsoundError as error:
        written = error.written
        raise
    finally:
        for release, files in written.items():
            print(f"{release}: {changed.format(files) if files else unchanged}")


@commands.command()
def releases(store: StoreArgument) -> None:
    """List a store's releases. A star marks the latest, and an exclamation mark any other that the gate held back."""
    from malariacube.store.catalogue import releases_among
    from malariacube.store.gate import reasons_held
    from malariacube.store.inventory import existing_store, inventory, latest_fault, latest_if_readable

    root = existing_store(store)
    folders = inventory(root)
    published = releases_among(folders)
    latest = latest_if_readable(root)
    for release in published:
        manifest = release.manifest
        settings = release.manifest.settings
        size = sum(file.size for file in manifest.checksums.values()) / 1e6
        covers = f"{settings['years'][0]}–{settings['years'][1]}  {','.join(settings['species'])}"
        mark = "*" if release.id == latest else "!" if reasons_held(release) else " "
        print(f"{mark} {release.id}  {covers}  {size:,.1f} MB  warnings: {len(manifest.warnings)}  {manifest.name}")
    faults = {folder.name: folder.fault for folder in folders if folder.fault}
    for name, fault in (faults | {"latest.json": latest_fault(root, folders)}).items():
        if fault:
            print(f"? {name} {fault}.")
    if not published and not faults:
        print("No run has published here yet.")


@commands.command()
def set_latest(store: StoreArgument, release: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Verify a release, such as an older one, and make it the latest."""
    from malariacube.store import catalogue

    print(f"The latest release is now {catalogue.set_latest(store, release).id}.")


@commands.command()
def promote(store: StoreArgument, release: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """After review, verify a release that the gate held back, and make it the latest."""
    from malariacube.store import catalogue
    from malariacube.store.gate import reasons_held

    promoted = catalogue.promote(store, release)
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

    _print_written(lambda: backup.copy_releases(source, destination), "copied {} files", "already there, and intact")


@commands.command()
def prune(
    store: StoreArgument,
    everything: Annotated[bool, typer.Option("--all", help="Also the checkpoints that keep reruns cheap.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would go.")] = False,
) -> None:
    """Delete old checkpoints and abandoned runs, never a release."""
    from malariacube.store import pruning

    pruned = pruning.prune(store, everything=everything, dry_run=dry_run)
    megabytes = pruned.bytes / 1e6
    summary = f"{pruned.checkpoints} checkpoints and {len(pruned.abandoned)} abandoned runs ({megabytes:,.1f} MB)"
    print(f"Would delete {summary}." if dry_run else f"Deleted {summary}.")
    for name, reason in pruned.kept.items():
        print(f"Kept {name}, which {reason}.")
    if pruned.live_runs:
        print(f"Every checkpoint stays while these runs are live: {', '.join(pruned.live_runs)}.")
