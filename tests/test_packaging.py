"""The package, as a user installs it."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import malariacube
from support import cli

ROOT = Path(__file__).resolve().parents[1]
SOURCE = ("malariacube", "flows", "tasks", "schemas")
PIP = [sys.executable, "-m", "pip", "--quiet"]


def source_copy(folder):
    for name in SOURCE:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def run_demo_installed_from(requirement, tmp_path):
    """The dependencies are this environment's; the package is the installed copy alone."""
    site, work = tmp_path / "site", tmp_path / "work"
    subprocess.run([*PIP, "install", "--no-deps", "--no-build-isolation", "--target", site, requirement], check=True)
    work.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site)}
    probe = [sys.executable, "-c", "import malariacube.tasks as tasks; print(tasks.__file__)"]
    assert subprocess.check_output(probe, cwd=work, env=environment, text=True).startswith(str(site))

    result = cli("demo", "--set", "replicates=20", "--set", "model.mesh_nodes=150", cwd=work, env=environment)
    assert result.returncode == 0, result.stderr
    assert Path(result.stdout.rsplit("Report: ", 1)[1].strip()).is_file()
    assert cli("verify", "malariacube-demo/out", cwd=work, env=environment).returncode == 0


def test_the_wheel_holds_all_the_source_as_one_package_and_runs_the_demo(tmp_path):
    source = source_copy(tmp_path / "source")
    source_files = {
        str(path.relative_to(source)) for name in SOURCE for path in (source / name).rglob("*") if path.is_file()
    }
    subprocess.run([*PIP, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source], check=True)
    [wheel] = tmp_path.glob("*.whl")
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert names == {"malariacube/" + name.removeprefix("malariacube/") for name in source_files}
    run_demo_installed_from(wheel, tmp_path)


@pytest.mark.slow
def test_an_install_from_git_runs_the_demo(tmp_path):
    run_demo_installed_from(f"git+{ROOT.as_uri()}", tmp_path)


def test_every_public_name_can_be_imported():
    assert [name for name in malariacube.__all__ if getattr(malariacube, name).__name__ != name] == []


def test_help_imports_no_heavy_library():
    probe = "import sys, malariacube.cli; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-P", "-c", probe], text=True).split())
    assert loaded & {"numpy", "pandas", "prefect", "distributed", "jax"} == set()
