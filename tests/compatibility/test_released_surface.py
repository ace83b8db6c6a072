"""Every public name, argument, flag, setting and deployment entry point of a released version is still there."""

import json
import runpy
from importlib import metadata
from pathlib import Path

import pytest
from typer.testing import CliRunner

from malariacube.cli import app

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in HERE.glob("*.json")}


@pytest.fixture(scope="module")
def today():
    return runpy.run_path(str(HERE / "surface.py"))["surface"]()


def breaks(released, current):
    """What a caller of the released version would trip over."""
    for name, old in released.items():
        if (new := current.get(name)) is None:
            yield f"{name} is gone"
            continue
        yield from (f"{name} has lost {lost}" for lost in old["offers"] if lost not in new["offers"])
        yield from (f"{name} now requires {added}" for added in new.get("requires", []) if added not in old["requires"])
        if (order := old.get("positional")) and new["positional"][: len(order)] != order:
            yield f"{name} no longer starts with {order}"


@pytest.mark.parametrize("version", RELEASES)
@pytest.mark.parametrize("kind", ["functions", "classes", "commands", "settings", "deployments"])
def test_nothing_that_was_released_is_lost(today, version, kind):
    assert RELEASES[version][kind]
    assert list(breaks(RELEASES[version][kind], today[kind])) == []


def test_each_kind_of_break_is_noticed():
    old = {"positional": ["a", "b"], "offers": ["a", "b", "c"], "requires": ["a"]}
    new = {"positional": ["b", "a"], "offers": ["a", "b"], "requires": ["a", "b"]}
    assert list(breaks({"f": old, "g": old}, {"f": new})) == [
        "f has lost c",
        "f now requires b",
        "f no longer starts with ['a', 'b']",
        "g is gone",
    ]


def test_every_released_command_answers():
    for command in {command for release in RELEASES.values() for command in release["commands"]}:
        assert CliRunner().invoke(app, [*command.split()[1:], "--help"]).exit_code == 0, command


def test_the_command_says_its_version():
    assert CliRunner().invoke(app, ["--version"]).stdout == f"malariacube {metadata.version('malariacube')}\n"
