"""A checkpoint's key changes with any file of the package, and with any library that bears on results."""

import ast
import re
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest

from malariacube.tasks import job

ROOT = Path(__file__).resolve().parents[2]
FILES = [
    path
    for folder in ("malariacube", "flows", "tasks", "schemas")
    for path in (ROOT / folder).rglob("[!.]*.*")
    if "__pycache__" not in path.parts
]


@pytest.fixture
def code_version():
    """Worked out afresh at each call."""

    def afresh():
        job.versions.cache_clear()
        return job.code_version.__wrapped__()

    yield afresh
    job.versions.cache_clear()


def test_a_change_to_any_kind_of_file_in_any_folder_changes_the_key(code_version, monkeypatch):
    before = code_version()
    read_bytes = Path.read_bytes
    one_of_each = {(path.relative_to(ROOT).parent.parts[:2], path.suffix): path for path in FILES}
    unnoticed = []
    for changed in one_of_each.values():
        monkeypatch.setattr(
            Path, "read_bytes", lambda path, changed=changed: read_bytes(path) + b" " * (path == changed)
        )
        if job.code_version.__wrapped__() == before:
            unnoticed.append(changed)
    assert unnoticed == []


@pytest.mark.parametrize(
    ("library", "matters"),
    [("scikit-learn", True), ("pyproj", True), ("pyarrow", True), ("jaxlib", True), ("prefect", False)],
)
def test_an_upgrade_of_a_library_changes_the_key_if_it_bears_on_results(code_version, monkeypatch, library, matters):
    before = code_version()
    version = metadata.version
    monkeypatch.setattr(metadata, "version", lambda name: "999" if name == library else version(name))
    assert (code_version() != before) == matters


def plain(requirement):
    return re.split(r"[^\w.-]", requirement)[0].lower().replace("_", "-")


def test_every_library_that_the_package_imports_is_a_declared_dependency():
    """The key's libraries are taken from that list."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = [line for extra, lines in project["optional-dependencies"].items() if extra != "dev" for line in lines]
    declared = set(map(plain, project["dependencies"] + extras))
    declared |= {"botocore", "typing-extensions"}  # s3fs chooses the first; the second holds only annotations
    modules = set()
    for path in (path for path in FILES if path.suffix == ".py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                modules |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module)
    packages = {module.partition(".")[0] for module in modules} - {"malariacube", *sys.stdlib_module_names}
    distributions = {"sklearn": "scikit-learn", "yaml": "pyyaml", "PIL": "pillow"}
    assert {plain(distributions.get(package, package)) for package in packages} - declared == set()
