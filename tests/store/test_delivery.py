"""Files reach a release without being written again, and checkpoints on S3 are checked without being fetched."""

import pytest

from malariacube.planning.release_tables import totals_table
from malariacube.schemas.errors import RunError
from malariacube.store.checkpoint import Output, finished, read_record
from malariacube.store.folder import Folder, traffic
from support import run_inline
from support.project import Project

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


def test_a_failed_upload_in_the_background_leaves_no_record(tmp_path, monkeypatch):
    folder = Folder(f"memory://{tmp_path.name}")
    put = Folder.put

    def fail_once(self, name, content):
        if name == "3":
            raise OSError("lost")
        return put(self, name, content)

    monkeypatch.setattr(Folder, "put", fail_once)
    output = Output(folder)
    for name in "01234":
        output.write(name, LARGE)
    for _ in range(2):
        with pytest.raises(OSError, match="lost"):
            output.finish("job", {}, {})
    assert read_record(folder) is None


def test_on_s3_a_job_reads_its_last_writes_and_needs_no_listing_for_its_record(s3, monkeypatch):
    output = Output(Folder(s3))
    before = traffic.written
    for version in range(30):
        output.write(str(version % 10), LARGE[version:])
    assert output.folder.read("9") == LARGE[29:]
    assert traffic.written - before == sum(len(LARGE) - version for version in range(30))
    listed = output.folder.etags()
    monkeypatch.delattr(Folder, "etags")
    assert output.finish("job", {}, {}).etags == listed


def test_tables_that_fail_their_checks_are_not_published_though_the_report_was_begun(tmp_path, monkeypatch):
    def doubled(plans):
        table = totals_table(plans)
        return table.assign(cases=2 * table["cases"])

    monkeypatch.setattr("malariacube.flows.stages.publish.totals_table", doubled)
    with pytest.raises(RunError, match="a raking total is not met"):
        run_inline(Project(tmp_path).write())
    assert not [*tmp_path.glob("out/latest.json"), *tmp_path.glob("out/releases/*/report.html")]
