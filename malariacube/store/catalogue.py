"""A store's releases: list them, choose the latest, and clear away what none of them needs."""

import os
import re
from collections import defaultdict
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial

from malariacube.schemas.errors import InputError, Problem, RunError
from malariacube.store.checkpoint import WORK
from malariacube.store.folder import Folder
from malariacube.store.journal import RUNS, Entry, Journal, entries
from malariacube.store.latest import RELEASE_ID, point_latest, read_latest, release_folder
from malariacube.store.patience import StoreError, patiently
from malariacube.store.release import MANIFEST, Release, open_release, refuse_newer_format, store_at
from malariacube.store.verify import faults_of

_CHECKPOINT = re.compile(r"[^/]+/(?:[0-9a-f]{32}|[0-9a-f]{64})(?=/)")
"""A job's folder, or that of an input's copy. Nothing else is ever deleted from `work/`."""


def list_releases(store: str | os.PathLike[str]) -> list[Release]:
    """A store's published releases, oldest first."""
    folder = _existing(store)
    return [open_release(folder.url, name) for name, published in _release_folders(folder).items() if published]


def set_latest(store: str | os.PathLike[str], release: str) -> Release:
    """Point `latest.json` at any of the store's releases, once it has passed `verify`."""
    chosen = open_release(store, release)
    _require_sound(chosen)
    point_latest(store_at(store), release, backwards=True)
    return chosen


def promote(store: str | os.PathLike[str], release: str) -> Release:
    """Make a release that the gate held back the latest, once it has passed `verify`."""
    chosen = open_release(store, release)
    latest = read_latest(store_at(store))
    if latest and latest > chosen.id:
        cause = f"is older than the latest release, {latest}"
        raise InputError(Problem(f"release {chosen.id}", cause, "To go back to it, use `set-latest`"))
    _require_sound(chosen)
    if not point_latest(store_at(store), chosen.id):
        raise RunError(f"A later run has just published, so release {chosen.id} was not promoted.")
    return chosen


def _require_sound(release: Release) -> None:
    if faults := faults_of(release):
        raise RunError("\n".join([f"release {release.id} is not sound, so latest.json is unchanged:", *faults]))


@dataclass
class Pruned:
    """What was deleted, or would be."""

    checkpoints: int = 0
    abandoned: list[str] = field(default_factory=list)
    """The folders of `releases/` that their runs never finished."""
    bytes: int = 0
    live_runs: list[str] = field(default_factory=list)
    """While there is one, every checkpoint stays, as it may yet use any of them."""


def prune(store: str | os.PathLike[str], *, everything: bool = False, dry_run: bool = False) -> Pruned:
    """Delete abandoned runs and old checkpoints; never a release, nor the work of a live run.

    Unless `everything`, the checkpoints of the latest release and of any later run stay, to keep reruns cheap.
    """
    folder = _existing(store)
    refuse_newer_format(folder)
    journal = Journal(folder, Entry(kind="prune"))
    with nullcontext() if dry_run else journal.alive():
        found = Pruned(live_runs=[entry.id for entry in journal.others_alive() if entry.kind == "run"])
        found.abandoned = _abandoned(folder, found.live_runs)
        doomed = {f"releases/{name}": sum(release_folder(folder, name).sizes().values()) for name in found.abandoned}
        if not found.live_runs:
            over = [entry for entry in entries(folder) if not entry.live]
            kept = [] if everything else _still_useful(over, read_latest(folder))
            checkpoints = _checkpoints_unused_by(folder, kept)
            found.checkpoints = len(checkpoints)
            doomed |= checkpoints | {Journal(folder, entry).name: 0 for entry in over if entry not in kept}
        found.bytes = sum(doomed.values())
        for name in [] if dry_run else doomed:
            _remove(folder, name)
    return found


def _remove(store: Folder, name: str) -> None:
    try:
        store.remove(name)
    except StoreError as error:
        if not (store.is_s3 and isinstance(error.__cause__, PermissionError)):
            raise
        # Some S3 servers allow a request that deletes many files only to those who may delete in the whole bucket.
        for path in patiently(partial(store.fs.find, store.path(name))):
            patiently(partial(store.fs.rm_file, path), f"The store at {store.url}")


def _existing(store: str | os.PathLike[str]) -> Folder:
    folder = store_at(store)
    if not (folder.exists("releases") or folder.exists(f"{WORK}/{RUNS}")):
        raise InputError(Problem(folder.url, "is not a store", "Name the `store` of a run"))
    return folder


def _release_folders(store: Folder) -> dict[str, bool]:
    """Whether each holds a published release."""
    releases = store / "releases"
    return {name: releases.exists(f"{name}/{MANIFEST}") for name in releases.children()}


def _abandoned(store: Folder, live_runs: list[str]) -> list[str]:
    """A live run's folder is named for a moment after the run began."""
    latest = read_latest(store)
    first_live = min(live_runs, default="~").partition("-")[0]
    return [
        name
        for name, published in _release_folders(store).items()
        if not published and RELEASE_ID.fullmatch(name) and name != latest and name < first_live
    ]


def _still_useful(over: list[Entry], latest: str | None) -> list[Entry]:
    runs = [entry for entry in over if entry.kind == "run"]
    first = next((entry.id for entry in runs if latest and entry.release == latest), None)
    return [entry for entry in runs if entry.id >= (first or "")]


def _checkpoints_unused_by(store: Folder, runs: list[Entry]) -> dict[str, int]:
    used = {f"{stage}/{key}" for entry in runs for stage, keys in entry.jobs.items() for key in keys}
    sizes: dict[str, int] = defaultdict(int)
    for name, size in (store / WORK).sizes().items():
        if (match := _CHECKPOINT.match(name)) and match[0] not in used:
            sizes[f"{WORK}/{match[0]}"] += size
    return sizes
