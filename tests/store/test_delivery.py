"""Files reach a release without being written again, and checkpoints on S3 are checked without being fetched."""

import pytest

from malariacube.store.checkpoint import Output, finished
from malariacube.store.folder import Folder, traffic

LARGE = bytes(range(256)) * 1000


def test_a_large_file_is_linked_and_outlives_any_later_write_of_its_source(tmp_path):
    source, target = Folder(str(tmp_path / "work")), Folder(str(tmp_path / "release"))
    source.write("shard", LARGE)
    target.copy_from(source, "shard", "cube/shard", len(LARGE))
    assert (tmp_path / "work/shard").samefile(tmp_path / "release/cube/shard")
    source.write("shard", b"other")
    assert target.read("cube/shard") == LARGE
    assert target.files() == ["cube/shard"]


def test_a_file_is_copied_where_it_cannot_be_linked(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError("no links here")

    monkeypatch.setattr("pathlib.Path.hardlink_to", refuse)
    folder = Folder(str(tmp_path))
    folder.write("shard", LARGE)
    folder.copy_from(folder, "shard", "copy", len(LARGE))
    assert folder.read("copy") == LARGE and not (tmp_path / "copy").samefile(tmp_path / "shard")


@pytest.mark.parametrize("harm", ["altered", "deleted"])
def test_on_s3_nothing_is_fetched_to_check_or_copy_and_damage_is_still_seen(s3, harm):
    folder, release = Folder(s3) / "job", Folder(s3) / "release"
    output = Output(folder)
    output.write("cube/shard", LARGE)
    record, before = output.finish("job", {}, {}), traffic.read
    assert finished(folder) == record
    release.copy_from(folder, "cube/shard", "a b/shard", len(LARGE))
    assert traffic.read - before < 1000
    assert release.read("a b/shard") == LARGE

    folder.write("cube/shard", LARGE[::-1]) if harm == "altered" else folder.remove("cube/shard")
    assert finished(folder) is None
