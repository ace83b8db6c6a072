import numpy as np
import pandas as pd
import pytest

from malariacube import InputError
from support.reports import counts, draws_of, of, series

STEP = np.arange(24)
PARTS = {"A1": 6000 * 0.9**STEP, "A2": 3000 * 0.97**STEP, "A3": 1000 * 1.02**STEP}
TOTAL = sum(PARTS.values())


def country(national=1.5 * TOTAL, **parts):
    """The nation reports half as much again as its parts."""
    parts = PARTS | parts
    tables = [counts(unit, cases, parent_id="A") for unit, cases in parts.items()]
    return [counts("A", national, population=1e7 * len(parts)), *tables]


def fitted(folder, tables, **block):
    made = series(folder, *tables, series__subnational=[{"unit": "A"} | block])
    parts = set(made.table["unit_id"]) - {"A"}
    assert sum(draws_of(made, unit) for unit in parts) == pytest.approx(draws_of(made, "A"), rel=1e-12)
    assert list(sum(of(made, unit)["cases"] for unit in parts)) == pytest.approx(list(of(made, "A")["cases"]))
    return made


def test_draws_scales_the_parts_to_the_national_model(tmp_path):
    tables = country(A2=np.where(STEP % 3 == 0, np.nan, PARTS["A2"]))
    made = fitted(tmp_path, tables, prop_adj=False)
    assert draws_of(made, "A") == pytest.approx(draws_of(series(tmp_path, tables[0]), "A"))
    assert list(of(made, "A2")["cases"]) == pytest.approx(list(1.5 * PARTS["A2"]), rel=0.05)
    assert any("differ by over 20%" in warning for warning in made.warnings)


@pytest.mark.parametrize(("prop_adj", "factor"), [(False, 1), (True, 1.5)])
def test_aggr_makes_the_nation_the_sum_of_its_parts(tmp_path, prop_adj, factor):
    made = fitted(tmp_path, country(), aggr=True, prop_adj=prop_adj)
    assert list(of(made, "A")["cases"]) == pytest.approx(list(factor * TOTAL), rel=0.03)


def test_with_neither_the_parts_lead_in_years_without_a_national_count(tmp_path):
    surge = np.where(STEP > 19, 4, 1)
    tables = country(np.where(STEP > 19, np.nan, 1.5 * TOTAL), **{unit: cases * surge for unit, cases in PARTS.items()})
    made = fitted(tmp_path, tables, draws=False, prop_adj=False)
    assert list(of(made, "A")["cases"]) == pytest.approx(list(1.5 * TOTAL * surge), rel=0.1)


def test_a_part_with_no_count_is_zero_only_when_asked(tmp_path):
    tables = country(A4=np.nan, A5=0)
    assert not draws_of(fitted(tmp_path, tables, zeros=True), "A4").any()
    made = fitted(tmp_path, tables)
    assert (draws_of(made, "A4") > 0).all()
    assert not draws_of(made, "A5").any()
    assert any("No pf count for A4" in warning for warning in made.warnings)


def test_a_silent_part_takes_what_the_others_leave_and_they_keep_their_counts(tmp_path):
    outbreak = np.where(STEP == 20, 30_000, 0)
    made = fitted(tmp_path, country(TOTAL + outbreak, A3=np.where(STEP == 20, np.nan, PARTS["A3"])))
    found = [of(made, unit)["cases"][2020] for unit in PARTS]
    assert found == pytest.approx([PARTS["A1"][20], PARTS["A2"][20], PARTS["A3"][20] + 30_000], rel=0.05)


def test_a_countrys_missing_year_comes_from_its_parts_when_all_report(tmp_path):
    surge = np.where(STEP > 21, 4, 1)
    parts = {unit: cases * surge for unit, cases in PARTS.items()}
    made = fitted(tmp_path, country(np.where(STEP > 21, np.nan, 1.5 * TOTAL), **parts))
    assert list(of(made, "A")["cases"]) == pytest.approx(list(1.5 * TOTAL * surge), rel=0.05)
    assert of(made, "A")["reported"].isna().sum() == 2
    assert any("depart by over 10% from the counts of A1 in 2000" in warning for warning in made.warnings)


def test_parts_that_give_only_a_pattern_cannot_make_a_total(tmp_path):
    with pytest.raises(InputError, match="unit A: would be the sum of its parts"):
        series(tmp_path, *(table.assign(basis="pattern") for table in country()[1:]))


def test_clusters_have_models_of_their_own(tmp_path):
    drop = np.where(STEP > 12, 0.3, 1) * 1000
    cluster = {"units": ["A3"], "st_bw": 1.5, "covariates": ["after_2012"]}
    block = {"model": "pf_nsubt_onec", "covariates": ["national"], "prop_adj": False}
    made = fitted(tmp_path, country(A3=drop), clusters=[cluster], **block)
    assert of(made, "A3")["model"][2000] == "short-term trend, after_2012 (β -0.6)"
    assert of(made, "A1")["model"][2000].startswith("shared long-term trend, national (β ")


def test_a_parent_with_no_rows_is_the_sum_of_its_parts_and_so_on_down(tmp_path):
    towns = [counts(f"T{n}", PARTS["A1"] * n / 4, parent_id="A1", population=5e6) for n in (1, 2)]
    made = series(tmp_path, *country()[1:], *towns)
    assert draws_of(made, "T1") + draws_of(made, "T2") == pytest.approx(draws_of(made, "A1"))
    assert sum(draws_of(made, unit) for unit in PARTS) == pytest.approx(draws_of(made, "A"))
    assert (of(made, "A")["population"] == 3e7).all()


def test_the_urban_and_rural_series_follow_the_curve_and_conserve_cases(tmp_path):
    (tmp_path / "density.csv").write_text("unit_id,urban_share,urban_density,rural_density\nA,0.5,1000,1\n")
    block = {"path": str(tmp_path / "density.csv"), "curve": [[10, 1], [100_000, 1 / 16]]}
    made = series(tmp_path, counts("A", TOTAL), series__urban_rural=block)
    split = made.others["urban_rural"].pivot(index="year", columns="part", values="cases")
    pd.testing.assert_series_equal(split.sum(axis=1), of(made, "A")["cases"], check_names=False)
    assert list(split["urban"] / split["rural"]) == pytest.approx([0.25] * 24)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"national": [{"units": ["B"]}]}, "B is not a top-level unit"),
        ({"national": [{"model": "nc", "covariates": ["after_2010"]}]}, "takes no covariates"),
        ({"national": [{"covariates": ["gdp"]}]}, "gdp is not a known covariate"),
        ({"subnational": [{"unit": "A1"}]}, "A1 is not a unit that holds others"),
        ({"subnational": [{"unit": "A", "clusters": [{"units": ["B1"]}]}]}, "B1 is not directly inside A"),
        ({"subnational": [{"unit": "A", "draws": True, "aggr": True}]}, "set only one"),
    ],
)
def test_faulty_settings_are_named(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        series(tmp_path, *country(), **{f"series__{name}": value for name, value in settings.items()})


def test_national_cases_that_no_part_can_hold_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"unit A: has pf cases in 2000.*none of its parts can"):
        series(tmp_path, *country(A1=0, A2=0, A3=0))


def test_faulty_rows_are_named(tmp_path):
    table = counts("A", TOTAL)
    table.loc[0, "cases_upper"], table.loc[1, "cases_lower"], table.loc[2, "population"] = 1, np.nan, 0
    with pytest.raises(InputError) as error:
        series(tmp_path, table, table[-1:])
    for message in ("row 2 .*outside their bounds", "row 3 .*only one bound", "row 4 .*no people", "25.*duplicate"):
        error.match(message)
