import gc
import os
from pathlib import Path

import pytest

os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="dummy",
    AWS_SECRET_ACCESS_KEY="dummy",
    AWS_ENDPOINT_URL="http://127.0.0.1:9",
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    OMP_NUM_THREADS="1",
    OPENBLAS_NUM_THREADS="1",
    PJRT_NPROC="1",
)
os.environ.pop("PREFECT_API_URL", None)
# No test may reach a publisher: each one's address is a closed port until a stand-in takes its place.
for publisher in ("GEOBOUNDARIES", "WORLDPOP", "WHO", "DHS", "MAP", "WORLDCLIM", "CHIRPS", "DHIS2"):
    os.environ[f"MALARIACUBE_{publisher}_URL"] = "http://127.0.0.1:9"
os.environ.pop("MALARIACUBE_DHIS2_TOKEN", None)
gc.set_threshold(100_000)  # as the command does

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data():
    """The folder of real data. Without it a test skips, except in CI."""
    folder = Path(os.environ.get("MALARIACUBE_DATA", ROOT.parent / "shared/data")).resolve()
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"no real data at {folder}; set MALARIACUBE_DATA")
    return folder


@pytest.fixture
def project(tmp_path):
    from support.project import Project

    return Project(tmp_path)


@pytest.fixture(scope="module")
def s3_server(tmp_path_factory):
    """It ends with its file's tests, as SeaweedFS sometimes keeps a core busy until it is stopped."""
    from support.s3 import S3Server

    server = S3Server(tmp_path_factory.mktemp("s3")).start()
    yield server
    server.stop()


@pytest.fixture
def s3(s3_server, monkeypatch, tmp_path):
    """The URL of an empty prefix on a real S3 server, with the environment set to reach it."""
    import s3fs

    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    return f"s3://maps/{tmp_path.name}"


@pytest.fixture(scope="session")
def _stand_ins(data):
    from support.publishers import Publishers

    servers = Publishers(data)
    yield servers
    servers.stop()


@pytest.fixture
def publishers(_stand_ins, monkeypatch, tmp_path):
    """A stand-in for each publisher, with the environment set to reach it, and an empty cache of downloads."""
    _stand_ins.reset()
    for name, value in _stand_ins.environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("MALARIACUBE_DOWNLOADS", str(tmp_path / ".downloads"))
    return _stand_ins
