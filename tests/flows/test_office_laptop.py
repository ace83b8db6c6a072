"""What an office's laptop does to a run: a web proxy, Windows' paths, and no POSIX-only modules."""

import ast
import ntpath
import os
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import pytest

import malariacube
from malariacube.runtime.proxy import bypass_proxy_on_loopback
from malariacube.schemas import base
from malariacube.store.patience import patiently
from support.faults import MARK, survivors

ROOT = Path(__file__).resolve().parents[2]
POSIX_MODULES = {"fcntl", "resource", "pwd", "grp", "termios", "pty", "tty", "syslog", "posix"}
POSIX_CALLS = {"fork", "killpg", "setsid", "getuid", "geteuid", "sched_getaffinity", "sysconf", "statvfs", "getloadavg"}
POSIX_SIGNALS = {"SIGKILL", "SIGHUP", "SIGALRM", "SIGUSR1", "SIGQUIT"}

# Every process of the run starts with this. Libraries choose their modules by platform, so they keep theirs.
WITHOUT_POSIX = f"""
import builtins, os
plain_import = builtins.__import__
def guarded_import(name, globals=None, *arguments, **options):
    importer = getattr((globals or {{}}).get("__spec__"), "name", "")
    if name in {POSIX_MODULES} and importer.startswith("malariacube"):
        raise ModuleNotFoundError(name)
    return plain_import(name, globals, *arguments, **options)
builtins.__import__ = guarded_import
del os.fork, os.killpg, os.setsid
"""
ANALYST = """
import sys, malariacube, rioxarray
people = rioxarray.open_rasterio("population.tif")
malariacube.run("run.toml", overrides={"cluster.workers": 1, "population.path": people})
"""


@pytest.fixture
def without_proxy(monkeypatch):
    monkeypatch.setattr(os, "environ", {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")})


def test_a_run_needs_no_posix_call_and_tells_the_proxy_nothing(project, without_proxy):
    """Workers are spawned, and get an array that exists only in the analyst's script, which has no `__main__` guard."""
    config, site = project.write(), project.folder / "site"
    site.mkdir()
    (site / "sitecustomize.py").write_text(WITHOUT_POSIX)
    (project.folder / "analyst.py").write_text(ANALYST)
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        address = f"http://127.0.0.1:{proxy.getsockname()[1]}"
        office = dict.fromkeys(("HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"), address) | {"NO_PROXY": ".example"}
        environment = os.environ | office | {"PYTHONPATH": str(site), MARK: str(config)}
        options = {"cwd": project.folder, "env": environment, "capture_output": True, "text": True, "timeout": 900}
        result = subprocess.run([sys.executable, "analyst.py"], check=False, **options)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()
    assert result.returncode == 0, result.stderr
    assert malariacube.verify(project.folder / "out") == []
    assert malariacube.open_release(project.folder / "out").manifest.stages["fit"].peak_memory_bytes > 0
    assert len(list(project.folder.glob("out/work/inputs/*/population.DataArray.tif"))) == 1
    assert survivors(config) == []


def test_no_source_file_relies_on_posix():
    """This reaches the code that no small run does. Two files hold the POSIX ways, each beside a portable one."""
    found = set()
    for path in (path for name in ("malariacube", "flows", "tasks", "schemas") for path in (ROOT / name).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = set()
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = {getattr(node, "module", None) or alias.name for alias in node.names}
            elif isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in ("os", "signal"):
                names = {node.attr}
            if names & (POSIX_MODULES | POSIX_CALLS | POSIX_SIGNALS):
                found.add(path.relative_to(ROOT).as_posix())
    assert found == {"tasks/memory.py", "malariacube/runtime/processes.py"}


def test_other_hosts_keep_their_proxy_even_if_it_is_in_the_systems_settings(without_proxy, monkeypatch):
    bypass_proxy_on_loopback()
    assert urllib.request.getproxies_environment() == {}

    monkeypatch.setattr(urllib.request, "getproxies", lambda: {"http": "http://127.0.0.1:9"})
    bypass_proxy_on_loopback()
    assert urllib.request.getproxies_environment() == {"http": "http://127.0.0.1:9", "no": "127.0.0.1,localhost,::1"}


@pytest.mark.parametrize(
    ("path", "start", "expected"),
    [
        (r"..\data\cases.csv", "C:/Users/me/maps/", "C:/Users/me/data/cases.csv"),
        ("cases.csv", "D:/", "D:/cases.csv"),
        (r"\\server\share\cases.csv", "C:/maps/", "//server/share/cases.csv"),
        (r"tables\cases.csv", "s3://inputs/2020/", "s3://inputs/2020/tables/cases.csv"),
    ],
)
def test_windows_paths_are_given_forward_slashes(monkeypatch, path, start, expected):
    monkeypatch.setattr(base, "os", SimpleNamespace(path=ntpath))
    assert base.resolve(path, start) == expected


def test_a_file_that_another_program_has_open_on_windows_is_waited_for():
    in_use = PermissionError("The process cannot access the file")
    in_use.winerror, errors = 32, [in_use, in_use]

    def replace():
        if errors:
            raise errors.pop()
        return "replaced"

    assert patiently(replace) == "replaced"
