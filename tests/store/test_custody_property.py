"""Commands, damage and interruptions in any order: a file of which a sound copy existed must still have one.

By default a run publishes a few bytes by the steps that the flow takes. The slow test runs the whole pipeline.
"""

import hashlib
import itertools
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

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

SIDES = st.sampled_from([0, 1])
PICKS = st.integers(0, 999)
INTERRUPTIONS = st.none() | st.integers(0, 12)
"""The number of writes and deletions after which the command is killed."""
HARMS = st.sampled_from(["delete", "alter", "cut short", "swap", "copy the folder", "delete the folder"])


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
        files = {"cube/shared": b"shared" * 11_000, "cube/seeded": b"seed %d" % seed}
        outputs = {}
        for name, content in files.items():
            key = hashlib.md5(content).hexdigest()
            run.note("render", {key: name})
            outputs[name] = Output(store / "work/render" / key)
            outputs[name].write(name, content)
        folder = begin_draft(run, release_id)
        checksums = {name: output.files[name] for name, output in outputs.items()}
        for name, output in outputs.items():
            folder.copy_from(output.folder, name, name, checksums[name].size)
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


class Custody(RuleBasedStateMachine):
    """A store and its backup."""

    def __init__(self, stores, run, switch):
        super().__init__()
        self.stores = stores
        self.make_release = run
        self.switch = switch
        self.published = {}
        """By release, the digest that each file had when it was published."""
        self.unsealed = set()
        self.states = [{}, {}]

    def attempt(self, command, interruption=None):
        """Carry out a command and check what it left. Returns whether it ran to its end."""
        before = self.states
        self.switch.changes_left = interruption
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

    def release_at(self, pick):
        return sorted(self.published)[pick % len(self.published)]

    @initialize(is_backed_up=st.booleans())
    def publish_thrice(self, is_backed_up):
        for seed in (2, 0, 3):
            self.run(seed, None)
        if is_backed_up:
            self.copy(0, None)

    @rule(seed=st.integers(0, 3), interruption=INTERRUPTIONS)
    def run(self, seed, interruption):
        self.attempt(lambda: self.make_release(self.stores[0], seed), interruption)

    @rule(side=SIDES, interruption=INTERRUPTIONS)
    def copy(self, side, interruption):
        expected = self.recoverable([self.states[side]])
        if self.attempt(
            lambda: malariacube.copy_releases(self.stores[side].url, self.stores[1 - side].url), interruption
        ):
            assert all(self.is_whole(release_id, self.states[1 - side]) for release_id in expected)

    @rule(side=SIDES, interruption=INTERRUPTIONS)
    def repair(self, side, interruption):
        if not all(any(path.startswith("releases/") for path in state) for state in self.states):
            return
        expected = [release for release in self.recoverable(self.states) if self.files_of(release, self.states[side])]
        store = self.stores[side].url
        if self.attempt(lambda: malariacube.repair(store, sources=self.stores[1 - side].url), interruption):
            assert all(self.is_whole(release_id, self.states[side]) for release_id in expected)

    @rule(side=SIDES, everything=st.booleans(), interruption=INTERRUPTIONS)
    def prune(self, side, everything, interruption):
        self.attempt(lambda: malariacube.prune(self.stores[side].url, everything=everything), interruption)

    @rule(side=SIDES, pick=PICKS, move=st.sampled_from(["promote", "set_latest"]))
    def choose_the_latest(self, side, pick, move):
        self.attempt(lambda: getattr(malariacube, move)(self.stores[side].url, self.release_at(pick)))

    @rule(side=SIDES, pick=PICKS, harm=HARMS)
    def damage_a_manifest(self, side, pick, harm):
        self.damage(side, f"releases/{self.release_at(pick)}/{MANIFEST}", harm, pick)

    @rule(side=SIDES, pick=PICKS, file=PICKS, harm=HARMS)
    def damage_a_release(self, side, pick, file, harm):
        release_id = self.release_at(pick)
        names = sorted(self.published[release_id])
        self.damage(side, f"releases/{release_id}/{names[file % len(names)]}", harm, pick)

    @rule(side=SIDES, pick=PICKS, harm=st.sampled_from(["delete", "alter", "cut short"]))
    def damage_anything_else(self, side, pick, harm):
        paths = ["latest.json", *(path for path in self.states[side] if path.startswith("work/"))]
        self.damage(side, paths[pick % len(paths)], harm, pick)

    def damage(self, side, path, harm, pick):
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
            other = neighbours[pick % len(neighbours)]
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
    trials = itertools.count()

    def explore(run, examples, steps):
        def machine():
            trial = next(trials)
            return Custody([root / f"store{trial}", Folder(str(tmp_path / f"backup{trial}"))], run, switch)

        limits = {"max_examples": examples[request.param], "stateful_step_count": steps, "deadline": None}
        seeded = {"derandomize": True, "database": None, "phases": [Phase.generate]}
        run_state_machine_as_test(
            machine, settings=settings(suppress_health_check=list(HealthCheck), **limits, **seeded)
        )

    return explore


@pytest.mark.parametrize(
    "examples",
    [{"folder": 40, "s3": 3}, pytest.param({"folder": 1000, "s3": 30}, marks=pytest.mark.slow)],
    ids=["quick", "long"],
)
def test_no_order_of_commands_loses_a_file(explore, monkeypatch, examples):
    monkeypatch.setattr(catalogue, "faults_of", file_faults)  # these releases have no maps to check
    explore(small_run, examples, steps=25)


@pytest.mark.slow
def test_no_order_of_commands_loses_a_file_of_real_runs(explore, tmp_path):
    config = Project(tmp_path / "project").write()
    explore(lambda store, seed: run_watched(config, {"store": store.url, "seed": seed}), {"folder": 5, "s3": 2}, 15)
