"""Input past the real limits of size is refused by a process that has too little memory to load it."""

import gzip
import json
import subprocess
import sys
import zipfile

import openpyxl
import pytest
import rasterio
from affine import Affine

CAP = 2**30
CPU_SECONDS = 30
BLOCK = b"0" * 2**24
CHECK = f"""
import json, resource, sys, time
import psutil, malariacube, malariacube.flows.release
allowed = psutil.Process().memory_info().data + {CAP}
resource.setrlimit(resource.RLIMIT_DATA, (allowed, allowed))
resource.setrlimit(resource.RLIMIT_CPU, (int(time.process_time()) + {CPU_SECONDS},) * 2)
for setting, value in json.loads(sys.argv[1]):
    try:
        malariacube.check("run.toml", overrides={{setting: value}})
    except malariacube.InputError as error:
        print(json.dumps(str(error)))
"""


pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the caps")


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
    assert_refused_as_too_large(folder, tries)


def write_workbook(path, rows_xml):
    openpyxl.Workbook().save(path)
    with zipfile.ZipFile(path) as empty:
        parts = {name: empty.read(name) for name in empty.namelist()}
    space = b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    parts["xl/worksheets/sheet1.xml"] = b'<worksheet xmlns="%s"><sheetData>%s</sheetData></worksheet>' % (
        space,
        rows_xml,
    )
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def test_tables_of_32_million_cells_are_refused_before_they_are_parsed(project):
    folder = project.write().parent
    records = b"[" + b'{"a":1,"b":2,"c":3,"d":4},' * 8_000_000 + b"{}]"
    (folder / "huge.json.gz").write_bytes(gzip.compress(records, compresslevel=1))
    write_workbook(folder / "huge.xlsx", (b"<row>" + b"<c/>" * 32 + b"</row>") * 1_000_000)
    wide_rows = (b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (row, row) for row in range(1, 2001))
    write_workbook(folder / "huge.wide.xlsx", b"".join(wide_rows))
    write_workbook(folder / "huge.long.xlsx", b'<row r="32000000"><c r="A32000000"><v>1</v></c></row>')
    names = ("huge.json.gz", "huge.xlsx", "huge.wide.xlsx", "huge.long.xlsx")
    assert_refused_as_too_large(folder, [("cases.path", name) for name in names])


def assert_refused_as_too_large(folder, tries):
    process = subprocess.run(
        [sys.executable, "-c", CHECK, json.dumps(tries)], cwd=folder, capture_output=True, text=True, check=False
    )
    assert process.returncode == 0, process.stderr
    messages = list(map(json.loads, process.stdout.splitlines()))
    assert len(messages) == len(tries)
    assert [text for text in messages if "huge." not in text or "is too large" not in text] == []
