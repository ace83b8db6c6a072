"""Clear away what no release needs: old checkpoints, and the folders of runs that never published."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

from malariacube.schemas.errors import RunError, some
from malariacube.schemas.manifest import FileRecord
from malariacube.store.checkpoint import WORK
from malariacube.store.donors import Donors, Place
from malariacube.store.draft import STATUS
from malariacube.store.folder import Folder
from malariacube.store.inventory import RELEASES, FolderState, ReleaseFolder, examine, existing_store, inventory
from malariacube.store.journal import Entry, Journal, entries
from malariacube.store.latest import read_latest
from malariacube.store.patience import RefusedError
from malariacube.store.release import refuse_newer_format

_CHECKPOINT = re.compile(r"([^/]+/(?:[0-9a-f]{32}|[0-9a-f]{64}))/(.+)")
"""A file in a job's folder, or in that of an input's copy. Nothing else is ever deleted from `work/`."""

Contents = dict[str, dict[str, int]]
"""By a folder's name in the store, the size of each file in it."""


@dataclass
class Pruned:
    """What was deleted, or would be."""

    checkpoints: int = 0
    abandoned: list[str] = field(default_factory=list)
    """The folders of `releases/` that their runs never finished."""
    bytes: int = 0
    live_runs: list[str] = field(default_factory=list)
    """While there is one, every checkpoint stays, as it may yet use any of them."""
    kept: dict[str, str] = field(default_factory=dict)
    """By name, why each folder that needs a person's attention was kept."""


def prune(store: str | os.PathLike[str], *, everything: bool = False, dry_run: bool = False) -> Pruned:
    """Delete abandoned runs and old checkpoints; never a release, nor the work of a live run.

    A folder of `releases/` goes only if it says itself that it is unfinished. Nothing goes that holds the last sound
    copy of a release's file.

    Args:
        store: A folder or a URL.
        everything: Also delete the checkpoints of the latest release and of any later run, which keep reruns cheap.
        dry_run: Only say what would go.

    Returns:
        The `checkpoints`, `abandoned` runs and `bytes` deleted, the `live_runs`, and what was `kept` for review.

    Example:
        >>> malariacube.prune("out", dry_run=True).abandoned
        []
    """
    root = existing_store(store)
    refuse_newer_format(root)
    journal = Journal(root, Entry(kind="prune"))
    with nullcontext() if dry_run else journal.alive():
        is_announced = journal.has_signed
        runs = [entry for entry in entries(root) if entry.id != journal.entry.id]
        pruned = Pruned(live_runs=_live(runs))
        folders = inventory(root)
        pruned.kept = {f"{RELEASES}/{folder.name}": folder.fault for folder in folders if folder.fault}
        drafts = [folder for folder in folders if folder.state == FolderState.UNFINISHED]
        unneeded = {
            f"{RELEASES}/{draft.name}": draft.folder.sizes() for draft in drafts if draft.run not in pruned.live_runs
        }
        checkpoints = {} if pruned.live_runs else _checkpoints(root)
        useful_runs = _runs_in_doubt(runs, folders) + ([] if everything else _since_latest(runs, read_latest(root)))
        used = {name for run in useful_runs for name in _checkpoints_of(run)}
        unneeded |= {name: sizes for name, sizes in checkpoints.items() if name not in used}
        pruned.kept |= dict(_last_copies(root, folders, unneeded))
        doomed = {name: sizes for name, sizes in unneeded.items() if name not in pruned.kept}
        if dry_run:
            for name, sizes in doomed.items():
                _count(pruned, name, sizes)
            return pruned
        _delete(journal, doomed, pruned, is_announced=is_announced)
        remaining = checkpoints.keys() - doomed.keys()
        for run in [] if pruned.live_runs else runs:
            is_needed = run in useful_runs or (run.release and not remaining.isdisjoint(_checkpoints_of(run)))
            if not run.live and not is_needed:
                Journal(root, run).remove()
    return pruned


def _live(runs: Sequence[Entry]) -> list[str]:
    return [run.id for run in runs if run.kind == "run" and run.live]


def _since_latest(entries: Sequence[Entry], latest: str | None) -> list[Entry]:
    runs = [entry for entry in entries if entry.kind == "run"]
    first = next((run.id for run in runs if latest and run.release == latest), "")
    return [run for run in runs if run.id >= first]


def _runs_in_doubt(runs: Sequence[Entry], folders: Sequence[ReleaseFolder]) -> list[Entry]:
    """Nothing tells which files a release without a readable manifest has lost, so all its checkpoints stay."""
    unreadable = {folder.release_id for folder in folders if not folder.manifest}
    return [run for run in runs if run.release and run.release in unreadable]


def _checkpoints_of(run: Entry) -> Iterator[str]:
    return (f"{WORK}/{stage}/{key}" for stage, keys in run.jobs.items() for key in keys)


def _checkpoints(store: Folder) -> Contents:
    contents: Contents = defaultdict(dict)
    for name, size in (store / WORK).sizes().items():
        if match := _CHECKPOINT.fullmatch(name):
            contents[f"{WORK}/{match[1]}"][match[2]] = size
    return contents


def _last_copies(store: Folder, folders: Sequence[ReleaseFolder], unneeded: Contents) -> Iterator[tuple[str, str]]:
    """The unneeded folders that hold a file which every release that lists it has lost, each with that reason."""
    by_size: dict[int, list[tuple[str, str]]] = defaultdict(list)
    for folder_name, sizes in unneeded.items():
        for name, size in sizes.items():
            by_size[size].append((folder_name, name))
    records: dict[str, FileRecord] = {}
    places: dict[str, list[Place]] = defaultdict(list)
    for folder in folders:
        for name, record in folder.manifest.checksums.items() if folder.manifest else ():
            if record.size in by_size:
                records[record.sha256] = record
                places[record.sha256].append((folder.folder, name))
    for checksum, record in records.items():
        if Donors([]).content_of(record, places[checksum]) is not None:
            continue
        release_folder, lost_name = places[checksum][0]
        for folder_name, name in by_size[record.size]:
            if (store / folder_name).holds(name, record):
                yield folder_name, f"holds the last sound copy of {release_folder.url}/{lost_name}. Run `repair`"


def _delete(journal: Journal, doomed: Contents, pruned: Pruned, *, is_announced: bool) -> None:
    """On a full disk no run can see this prune until it has made room to sign, so until then it looks for them."""
    refusals = {}
    for name, sizes in doomed.items():
        if not is_announced:
            journal.sign_if_room()
            is_announced = journal.has_signed
            if newcomers := set(_live(journal.others_alive())) - set(pruned.live_runs):
                pruned.live_runs += sorted(newcomers)
                break
        if name.startswith(RELEASES) and examine(journal.store / name).state != FolderState.UNFINISHED:
            continue  # this prune slept past its own lease, and the run has finished meanwhile
        try:
            _remove(journal.store, name, sizes)
        except (RefusedError, OSError) as refusal:
            refusals[name] = refusal
        else:
            _count(pruned, name, sizes)
    if refusals:
        deleted = f"{pruned.checkpoints} checkpoints and {len(pruned.abandoned)} abandoned runs were"
        raise RunError(f"{some(refusals, 3)} could not be deleted; {deleted}. {next(iter(refusals.values()))}")


def _remove(store: Folder, folder_name: str, sizes: dict[str, int]) -> None:
    """A draft's status goes last, so that a prune which is cut short leaves the proof for the next."""
    if folder_name.startswith(RELEASES):
        for part in sorted({name.partition("/")[0] for name in sizes} - {STATUS}):
            store.remove(f"{folder_name}/{part}")
    store.remove(folder_name)


def _count(pruned: Pruned, folder_name: str, sizes: dict[str, int]) -> None:
    pruned.bytes += sum(sizes.values())
    if folder_name.startswith(RELEASES):
        pruned.abandoned.append(folder_name.removeprefix(f"{RELEASES}/"))
    else:
        pruned.checkpoints += 1
