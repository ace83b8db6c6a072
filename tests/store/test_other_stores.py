"""Addresses that are neither a folder nor S3."""

import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import malariacube
from malariacube.store.folder import Folder, as_npy
from support import run_inline


@pytest.fixture
def website(tmp_path):
    """Serves `tmp_path`. Python's own server ignores `Range`, and always sends the whole file."""

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        server.handle_error = lambda *_: None  # a client may hang up once it has its part
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.parametrize(
    ("url", "words"),
    [
        ("gs://maps/store", "not installed.*gcsfs"),
        ("az://maps/store", "not installed.*adlfs"),
        ("s4://maps", "not known"),
    ],
)
def test_a_store_that_cannot_be_reached_is_refused_in_words(monkeypatch, project, url, words):
    for package in ("gcsfs", "adlfs"):
        monkeypatch.setitem(sys.modules, package, None)
    config = project.write()
    for use in (malariacube.verify, malariacube.list_releases, lambda url: malariacube.dry_run(config, store=url)):
        with pytest.raises(malariacube.InputError, match=f"{url}.*: .*{words}"):
            use(url)


def test_a_web_server_cannot_be_written_to(website):
    with pytest.raises(malariacube.InputError, match="can only be read"):
        Folder(website).write("latest.json", b"{}")


def test_a_range_of_a_stored_file_is_right_though_the_server_sends_it_all(website, tmp_path):
    rows = np.arange(1_000_000.0).reshape(-1, 4)
    (tmp_path / "rows.npy").write_bytes(as_npy(rows))
    np.testing.assert_array_equal(Folder(website).read_npy("rows.npy", slice(5, 9)), rows[5:9])


def test_a_raster_of_many_blocks_is_read_from_a_server_that_ignores_range(website, project):
    config = project.write()
    with (project.folder / "population.tif").open("ab") as raster:
        raster.write(bytes(12_000_000))  # beyond what fsspec fetches at once
    release = run_inline(config, {"population.path": f"{website}/population.tif"})
    np.testing.assert_allclose(release.cube["population"][0], project.rasters["population"], rtol=1e-5)
