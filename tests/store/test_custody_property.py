"""Commands, damage and interruptions in any order: a file of which a sound copy existed must still have one.

By default a run publishes a few bytes by the steps that the flow takes. The slow test runs the whole pipeline.
"""

import hashlib
import itertools
import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import pytest

import malariacube
from malariacube.schemas.manifest import Manifest
from malariacube.store import catalogue, journal, mend
from malariacube.store.checkpoint import Output
from malariacube.store.draft import STATUS, begin_draft, finish_draft
from malariacube.store.folder import Folder
from malariacube.store.gate import HELD
from malariacube.store.integrity import file_faults
from malariacube.store.latest import new_release_id, point_latest
from malariacube.store.seal import MANIFEST, sealed
from support.faults import run_watched
from support.project import Project

HARMS = ["delete", "delete", "alter", "alter", "cut short", "swap", "swap", "copy the folder", "delete the folder"]
STEPS = 20


class Killed(BaseException):
    pass


class Switch:
    """Kills a command at some write or deletion. Nothing that it tries later reaches the store."""

    def __init__(self, monkeypatch):
        self.changes_left = None
        for name in ("write", "remove", "copy_from"):
            monkeypatch.setattr(Folder, name, self._guarded(getattr(Folder, name)))

    def _guarded(self, change):
        def guarded(*arguments):
            if self.changes_left == 0:
                raise Killed
            if self.changes_left:
                self.changes_left -= 1
            return change(*arguments)

        return guarded


def small_run(store, seed):
    """Every seed shares one file, which is large enough to be a hard link. Seed 1 is held, and seed 2 has no seal."""
    run = journal.Journal(store)
    with run.alive():
        release_id = new_release_id()
        files = {
            "cube/shared": b"shared" * 11_000,
            "cube/seeded": b"seed %d" % seed,
            "cube/unique": f"map of {release_id}".encode(),
        }
        outputs = {}
        for name, content in files.items():
            key = hashlib.md5(content).hexdigest()
            run.note("render", {key: name})
            outputs[name] = Output(store / "work/render" / key)
            outputs[name].write(name, content)
        sources = {name: output.folder for name, output in outputs.items()}
        folder = begin_draft(run, release_id)
        checksums = {name: output.files[name] for name, output in outputs.items()}
        for name, source in sources.items():
            folder.copy_from(source, name, name, checksums[name].size)
        checksums["report.html"] = folder.write("report.html", release_id.encode())
        checksums[STATUS] = finish_draft(run, release_id, checksums)
        manifest = Manifest(
            format_version=2 if seed == 2 else 3,
            release=release_id,
            name="synthetic",
            created=datetime(2020, 1, 1, tzinfo=UTC),
            seed=seed,
            settings={"years": [2020, 2020], "species": ["pf"]},
            warnings=[HELD + "It is too different."] * (seed == 1),
            checksums=checksums,
            **dict.fromkeys(["versions", "inputs", "cpu_seconds", "stages", "counts"], {}),
            **dict.fromkeys(["fits", "assumptions"], []),
        )
        folder.write(MANIFEST, manifest.model_dump_json(indent=1).encode() if seed == 2 else sealed(manifest))
        if seed != 1:
            point_latest(store, release_id)


def digests(store):
    """The MD5 of every file, which on S3 is its ETag."""
    if store.is_s3:
        return {name: etag.strip('"') for name, etag in store.etags().items()}
    return {name: hashlib.md5(store.read(name)).hexdigest() for name in store.files()}


def overwrite(store, name, content):
    """On a disk in place, so that every hard link to the file is damaged too."""
    if store.is_s3:
        store.write(name, content)
    else:
        Path(store.path(name)).write_bytes(content)


class Custody:
    """A store and its backup, which are sides 0 and 1."""

    def __init__(self, stores, run, switch, seed):
        self.random = random.Random(seed)
        self.stores = stores
        self.make_release = run
        self.switch = switch
        self.published = {}
        """By release, the digest that each file had when it was published."""
        self.unsealed = set()
        self.states = [{}, {}]

    def attempt(self, command, *, may_be_killed=True):
        """Carry out a command and check what it left. Returns whether it ran to its end."""
        before = self.states
        is_doomed = may_be_killed and self.random.random() < 0.3
        self.switch.changes_left = self.random.randrange(16) if is_doomed else None
        with suppress(Killed, malariacube.RunError, malariacube.InputError):
            command()
        was_killed = self.switch.changes_left == 0
        self.switch.changes_left = None
        self.states = [digests(store) for store in self.stores]
        self.note_new_releases()
        for store, old, new in zip(self.stores, before, self.states, strict=True):
            assert self.sound_copies(old) <= set(new.values()), "the last sound copy of a file is gone"
            for release_id, files in self.published.items():
                for name, digest in files.items():
                    path = f"releases/{release_id}/{name}"
                    assert old.get(path) != digest or new.get(path) == digest, f"{path} was sound"
            if old.get("latest.json") != new.get("latest.json"):
                assert self.is_whole(store.read_json("latest.json")["release"], new)
        return not was_killed

    def note_new_releases(self):
        for path in self.states[0]:
            if path.startswith("releases/") and path.endswith(f"/{MANIFEST}") and " - Copy" not in path:
                release_id = path.split("/")[1]
                if release_id not in self.published:
                    self.published[release_id] = self.files_of(release_id, self.states[0])
                    if "seal" not in self.stores[0].read_json(path):
                        self.unsealed.add(release_id)

    @staticmethod
    def files_of(release_id, state):
        folder = f"releases/{release_id}/"
        return {path.removeprefix(folder): digest for path, digest in state.items() if path.startswith(folder)}

    def is_whole(self, release_id, state):
        """Some changes to an unsealed manifest cannot be noticed."""
        present = self.files_of(release_id, state)
        unnoticed = {MANIFEST} & present.keys() if release_id in self.unsealed else set()
        return all(
            present.get(name) == digest or name in unnoticed for name, digest in self.published[release_id].items()
        )

    def sound_copies(self, state):
        """Those in releases and in `damaged/`. Elsewhere a store knows a file only if one of its manifests lists it."""
        everywhere = set(state.values())
        kept = {
            digest
            for path, digest in state.items()
            if path.startswith("damaged/") or path.removeprefix("releases/").partition("/")[0] in self.published
        }
        copies = set()
        for release_id, files in self.published.items():
            has_manifest = state.get(f"releases/{release_id}/{MANIFEST}") == files[MANIFEST]
            copies |= set(files.values()) & (everywhere if has_manifest else kept)
        return copies

    def recoverable(self, states):
        """The sealed releases of which every file survives in some release of these stores."""
        surviving = {digest for state in states for path, digest in state.items() if path.startswith("releases/")}
        return [
            release_id
            for release_id, files in self.published.items()
            if release_id not in self.unsealed
            and surviving >= set(files.values())
            and any(state.get(f"releases/{release_id}/{MANIFEST}") == files[MANIFEST] for state in states)
        ]

    def any_release(self):
        return self.random.choice(sorted(self.published))

    def wander(self):
        """Three releases, perhaps a backup, and then anything. A failure prints the steps."""
        for seed in (2, 0, 3):
            self.attempt(partial(self.make_release, self.stores[0], seed), may_be_killed=False)
        if self.random.random() < 0.5:
            self.copy(0)
        steps = {self.run: 2, self.copy: 4, self.repair: 2, self.prune: 4, self.promote: 1, self.roll_back: 1}
        steps |= {self.damage_a_manifest: 3, self.damage_a_release: 4, self.damage_anything_else: 1}
        for step in self.random.choices(list(steps), list(steps.values()), k=STEPS):
            side = self.random.choice([0, 0, 1])
            print(step.__name__, self.stores[side].url)
            step(side)

    def run(self, side):
        """Runs publish to the store alone."""
        self.attempt(partial(self.make_release, self.stores[0], self.random.randrange(4)))

    def copy(self, side):
        expected = self.recoverable([self.states[side]])
        if self.attempt(partial(malariacube.copy_releases, self.stores[side].url, self.stores[1 - side].url)):
            assert all(self.is_whole(release_id, self.states[1 - side]) for release_id in expected)

    def repair(self, side):
        has_backup = any(path.startswith("releases/") for path in self.states[1 - side])
        sources = [self.stores[1 - side].url] * has_backup
        expected = [release for release in self.recoverable(self.states) if self.files_of(release, self.states[side])]
        if self.attempt(partial(malariacube.repair, self.stores[side].url, sources=sources)):
            assert all(self.is_whole(release_id, self.states[side]) for release_id in expected)

    def prune(self, side):
        self.attempt(partial(malariacube.prune, self.stores[side].url, everything=self.random.random() < 0.5))

    def promote(self, side):
        self.attempt(partial(malariacube.promote, self.stores[side].url, self.any_release()))

    def roll_back(self, side):
        self.attempt(partial(malariacube.set_latest, self.stores[side].url, self.any_release()))

    def damage_a_manifest(self, side):
        self.damage(side, f"releases/{self.any_release()}/{MANIFEST}", self.random.choice(HARMS))

    def damage_a_release(self, side):
        release_id = self.any_release()
        name = self.random.choice(sorted(self.published[release_id].keys() - {MANIFEST, "status.txt"}))
        self.damage(side, f"releases/{release_id}/{name}", self.random.choice(HARMS))
        if self.random.random() < 0.5:  # the commands that replace or delete files matter most on fresh damage
            self.random.choice([self.prune, self.repair])(side)

    def damage_anything_else(self, side):
        in_work = [path for path in self.states[side] if path.startswith("work/")]
        path = self.random.choice(in_work) if in_work and self.random.random() < 0.7 else "latest.json"
        self.damage(side, path, self.random.choice(["delete", "alter", "cut short"]))

    def damage(self, side, path, harm):
        print(" ", harm, path)
        store = self.stores[side]
        if path not in self.states[side]:
            return
        content = store.read(path)
        folder = "/".join(path.split("/")[:2])
        neighbours = [other for other in self.states[side] if other.startswith(f"{folder}/")]
        if harm == "delete":
            store.remove(path)
        elif harm == "alter":
            is_manifest = path.endswith(MANIFEST)
            overwrite(store, path, content.replace(b'"seed": ', b'"seed": 9') if is_manifest else content[::-1])
        elif harm == "cut short":
            overwrite(store, path, content[: len(content) // 2])
        elif harm == "swap":
            other = self.random.choice(neighbours)
            store.write(path, store.read(other))
            store.write(other, content)
        elif harm == "copy the folder":
            for other in neighbours:
                store.write(other.replace(folder, f"{folder} - Copy"), store.read(other))
        else:
            store.remove(folder)
        self.states[side] = digests(store)


@pytest.fixture(params=["folder", "s3"])
def explore(request, tmp_path, monkeypatch):
    """Every lease has ended when the next command begins, so nothing is spared for being live."""
    root = Folder(request.getfixturevalue("s3") if request.param == "s3" else str(tmp_path))
    monkeypatch.setattr(journal, "LEASE", timedelta(0))
    monkeypatch.setattr(mend, "_THREADS", 1)  # so that an interruption falls at the same file each time
    switch = Switch(monkeypatch)
    monkeypatch.setattr("threading.excepthook", lambda _: None)  # a killed journal's farewell

    def explore(run, trials):
        for seed in range(trials[request.param]):
            stores = [root / f"store{seed}", Folder(str(tmp_path / f"backup{seed}"))]
            Custody(stores[:: 1 if seed % 3 < 2 else -1], run, switch, seed).wander()

    return explore


@pytest.mark.parametrize(
    "trials",
    [{"folder": 30, "s3": 3}, pytest.param({"folder": 200, "s3": 10}, marks=pytest.mark.slow)],
    ids=["quick", "long"],
)
def test_no_order_of_commands_loses_a_file(explore, monkeypatch, trials):
    monkeypatch.setattr(catalogue, "faults_of", file_faults)  # these releases have no maps to check
    explore(small_run, trials)


@pytest.mark.parametrize("where", ["folder", "s3"])
def test_a_prune_that_is_killed_anywhere_is_finished_by_the_next(request, tmp_path, monkeypatch, where):
    store = Folder(request.getfixturevalue("s3") if where == "s3" else str(tmp_path))
    monkeypatch.setattr(journal, "LEASE", timedelta(0))
    monkeypatch.setattr("threading.excepthook", lambda _: None)
    draft = begin_draft(journal.Journal(store), new_release_id())
    for name in ("cube.zarr/a/c/0", "report.html", "units.csv"):
        draft.write(name, b"half")
    switch = Switch(monkeypatch)
    for changes in itertools.count(1):
        switch.changes_left = changes
        with suppress(Killed):
            malariacube.prune(store.url)
            break
    assert changes > 3 and draft.files() == []
    switch.changes_left = None
    assert malariacube.prune(store.url).kept == {}


@pytest.mark.slow
def test_no_order_of_commands_loses_a_file_of_real_runs(explore, tmp_path):
    config = Project(tmp_path / "project").write()
    explore(lambda store, seed: run_watched(config, {"store": store.url, "seed": seed}), {"folder": 3, "s3": 1})
