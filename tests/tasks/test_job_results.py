import math
from dataclasses import dataclass

import numpy as np

from malariacube.runtime.run import Run
from malariacube.store.folder import Folder
from malariacube.tasks.job import Job, Notes


@dataclass(frozen=True)
class Measured(Notes):
    spans: dict[int, tuple[int, int]]
    third: float
    unknown: float
    endless: float


def measure(output) -> Measured:
    return Measured({2020: (1, 2)}, np.float64(1) / 3, math.nan, math.inf, warnings=["Few cases"], counts={"units": 2})


def test_a_result_keeps_its_type_and_its_warnings_whether_computed_or_reused(tmp_path):
    for reused in (False, True):
        run = Run(store=Folder(str(tmp_path)))
        done = run.single("measure", Job("one", measure, {}))
        assert done.reused == reused
        assert (done.result.spans, done.result.third, done.result.endless) == ({2020: (1, 2)}, 1 / 3, math.inf)
        assert math.isnan(done.result.unknown)
        assert run.findings.warnings == ["Few cases"]
        assert repr(run.counts["units"]) == "2"
