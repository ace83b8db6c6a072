import numpy as np
import pandas as pd
import pytest

from malariacube import InputError
from support import cli, metric, run_inline
from support.project import Project


def validated(project, **validation):
    release = run_inline(project.write(), {"validation": validation})
    return release.table("validation").set_index("unit_id"), release


@pytest.mark.parametrize("scheme", ["index", "random", "spatial", "level", "year"])
def test_a_hidden_count_never_reaches_its_prediction(tmp_path, scheme):
    """The count becomes a run of zeros, which would be masked, or the highest rate, which would set Pv's ceiling."""
    project = Project(tmp_path, years=(2019, 2020), species=("pv",))
    project.settings["model"]["zero_mask_after"] = 1
    options = {"scheme": scheme, "folds": 2} | ({"year": 2020} if scheme == "year" else {})
    before, _ = validated(project, **options)
    for count in (0, 15_000):
        project.cases.loc[(project.cases["unit_id"] == "A3") & (project.cases["year"] == 2020), "cases"] = count
        after, _ = validated(project, **options)
        same_fold = before["fold"] == before["fold"][["A3"]].iloc[0]
        columns = ["predicted", "lower", "upper", "baseline"]
        assert count in after["observed"][["A3"]].tolist()
        pd.testing.assert_frame_equal(after[same_fold][columns], before[same_fold][columns], check_exact=True)
        assert same_fold.all() or not after["predicted"].equals(before["predicted"]), "other folds do see it"


def test_folds_follow_the_boundary_file_and_the_baseline_is_the_parents_rate(project):
    found, release = validated(project, folds=4)
    assert found["fold"][project.units.query("level == 1")["id"]].tolist() == [row % 4 for row in range(18)]
    people, cases = metric(release, "population")["value"], project.cases.set_index("unit_id")["cases"]
    assert found["baseline"]["B2"] == pytest.approx(people["B2"] * cases["B"] / people["B"], rel=1e-6)
    scores = release.table("validation_scores").set_index("score")
    errors = np.log((found["predicted"] + 0.5) / (found["observed"] + 0.5))
    assert scores["model"]["log RMSE"] == pytest.approx(np.sqrt(np.mean(errors**2)))
    assert scores["model"]["log RMSE"] < scores["baseline"]["log RMSE"] / 2


def test_without_a_parent_the_baseline_is_the_training_units_pooled_rate(project):
    project.cases = project.cases.query("unit_id not in ['A', 'B']")
    found, _ = validated(project, folds=3)
    training = found[found["fold"] != found["fold"]["A0"]]
    assert found["baseline"]["A0"] == pytest.approx(
        found["people"]["A0"] * training["observed"].sum() / training["people"].sum()
    )
    with pytest.raises(InputError, match="leaves no count to fit to"):
        validated(project, scheme="level")


def test_the_command_writes_predictions_and_a_picture_and_publishes_nothing(project):
    result = cli(
        "validate", project.write(), "--folds", 2, "--scheme", "spatial", "--out", "cv.csv", cwd=project.folder
    )
    assert result.returncode == 0, result.stderr
    table = pd.read_csv(project.folder / "cv.csv")
    assert list(table.columns[:9]) == "unit_id year species fold observed predicted lower upper baseline".split()  # noqa: SIM905
    assert table["fold"].value_counts().tolist() == [9, 9]
    assert "coverage 95%" in result.stdout
    assert (project.folder / "cv.png").read_bytes().startswith(b"\x89PNG")
    assert not (project.folder / "out/latest.json").exists()


def test_rows_that_a_time_series_has_seen_are_not_held_out(tmp_path):
    project = Project(tmp_path, years=(2016, 2020))
    project.settings["series"] = {"draws": 100, "subnational": [{"unit": "A"}]}
    project.settings["model"]["fitted_years"] = [2020]
    found, _ = validated(project, folds=2)
    assert set(found.index) == {f"B{district}" for district in range(9)}
