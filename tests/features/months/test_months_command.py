"""`malariacube months`, from a table to its tables and page."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import malariacube
from malariacube.cli import app
from support.months import SEASON, as_table, monthly_cases

CASES = monthly_cases()
DATE = ["year", "month"]


def place(table, unit_id):
    return table[table["unit_id"] == unit_id]


@pytest.fixture(scope="module")
def gapped():
    """U0 has only January of 2021, U1 a slip, U2 an outbreak at the end, and U3 only the last three months."""
    cases = CASES.copy()
    cases[0, 13:24] = np.nan
    cases[1, 20] *= 10
    cases[2, -2:] *= 3
    cases[3, :-3] = np.nan
    return as_table(cases), malariacube.months(as_table(cases), overrides={"total": "All"})


def test_the_command_writes_the_tables_and_a_page_on_which_names_stay_text(tmp_path):
    as_table(CASES[:2], ["=1+1", "<b>Z</b>"]).to_csv(tmp_path / "in.csv", index=False)
    result = CliRunner().invoke(app, ["months", f"{tmp_path}/in.csv", "--out", f"{tmp_path}/out", "--set", "horizon=3"])
    assert result.exit_code == 0, result.output
    starts = {
        "months": "unit_id year month species reported value lower upper status alert",
        "years": "unit_id year species value lower upper months_reported",
        "season": "unit_id species month share lower upper",
    }
    for name, columns in starts.items():
        assert " ".join(pd.read_parquet(tmp_path / f"out/{name}.parquet")).startswith(columns)
    months = pd.read_csv(tmp_path / "out/months.csv")
    assert place(months, "'=1+1")["status"].value_counts().to_dict() == {"reported": 48, "forecast": 3}
    page = (tmp_path / "out/months.html").read_text()
    assert page.count("<figure>") == 3 and "<b>Z" not in page and "&lt;b&gt;Z" in page


def test_months_add_up_to_years_and_units_to_parents(gapped):
    table, made = gapped
    units = made.months.query("level == 2").merge(table[["unit_id", "parent_id"]].drop_duplicates())
    for sums, level in ((units.groupby(["parent_id", *DATE]), 1), (units.groupby(DATE), 0)):
        assert list(sums["value"].sum()) == pytest.approx(list(made.months.query(f"level == {level}")["value"]))
    by_year = made.months.query("year < 2024").groupby(["unit_id", "year"], sort=False)["value"].sum()
    assert list(by_year) == pytest.approx(list(made.years["value"]))
    assert made.months.eval("0 <= lower <= value <= upper").all()
    ahead = made.months.query("status == 'forecast'").eval("width = upper - lower").groupby("level")["width"].sum()
    assert 0.4 * ahead[2] < ahead[0] < ahead[2]  # errors are partly shared


def test_a_year_of_one_month_has_a_wide_interval_that_holds_the_truth(gapped):
    year = place(gapped[1].years, "U0").set_index("year").loc[2021]
    assert year["months_reported"] == 1
    assert year["lower"] < CASES[0, 12:24].sum() < year["upper"] < 12 * CASES[0, 12]
    assert year["upper"] > 1.15 * year["lower"]


def test_a_slip_is_named_and_stands_unless_the_setting_replaces_it(gapped):
    table, made = gapped
    [kept] = made.months.query("status == 'suspect'").itertuples()
    assert (kept.unit_id, kept.year, kept.month, kept.value) == ("U1", 2021, 9, 10 * CASES[1, 20])
    assert f"U1 in September 2021 ({kept.reported:,.0f}, expected {kept.expected:,.0f})" in " ".join(made.warnings)
    replaced = malariacube.months(table, overrides={"suspect": "replace"}).months.loc[kept.Index]
    assert replaced["lower"] < CASES[1, 20] < replaced["upper"] < kept.reported == replaced["reported"]


def test_an_outbreak_raises_an_alert_in_its_first_month(gapped):
    assert place(gapped[1].months, "U2").query("year == 2023 and month == 11")["alert"].item()


def test_the_season_is_recovered_across_the_new_year_and_lent_to_a_short_series(gapped):
    made = gapped[1]
    for unit_id, basis in (("U5", "unit"), ("U3", "parent"), ("All", "unit")):
        season = place(made.season, unit_id)
        assert list(season["share"]) == pytest.approx(SEASON, abs=0.025)
        assert season["share"].sum() == pytest.approx(1) and set(season["basis"]) == {basis}
    peak = place(made.peaks, "All").set_index("months").loc[4]
    assert peak["start"] == 12 and peak["lower"] < np.roll(SEASON, 1)[:4].sum() < peak["upper"]


def test_order_of_rows_and_horizon_change_no_figure(gapped):
    table, made = gapped
    again = malariacube.months(table.sample(frac=1, random_state=0), overrides={"total": "All", "horizon": 1})
    pd.testing.assert_frame_equal(again.years, made.years)


def test_rain_is_shown_from_a_column_or_from_a_table_of_the_parents():
    table = as_table(CASES[:2])
    table["rain"] = np.where(table["month"].isin([10, 11, 12]), 100.0, 0.0)
    of_parent = table.query("unit_id == 'U0'").assign(unit_id="P0")[["unit_id", *DATE, "rain"]]
    for made in (
        malariacube.months(table),
        malariacube.months(table.drop(columns="rain"), overrides={"rain": of_parent}),
    ):
        rain = made.peaks.query("measure == 'rain' and months == 3")
        assert list(rain["start"]) == [10] * 3 and list(rain["share"]) == pytest.approx([1] * 3)
        assert "does not use rain" in made.notes[0]


def test_weeks_are_shared_among_months_and_a_missing_week_is_filled():
    weeks = [(f"{year}W{week}", 700) for year in (2021, 2022, 2023) for week in range(1, 53)]
    table = pd.DataFrame(weeks, columns=["period", "cases"]).assign(unit_id="A", species="pf").drop(52 + 19)
    made = malariacube.months(table)
    assert made.months["reported"].sum() == pytest.approx(table["cases"].sum())
    assert made.months.query("status == 'filled'")[DATE].to_numpy().tolist() == [[2022, 5]]
    assert list(made.years["value"]) == pytest.approx([52 * 700] * 3, rel=0.003)


def test_a_missing_part_of_a_count_is_filled_and_the_other_part_stands():
    table = as_table(CASES[:3])
    parts = pd.concat([table.assign(age="young"), table.assign(age="old", cases=3 * table["cases"])], ignore_index=True)
    month = malariacube.months(parts.drop(len(table) + 14), overrides={"cases.add_up": ["age"]}).months.loc[14]
    assert (month["status"], month["reported"]) == ("filled", CASES[0, 14])
    assert month["value"] == pytest.approx(4 * CASES[0, 14], rel=0.15)


def test_wide_tables_and_financial_years_keep_their_dates():
    table = as_table(CASES[:2]).query("~(year == 2020 and month < 7) and ~(year == 2023 and month > 6)")
    wide = table.assign(period=table["year"] * 100 + table["month"]).pivot(
        index="unit_id", columns="period", values="cases"
    )
    made = malariacube.months(wide.reset_index(), overrides={"cases.constants.species": "pf", "cases.year_starts": 7})
    assert made.months.dropna(subset="reported")[[*DATE, "reported"]].to_numpy().tolist() == (
        table[[*DATE, "cases"]].to_numpy().tolist()
    )
    assert place(made.years, "U0").set_index("year")["value"][2020] == CASES[0, 6:18].sum()


def test_namesakes_stay_apart_and_a_unit_that_stopped_has_no_forecast():
    cases = CASES[:7].copy()
    cases[1, 20:] = np.nan
    made = malariacube.months(as_table(cases, ["Same", "Shut", "P0", "C", "D", "E", "Same"]))
    assert place(made.years, "P1/Same")["value"].sum() == CASES[6].sum()
    assert set(place(made.years, "P0")["level"]) == {1, 2}
    assert place(made.months, "Shut")["year"].max() == 2021 and "in the last year: Shut" in made.warnings[-1]


def test_a_unit_that_was_renamed_in_a_year_and_a_parents_own_rows_are_counted_once():
    table = as_table(CASES[:2, :24])
    of_parent = table.groupby([*DATE, "species"], as_index=False)["cases"].sum().assign(unit_id="P0")
    table.loc[:5, "unit_id"] = "Old"
    aliases = pd.DataFrame({"name": ["Old"], "unit_id": ["U0"]})
    made = malariacube.months(pd.concat([table, of_parent]), overrides={"cases.aliases": aliases})
    assert list(place(made.months, "P0")["value"][:24]) == list(of_parent["cases"])
    assert "the rows of P0 are left out" in " ".join(made.warnings)


def test_one_unit_of_zeros_is_forecast_to_stay_near_zero():
    ahead = malariacube.months(as_table(np.zeros((1, 24)))).months.query("status == 'forecast'")
    assert ahead["value"].max() < 0.2 and ahead["upper"].max() <= 2


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (as_table(CASES[:, :8]), "only 8 months"),
        (as_table(CASES[:, ::12]).eval("year = 2019 + month").drop(columns="month"), "no count for a month or a week"),
        (pd.concat([as_table(CASES)] * 2), "duplicate rows for U0"),
        (as_table(CASES).replace({"year": {2023: 2123}}), "runs from 2020 .* to 2123"),
        (as_table(-CASES), "must not be negative"),
    ],
)
def test_what_cannot_be_modelled_is_refused(table, message):
    with pytest.raises(malariacube.InputError, match=message):
        malariacube.months(table)


def test_malawis_two_typing_errors_are_the_first_named(data):
    folder = data / "local/subnational"
    facilities = pd.read_csv(folder / "malawi_facilities.csv").query("district in ['Mzimba', 'Ntchisi']")
    table = pd.read_csv(folder / "malawi_facilities_monthly_2019_2024.csv").merge(facilities)
    table = table.rename(columns={"facility": "unit_id", "district": "parent_id"}).assign(species="pf")
    months = malariacube.months(table[["unit_id", "parent_id", *DATE, "species", "cases"]]).months
    suspects = months.query("status == 'suspect'").nlargest(2, "reported")
    assert list(suspects["unit_id"].str.split().str[0]) == ["Mabili", "Kamsonga"]
