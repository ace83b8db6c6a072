"""Cached machine code is used for as long as all that went into it is unchanged, in whichever file."""

import importlib
import subprocess
import sys

import pytest

FILES = {
    "constants": "import numpy as np\nOFFSET = 1.0\nSCALE = 2.0\nTABLE = np.array([100.0])\nUNUSED = 0",
    "scalars": """
import constants
from malariacube.inference.kernels import scalar

@scalar
def shifted(x):
    return x + constants.OFFSET
""",
    "inner": """
from numba import float64
from constants import TABLE
from malariacube.inference.kernels import kernel
from scalars import shifted

@kernel(float64)
def looked_up(x):
    return shifted(x) + TABLE[0]
""",
    "outer": """
from numba import float64
from constants import SCALE
from inner import looked_up
from malariacube.inference.kernels import kernel

@kernel(float64)
def scaled(x):
    return SCALE * looked_up(x)
""",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, source in FILES.items():
        (tmp_path / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # Python's own cache misses an edit within the second
    yield tmp_path
    forget_modules()


def forget_modules():
    for name in FILES:
        sys.modules.pop(name, None)


def imported_afresh():
    forget_modules()
    return importlib.import_module("outer").scaled


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("constants", "SCALE = 2", "SCALE = 3", 333),
        ("constants", "OFFSET = 1", "OFFSET = 5", 230),
        ("constants", "[100.0]", "[200.0]", 422),
        ("scalars", "x + ", "x - ", 218),
        ("inner", "+ TABLE", "- TABLE", -178),
    ],
)
def test_a_change_in_another_file_reaches_the_kernel(folder, file, old, new, expected):
    assert imported_afresh()(10.0) == 222
    edit(folder / f"{file}.py", old, new)
    assert imported_afresh()(10.0) == expected


def test_a_change_that_the_kernel_does_not_use_compiles_nothing(folder):
    assert imported_afresh().compiled.stats.cache_misses
    edit(folder / "constants.py", "UNUSED = 0", "UNUSED = 1")
    edit(folder / "scalars.py", "@scalar", "# A remark.\n@scalar")
    assert not imported_afresh().compiled.stats.cache_misses


def test_every_kernel_has_the_same_digest_in_every_process(request):
    """One that depended on an address or on the order of a set would be compiled anew by each worker."""
    root = request.config.rootpath
    paths = [path for path in (root / "malariacube").rglob("*.py") if "\n@kernel(" in path.read_text(encoding="utf-8")]
    modules = [".".join(path.relative_to(root).with_suffix("").parts) for path in paths]
    program = f"""
import {", ".join(modules)}
from malariacube.inference.kernels import _KERNELS
print(*(kernel.digest for kernel in _KERNELS))
"""
    first, second = (subprocess.check_output([sys.executable, "-P", "-c", program]).split() for _ in range(2))
    assert first == second and len(first) >= len(modules)
