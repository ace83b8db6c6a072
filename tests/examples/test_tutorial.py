"""The tutorial's commands, with the example's files downloaded from a server on this machine."""

import os
import re
import runpy
import shlex
import subprocess
import sys
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

import malariacube
from support import cli, metric

ROOT = Path(__file__).resolve().parents[2]
SCRIPT = ROOT / "examples/madagascar/prepare.py"
UPSTREAM = {
    "/simon-smart88/disagapp/a7d288027be98226e4073f5ff5dc87b7ac22cc69/inst/extdata/": "shapes/*",
    "/aknandi/disaggregation_paper/e5c8fd7d08304c6398630e27e4f82f9d68e67d7d/data/": "**/*.tif",
}


@pytest.fixture
def mirror(data):
    folder = data / "madagascar"

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            self.send_response(200 if self.path in server.files else 404)
            self.end_headers()
            self.wfile.write(server.files.get(self.path, b""))

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.url, server.asked = f"http://127.0.0.1:{server.server_port}", []
    server.files = {
        start + path.relative_to(folder).as_posix(): path.read_bytes()
        for start, pattern in UPSTREAM.items()
        for path in folder.glob(pattern)
    }
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_only_files_with_the_right_checksum_are_kept_and_none_is_fetched_twice(mirror, tmp_path, monkeypatch):
    monkeypatch.setenv("MALARIACUBE_DATA", str(tmp_path / "absent"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    write_example = runpy.run_path(str(SCRIPT))["write_example"]
    [address] = [path for path in mirror.files if path.endswith("data/population.tif")]
    content = mirror.files.pop(address)
    with pytest.raises(SystemExit, match="Could not fetch .*population.tif"):
        write_example(tmp_path, mirror.url)
    mirror.files[address] = content[:-1]
    with pytest.raises(SystemExit, match="expected checksum"):
        write_example(tmp_path, mirror.url)
    assert not (tmp_path / "population.tif").exists()
    mirror.files[address] = content
    write_example(tmp_path, mirror.url)
    assert (tmp_path / "population.tif").read_bytes() == content
    assert len((tmp_path / "cases.csv").read_text().splitlines()) == 110
    assert len(mirror.asked) == 8 + 2


def test_the_tutorial_ends_in_a_report(mirror, tmp_path):
    page = (ROOT / "docs/tutorial/first-map.md").read_text(encoding="utf-8")
    fetch, *commands = (shlex.split(line) for line in "".join(re.findall(r"```sh\n(.*?)```", page, re.S)).splitlines())
    environment = os.environ | {"MALARIACUBE_DATA": str(tmp_path / "absent"), "no_proxy": "127.0.0.1"}
    fetch = [sys.executable, ROOT / fetch[1], *fetch[2:], "--mirror", mirror.url]
    subprocess.run(fetch, cwd=tmp_path, env=environment, check=True)
    for program, *arguments in commands:
        process = cli(*arguments, cwd=tmp_path)
        assert (program, process.returncode) == ("malariacube", 0), process.stderr

    folder = tmp_path / "madagascar"
    [shown] = re.findall(r"```toml\n(.*?)```", page, re.S)
    assert tomllib.loads((folder / "run.toml").read_text()) == tomllib.loads(shown)
    cases = metric(malariacube.open_release(folder / "out"), "cases")["value"]
    assert (len(cases), cases.sum()) == (109, pytest.approx(1_237_810.65, rel=1e-5))
    [report] = folder.glob("out/releases/*/report.html")
    assert all(path.stat().st_size for path in (report, folder / "check.png", folder / "out/incidence.tif"))
