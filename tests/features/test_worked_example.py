"""The feature that the page on the architecture builds does what the page says."""

import re
import textwrap
from pathlib import Path

import pytest

from malariacube.flows import inputs
from malariacube.schemas.settings import RunSettings
from support import run_inline

PAGE = Path(__file__).resolve().parents[2] / "docs/architecture.md"
IMPORTS = """
from dataclasses import dataclass
import pandas as pd
from malariacube.features.base import Checkpoints, Feature
from malariacube.models.maps.pieces import POPULATION
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.runner import Runner
from malariacube.report.section import Section
from malariacube.schemas.base import Block
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.tasks.estimate.fit import open_region
from malariacube.tasks.job import Job
"""


def test_a_block_a_folder_and_one_line_add_a_stage_a_table_and_a_section(project, monkeypatch):
    names = {"__name__": "builtins"}
    for code in re.findall(r"```python\n(.*?) *```", PAGE.read_text(encoding="utf-8"), flags=re.DOTALL):
        exec(IMPORTS + textwrap.dedent(code), names)
    monkeypatch.setattr(RunSettings, "crowding", names["CrowdingSettings"](), raising=False)
    monkeypatch.setattr(inputs, "FEATURES", (*inputs.FEATURES, names["Crowding"]))

    release = run_inline(project.write())

    assert release.table("crowding")["people"].max() == pytest.approx(project.rasters["population"].max(), rel=1e-5)
    assert release.manifest.stages["crowding"].computed == 1
    assert "Crowding" in Path(release.report).read_text(encoding="utf-8")
