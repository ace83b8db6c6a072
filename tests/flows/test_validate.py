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
    hidden = found.index[(found["fold"] == found["fold"]["B2"]) & found.index.str.startswith("B")]
    assert found["baseline_of_rest"]["B2"] == pytest.approx(
        people["B2"] * cases[hidden].sum() / people[hidden].sum(), 1e-4
    )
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


def test_a_row_with_a_time_series_is_held_out_of_the_series_too(tmp_path):
    project = Project(tmp_path, years=(2016, 2020))
    project.settings["series"] = {"draws": 100, "subnational": [{"unit": "A"}]}
    before, _ = validated(project, scheme="year", year=2018)
    project.cases.loc[(project.cases["unit_id"] == "A3") & (project.cases["year"] == 2018), "cases"] = 7
    after, _ = validated(project, scheme="year", year=2018)
    assert len(after) == 18 and after["observed"]["A3"] == 7
    pd.testing.assert_series_equal(after["predicted"], before["predicted"], check_exact=True)


def test_forecast_hides_the_last_years_and_gaps_hides_every_row_once(tmp_path):
    project, rng = Project(tmp_path, years=(2016, 2020)), np.random.default_rng(0)
    lasting = dict(zip(project.units["id"], rng.lognormal(0, 0.8, 20), strict=True))
    districts = project.cases[project.cases["unit_id"].str.len() == 2]
    districts = districts.assign(
        cases=rng.poisson(districts["cases"] * districts["unit_id"].map(lasting) * (districts["year"] - 2014) / 4)
    )
    nations = (
        districts.assign(unit_id=districts["unit_id"].str[0])
        .groupby(["unit_id", "year", "species"], as_index=False)
        .sum()
    )
    project.cases = pd.concat([districts, nations])
    counts = project.cases.set_index(["unit_id", "year"])["cases"]

    found, release = validated(project, scheme="forecast")
    assert sorted(set(found["year"])) == [2019, 2020] and len(found) == 36
    assert found["share_kept"]["A3"].iloc[1] == pytest.approx(
        counts["A3", 2018] / counts["A", 2018] * counts["A", 2020]
    )
    scores = release.table("validation_scores").set_index("score")
    assert scores["model"]["log RMSE"] < 0.1 * scores["baseline"]["log RMSE"]
    assert scores["model"]["coverage 95%, 20 or more cases"] > 0.85

    found, _ = validated(project, scheme="gaps", folds=3)
    assert len(found) == 90 and (found.groupby(["unit_id", "fold"]).size() <= 2).all()
    assert (found.groupby(["year", "fold"]).size() < 18).all()
