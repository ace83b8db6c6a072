"""Amazon's S3 by its documents, played by a mock on loopback."""

import json
import zipfile
from pathlib import Path

import pytest
import s3fs

import malariacube
from malariacube.runtime.artifacts import report_link
from malariacube.store.folder import Folder
from malariacube.store.latest import point_latest
from support.amazon import Amazon
from support.infra import bucket

STORE = "s3://maps/store"
RELEASE = "20261224T211702078Z-fe08f8"
CHECKPOINTS = [f"store/work/fit/{digit * 32}/fit.npz" for digit in "12"]


@pytest.fixture
def amazon(monkeypatch):
    server = Amazon()
    monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
    s3fs.S3FileSystem.clear_instance_cache()
    with zipfile.ZipFile(Path(__file__).parent / "formats/2.zip") as archive:
        server.objects = {f"store/{name}": archive.read(name) for name in archive.namelist()}
    server.objects |= dict.fromkeys(CHECKPOINTS, b"x" * 1000)
    yield server
    server.shutdown()
    server.server_close()
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def reader(amazon):
    statements = bucket.policy(STORE)["Statement"]
    amazon.statements = [statement for statement in statements if statement["Sid"].startswith("Readers")]
    return amazon


@pytest.mark.parametrize("error", [(409, "ConditionalRequestConflict"), (404, "NoSuchKey")])
def test_a_conditional_write_that_meets_another_is_tried_again(amazon, error):
    amazon.put_errors = [error, error]
    assert point_latest(Folder(STORE), "20270101T000000000Z-000000")
    assert json.loads(amazon.objects["store/latest.json"]) == {"release": "20270101T000000000Z-000000"}
    assert not amazon.put_errors


def test_prune_names_what_it_may_not_delete_and_deletes_the_rest(amazon):
    amazon.delete_error = lambda key: "AccessDenied" if key == CHECKPOINTS[0] else None
    with pytest.raises(malariacube.RunError, match=f"work/fit/{'1' * 32} could not be deleted; 1 checkpoints"):
        malariacube.prune(STORE, everything=True)
    assert [key in amazon.objects for key in CHECKPOINTS] == [True, False]


def test_a_key_whose_deletion_fails_once_is_asked_for_again(amazon):
    passing_errors = {CHECKPOINTS[0]: "InternalError"}
    amazon.delete_error = lambda key: passing_errors.pop(key, None)
    assert malariacube.prune(STORE, everything=True).bytes == 2000
    assert amazon.objects.keys().isdisjoint(CHECKPOINTS)


def test_a_reader_lists_opens_and_copies_releases_while_a_run_is_under_way(reader, tmp_path):
    draft = "20270101T000000000Z-000000"
    reader.objects[f"store/releases/{draft}/status.txt"] = f"unfinished release {draft} of run 0\n".encode()
    [release] = malariacube.list_releases(STORE)
    assert malariacube.open_release(release.url).id == RELEASE
    assert list(malariacube.copy_releases(STORE, tmp_path)) == [RELEASE]
    with pytest.raises(malariacube.RunError, match="refused access"):
        Folder(STORE).read(CHECKPOINTS[0].removeprefix("store/"))


def test_a_reader_is_told_that_a_file_is_missing_and_not_that_the_keys_are_wrong(reader):
    del reader.objects[f"store/releases/{RELEASE}/units.csv"]
    assert malariacube.verify(STORE) == ["units.csv is missing"]


@pytest.mark.parametrize(
    ("bucket_name", "region", "address"),
    [
        ("maps", "af-south-1", "maps.s3.af-south-1.amazonaws.com"),
        ("maps.nmcp.example", "af-south-1", "s3.af-south-1.amazonaws.com/maps.nmcp.example"),
        ("maps.nmcp.example", "us-east-1", "s3.amazonaws.com/maps.nmcp.example"),
        ("maps", "us-east-1", "maps.s3.amazonaws.com"),
        ("maps", "cn-north-1", "maps.s3.cn-north-1.amazonaws.com.cn"),
    ],
)
@pytest.mark.parametrize("variable", ["AWS_REGION", "AWS_DEFAULT_REGION"])
def test_the_reports_link_is_at_a_host_that_serves_the_bucket(monkeypatch, variable, bucket_name, region, address):
    """The link is only spelled out: no request is made."""
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_REGION", "AWS_DEFAULT_REGION"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv(variable, region)
    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", lambda *_, **__: pytest.fail("a request was made"))
    release = malariacube.Release(f"s3://{bucket_name}/a b/releases/1", None)
    assert report_link(release) == f"https://{address}/a%20b/releases/1/report.html"
