"""Settings nested beyond reason are refused in words, by a process with little memory and time."""

import json
import subprocess
import sys

import pytest

from malariacube import InputError
from malariacube.readers.settings import parse_overrides

NESTED = {
    "brackets": "years = " + "[" * 5000 + "]" * 5000,
    "unclosed brackets": "years = " + "[" * 5000,
    "brackets that the parser survives": "years = " + "[" * 300 + "]" * 300,
    "braces": "model = " + "{a = " * 5000 + "1" + "}" * 5000,
    "dots": "a." * 100_000 + "a = 1",
    "quoted dots": "[" + '"a\\"" . ' * 100_000 + "a]",
}
LOAD = """
import json, resource, sys
import psutil, malariacube, malariacube.readers.settings
memory = psutil.Process().memory_info().data + 2**28
seconds = int(sum(psutil.Process().cpu_times()[:2])) + 10
resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))
for path in sys.argv[1:]:
    try:
        malariacube.load_settings(path)
    except malariacube.InputError as error:
        print(json.dumps(str(error)))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_deeply_nested_file_is_refused_under_a_cap_on_memory_and_time(tmp_path):
    paths = [tmp_path / f"{name}.toml" for name in NESTED]
    for path in paths:
        path.write_text(NESTED[path.stem])
    process = subprocess.run([sys.executable, "-P", "-c", LOAD, *paths], capture_output=True, text=True, check=False)
    assert process.returncode == 0, process.stderr[-1000:]
    for path, message in zip(paths, map(json.loads, process.stdout.splitlines()), strict=True):
        assert path.name in message and "nested too deeply" in message


def test_so_is_an_override():
    with pytest.raises(InputError, match="--set years.* is nested too deeply"):
        parse_overrides([NESTED["brackets"]])
