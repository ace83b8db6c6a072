"""Input past the real limits of size is refused by a process that has too little memory to load it."""

import gzip
import json
import subprocess
import sys
import zipfile

import pytest
import rasterio
from affine import Affine

CAP = 2**30
BLOCK = b"0" * 2**24
CHECK = f"""
import json, resource, sys
import psutil, malariacube, malariacube.flows.release
allowed = psutil.Process().memory_info().data + {CAP}
resource.setrlimit(resource.RLIMIT_DATA, (allowed, allowed))
for setting, value in json.loads(sys.argv[1]):
    try:
        malariacube.check("run.toml", overrides={{setting: value}})
    except malariacube.InputError as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_huge_files_and_archives_are_refused_under_a_memory_cap(project):
    folder, blocks = project.write().parent, CAP // len(BLOCK) + 1
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(8 * CAP)
    (folder / "huge.csv.gz").write_bytes(gzip.compress(BLOCK) * blocks)
    with (
        zipfile.ZipFile(folder / "huge.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("inside", "w") as file,
    ):
        file.writelines([BLOCK] * blocks)
    layout = {"width": 40_000, "height": 20_000, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    one_tile = {"tiled": True, "blockxsize": 20_000, "blockysize": 20_000, "sparse_ok": True, "compress": "deflate"}
    place = Affine(1 / 20_000, 0, 10, 0, -1 / 20_000, 1)
    rasterio.open(folder / "huge.tif", "w", transform=place, **layout, **one_tile).close()

    tries = [("cases.path", name) for name in ("huge.csv", "huge.csv.gz", "huge.zip")]
    tries += [("population.path", name) for name in ("huge.zip", "huge.tif")]
    tries += [("units", [{"path": "huge.zip", "level": 0, "id": "id"}])]
    process = subprocess.run(
        [sys.executable, "-c", CHECK, json.dumps(tries)], cwd=folder, capture_output=True, text=True, check=False
    )
    assert process.returncode == 0, process.stderr
    messages = list(map(json.loads, process.stdout.splitlines()))
    assert len(messages) == len(tries)
    assert [text for text in messages if "huge." not in text or "is too large" not in text] == []
