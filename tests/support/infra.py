"""The scripts of infra/, which are no part of the package."""

import os
import sys
from importlib import import_module
from pathlib import Path

import pytest

INFRA = Path(__file__).resolve().parents[2] / "infra"
sys.path.append(str(INFRA))
bucket, compose, programs, stack = map(import_module, ("bucket", "compose", "programs", "stack"))


def require(*names):
    """Skip a test that needs a program which is not installed. In CI, fail it."""
    for name in names:
        if not programs.find(name):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(programs.missing(name))
