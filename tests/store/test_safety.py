"""Nothing escapes a store's prefix, no secret gets into it, and nothing in it is unpickled."""

import io
import traceback
from contextlib import suppress

import numpy as np
import pytest
from botocore.exceptions import ClientError

import malariacube
from malariacube.schemas.errors import Problem
from malariacube.schemas.urls import redact
from malariacube.store.folder import Folder
from malariacube.store.patience import patiently
from support.faults import run_watched
from support.project import Project


def test_names_and_ids_that_look_like_paths_stay_text(tmp_path):
    project, odd = Project(tmp_path / "a/b/project"), {"A": "../../../A", "A0": "../A0"}
    project.units["id"], project.cases["unit_id"] = (
        project.units["id"].replace(odd),
        project.cases["unit_id"].replace(odd),
    )
    regions = {"../../../west": {"units": [odd["A"]]}, "east/..": {"units": ["B"]}}
    project.settings |= {"name": "../../../name", "regions": regions, "covariates": {"../../../rain": "rain.tif"}}
    config = project.write()
    before = set(tmp_path.rglob("*"))

    release = run_watched(config)
    assert all(path.is_relative_to(project.folder / "out") for path in set(tmp_path.rglob("*")) - before)
    assert set(odd.values()) <= set(release.units["unit_id"])


@pytest.mark.parametrize("name", ["../x", "a/../../x", "/x"])
def test_a_folder_refuses_a_name_outside_it(tmp_path, name):
    with pytest.raises(ValueError, match="lies outside"):
        Folder(str(tmp_path / "store")).path(name)


def test_pickled_arrays_are_refused(tmp_path):
    folder, objects = Folder(str(tmp_path)), np.array([{"a": 1}])
    for name, save in (("a.npy", np.save), ("a.npz", np.savez)):
        save(buffer := io.BytesIO(), objects)
        folder.write(name, buffer.getvalue())
    for read in (lambda: folder.read_npy("a.npy"), lambda: folder.read_npz("a.npz")):
        with pytest.raises(ValueError, match="OBJECT array"):
            read()


def test_a_killed_writers_leftover_is_no_file_of_the_store(tmp_path):
    (tmp_path / ".0123.partial").write_text("half")
    (tmp_path / "source").write_text("whole")
    Folder(str(tmp_path)).upload(str(tmp_path / "source"), "copy")
    assert Folder(str(tmp_path)).sizes() == {"copy": 5, "source": 5}


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:SECRET/x@maps/cases.csv",
        "https://SECRET@data.example/cases.csv",
        "https://data.example/cases.csv?a=1&X-Amz-Signature=SECRET",
        "zip://cases.csv::ftp://me:SECRET@data.example/all.zip",
    ],
)
@pytest.mark.parametrize("setting", ["store", "cases.path"])
def test_a_url_with_credentials_is_refused_without_showing_them(project, url, setting):
    with pytest.raises(malariacube.InputError, match="holds credentials") as refusal:
        malariacube.load_settings(project.write(), {setting: url})
    assert "SECRET" not in "".join(traceback.format_exception(refusal.value))


@pytest.mark.parametrize(
    "url", ["abfs://container@account/a.tif", "https://data.example:8443/a@2x.tif", "https://data.example/a?download=1"]
)
def test_other_urls_are_left_as_they_are(url):
    assert redact(url) == url


@pytest.mark.parametrize(("status", "attempts"), [(503, 2), (400, 1)])
def test_a_busy_server_is_asked_again_even_behind_an_input_error(status, attempts):
    answers = [ClientError({"ResponseMetadata": {"HTTPStatusCode": status}}, "GetObject"), None]

    def read():
        if answer := answers.pop(0):
            raise malariacube.InputError(Problem("a.tif", "cannot be reached", "Check the address")) from answer

    with suppress(malariacube.InputError):
        patiently(read)
    assert 2 - len(answers) == attempts
