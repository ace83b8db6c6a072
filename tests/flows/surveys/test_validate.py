import runpy
import shutil

import numpy as np
import pytest

import malariacube
from support import run_inline
from support.project import Project
from support.surveys import add_surveys, write_surveys

ROUTE = {"route": "surveys"}


def test_a_hidden_survey_has_no_part_in_its_own_prediction(project):
    rows = add_surveys(project, count=60)
    before = run_inline(project.write(), ROUTE | {"validation.folds": 2}).table("survey_validation")
    rows.loc[::2, "positive"] = 150
    write_surveys(project, rows)
    despite_the_counts = {"validation.folds": 2, "raking.survey_conflict": 100}
    after = run_inline(project.write(), ROUTE | despite_the_counts).table("survey_validation")
    assert list(before["row"]) == list(range(2, 62)) and list(before["fold"][:3]) == [0, 1, 0]
    for column in ("predicted", "baseline", "covariates_only"):
        np.testing.assert_array_equal(before[column][::2], after[column][::2])
        assert (before[column][1::2] < after[column][1::2]).all()


@pytest.mark.parametrize(("scheme", "column"), [("year", "year"), ("spatial", "longitude")])
def test_a_fold_is_a_year_or_a_block(tmp_path, scheme, column):
    project = Project(tmp_path, years=(2019, 2020))
    add_surveys(project, count=60)
    release = run_inline(project.write(), ROUTE | {"validation": {"scheme": scheme, "folds": 2}})
    spans = release.table("survey_validation").groupby("fold")[column]
    assert spans.max()[0] <= spans.min()[1]


def test_a_mixed_run_scores_both_routes(project):
    add_surveys(project, count=80)
    project.settings["regions"] = {"a": {"units": ["A"]}, "b": {"units": ["B"], "route": "surveys"}}
    release = run_inline(project.write(), {"validation": {"scheme": "random", "folds": 2}})
    assert set(release.table("validation")["unit_id"].str[0]) == {"A"}
    assert set(release.table("survey_validation")["region"]) == {"b"}
    with pytest.raises(malariacube.InputError, match="does not apply to surveys"):
        run_inline(project.write(), {"validation": {"scheme": "level", "route": "surveys"}})


COARSE = {"grid.resolution_arcmin": 10, "surveys.model": {"mesh_nodes": 200, "knots": 3}, "replicates": 20}


@pytest.mark.parametrize("overrides", [COARSE, pytest.param({}, marks=pytest.mark.slow)], ids=["coarse", "full"])
def test_kenya(data, tmp_path, monkeypatch, request, overrides):
    example = request.config.rootpath / "examples/kenya"
    monkeypatch.setenv("MALARIACUBE_DATA", str(data))
    runpy.run_path(example / "prepare.py")["main"](tmp_path / "inputs")
    release = run_inline(shutil.copy(example / "run.toml", tmp_path), overrides | {"validation.folds": 5})

    scores = release.table("survey_validation_scores").set_index("score")
    assert len(release.table("survey_validation")) == 1603
    assert scores["model"]["RMSE"] < min(scores["baseline"]["RMSE"], scores["covariates_only"]["RMSE"])
    assert 0.9 <= scores["model"]["coverage 95%"] <= 0.98
    places = {"Siaya": (0.06, 34.29), "Kwale": (-4.17, 39.45), "Nairobi": (-1.29, 36.82), "Nyeri": (-0.42, 36.95)}
    early = release.cube["pf_prevalence"].sel(year=2000)
    found = {name: float(early.sel(lat=lat, lon=lon, method="nearest")) for name, (lat, lon) in places.items()}
    assert min(found["Siaya"], found["Kwale"]) > 0.3 and max(found["Nairobi"], found["Nyeri"]) < 0.1
