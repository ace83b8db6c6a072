"""The scripts of infra/, which are no part of the package."""

import sys
from importlib import import_module
from pathlib import Path

INFRA = Path(__file__).resolve().parents[2] / "infra"
sys.path.append(str(INFRA))
bucket, stack = import_module("bucket"), import_module("stack")
