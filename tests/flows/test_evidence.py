import numpy as np
import pandas as pd
import pytest

from malariacube.schemas.evidence import Evidence
from support import metric, run_inline
from support.project import Project


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A has districts' counts in 2015. B has no total in 2020, one district's prevalence, and a survey in a corner."""
    project = Project(tmp_path_factory.mktemp("evidence"), (2015, 2020))
    kept = "unit_id == 'A' or (unit_id == 'B' and year < 2020) or (unit_id.str.startswith('A') and year == 2015)"
    project.cases = project.cases.query(kept)
    project.settings |= {"surveys": {"path": "surveys.csv"}, "prevalence": {"path": "areas.csv"}, "replicates": 2}
    config = project.write()
    survey = {"species": "pf", "lower_age": 2, "upper_age": 10, "method": "Microscopy", "examined": 100, "positive": 5}
    point = {"latitude": 0.02, "longitude": 11.98, "year_start": 2015}
    pd.DataFrame([survey | point]).to_csv(project.folder / "surveys.csv", index=False)
    pd.DataFrame([survey | {"unit_id": "B0", "year": 2020}]).to_csv(project.folder / "areas.csv", index=False)
    return run_inline(config)


@pytest.mark.parametrize(
    ("unit", "year", "words"),
    [
        ("A4", 2015, "local counts"),
        ("A", 2015, "local counts"),
        ("A4", 2016, "local data of other years"),
        ("B8", 2017, "surveys nearby"),
        ("B8", 2018, "local data of other years"),
        ("B0", 2018, "surveys nearby"),
        ("B0", 2017, "local data of other years"),
        ("B", 2015, "national total only"),
        ("B2", 2020, "nothing"),
    ],
)
def test_the_unit_table_says_what_each_estimate_rests_on(release, unit, year, words):
    assert metric(release, "cases", year=year)["evidence"][unit] == words


def test_a_survey_counts_within_fifty_kilometres(release):
    codes = release.cube["pf_evidence"].sel(year=2015, lon=slice(11.34, None))
    kilometres = 111.2 * np.hypot(codes["lat"] - 0.02, codes["lon"] - 11.98)
    expected = np.where(kilometres < 50, Evidence.SURVEYS_NEARBY, Evidence.NATIONAL_TOTAL_ONLY)
    assert (codes.to_numpy() == expected).all()
