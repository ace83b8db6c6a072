"""Tables laid out as DHIS2, HDX and ministries lay them out."""

import json
import zipfile

import geopandas as gpd
import pytest
from shapely import box

from malariacube.schemas.errors import InputError
from support.tables import ods, read_counts, xls, xlsx

COUNTS = {("A", 2022, "pf"): 1, ("A", 2022, "pv"): 2, ("A", 2023, "pf"): 3, ("A", 2023, "pv"): 4}
COUNTS |= {("B", year, species): 10 * count for (_, year, species), count in COUNTS.items()}
LONG = [["unit_id", "year", "species", "cases"], *([*key, count] for key, count in COUNTS.items())]
BODY = "A,1,2,3,4\nB,10,20,30,40\n"
PF = {"constants": {"species": "pf"}}


def csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        "unit_id,2022,,2023,\n,Pf,Pv,Pf,Pv\n" + BODY,
        "Malaria by species\n\nunit_id,2022,2022,2023,2023\nunit_id,Pf,Pv,Pf,Pv\n" + BODY,
        ",2022,,2023,\nunit_id,Pf,Pv,Pf,Pv\n" + BODY,
        "unit_id,Cases,,,\n,2022,,2023,\n,Pf,Pv,Pf,Pv\n" + BODY,
        "unit_id,P. falciparum,,P. vivax,\n,2022,2023,2022,2023\nA,1,3,2,4\nB,10,30,20,40\n",
        "unit_id,2022,,,2023,,\n,Pf,Pv,Total,Pf,Pv,Total\nA,1,2,3,3,4,7\nB,10,20,30,30,40,70\n",
        "unit_id,pf_2022,pv_2022,pf_2023,pv_2023\n" + BODY,
        csv([LONG[0], ["#adm2+code", "#date +year", "", "#affected+infected"], *LONG[1:]]),
        json.dumps([dict(zip(LONG[0], row, strict=True)) for row in LONG[1:]]),
        xls(LONG),
        ods(LONG),
    ],
    ids=range(11),
)
def test_a_layout_gives_the_plain_table(tmp_path, content):
    assert read_counts(tmp_path, content)[0] == COUNTS


@pytest.mark.parametrize("workbook", [xlsx, xls, ods])
def test_merged_labels_and_years_belong_to_each_row_but_counts_do_not(tmp_path, workbook):
    rows = [LONG[0], ["A", 2022, "pf", 1], ["", "", "pv", 2], ["", 2023, "pf", 2023], ["", "", "pv", ""]]
    counts, said = read_counts(tmp_path, workbook(rows, [(1, 4, 0, 0), (1, 2, 1, 1), (3, 4, 1, 1), (3, 4, 3, 3)]))
    assert list(counts) == list(COUNTS)[:4]
    assert list(counts.values()) == pytest.approx([1, 2, 2023, float("nan")], nan_ok=True)
    assert "merged over several rows" in said


def test_blanks_repeat_the_cell_above_only_on_request(tmp_path):
    content = "unit_id,year,species,cases\nA,2022,pf,1\n,,pv,2\n"
    with pytest.raises(InputError, match="fill_down"):
        read_counts(tmp_path, content)
    assert read_counts(tmp_path, content, fill_down=["unit_id", "Year"])[0] == dict(list(COUNTS.items())[:2])


GROUPED = "unit_id,year,Cases,,,Deaths\n,,Under 5,5 and over,Total,\nA,2023,100,300,400,2\n"


@pytest.mark.parametrize("columns", [{}, {"cases": "Cases Total"}, {"cases": ["Cases under 5", "Cases 5 and over"]}])
def test_a_group_of_columns_gives_its_whole(tmp_path, columns):
    counts, said = read_counts(tmp_path, GROUPED, columns=columns, **PF)
    assert counts == {("A", 2023, "pf"): 400}
    assert "were not used" in said and "deaths" in said


def pivot(*indicators):
    headings = [f"{name} {quarter} 2023" for name in indicators for quarter in ("Q1", "Q2", "Q3", "Q4")]
    return csv([["unit_id", *headings], ["A", *range(1, len(headings) + 1)]])


@pytest.mark.parametrize(
    ("content", "columns", "cases"),
    [
        (pivot("Malaria confirmed"), {}, 10),
        (pivot("Tested", "Confirmed"), {"cases": "Confirmed"}, 26),
        (pivot("Confirmed <5", "Confirmed 5+", "Tested"), {"cases": ["Confirmed <5", "Confirmed 5+"]}, 36),
        (pivot("Cases", "Cases per 1000"), {}, 10),
        ("unit_id,2023 Q1,2023 Q2,2023 S1,2023 Q3,2023 Q4,Total 2023\nA,1,2,3,3,4,10\n", {}, 10),
    ],
    ids=range(5),
)
def test_headings_that_name_an_indicator_and_a_period(tmp_path, content, columns, cases):
    assert read_counts(tmp_path, content, columns=columns, **PF)[0] == {("A", 2023, "pf"): cases}


def test_dhis2s_json(tmp_path):
    rows = [[data, f"2023Q{quarter}", "ou1", "5.0"] for data in ("de1", "de2") for quarter in range(1, 5)]
    analytics = {
        "headers": [{"name": name} for name in ("dx", "pe", "ou", "value")],
        "metaData": {"items": {"de1": {"name": "Confirmed"}, "de2": {"name": "Tested"}, "ou1": {"name": "Ambara"}}},
        "rows": rows,
    }
    options = PF | {
        "columns": {"unit_id": "Organisation unit name", "cases": "Value"},
        "only": {"Data name": "Confirmed"},
    }
    counts, said = read_counts(tmp_path, json.dumps(analytics), **options)
    assert counts == {("Ambara", 2023, "pf"): 20}
    assert "`only` leaves out 4 rows whose Data name is Tested" in said
    values = {
        "dataValues": [dict(zip(("dataElement", "period", "orgUnit", "value"), row, strict=True)) for row in rows]
    }
    options = PF | {"columns": {"unit_id": "orgUnit", "cases": "value"}, "add_up": ["dataElement"]}
    assert read_counts(tmp_path, json.dumps(values), **options)[0] == {("ou1", 2023, "pf"): 40}


@pytest.mark.parametrize("ending", ["shp", "dbf", "gpkg", "geojson", "zip", "parquet"])
def test_counts_in_the_attributes_of_boundaries(tmp_path, ending):
    def write(path):
        units = gpd.GeoDataFrame({"code": ["007"], "cases_2023": [1.234]}, geometry=[box(0, 0, 1, 1)], crs=4326)
        if ending == "parquet":
            return units.to_parquet(path)
        units.to_file(path.with_suffix(".shp") if ending in ("dbf", "zip") else path)
        with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
            for part in tmp_path.glob("units.[sdp][hbr]?"):
                archive.write(part, part.name)
        return None

    counts, _ = read_counts(tmp_path, write, f"units.{ending}", columns={"unit_id": "code"}, **PF)
    assert counts == {("007", 2023, "pf"): 1.234}


def by_age(*extra, quarters=4):
    rows = [["A", f"2023Q{q}", "<5", sex, 1] for q in range(1, 5) for sex in "FM"]
    rows += [["A", f"2023Q{q}", "5+", sex, 10] for q in range(1, quarters + 1) for sex in "FM"]
    return csv([["unit_id", "period", "Age", "Sex", "cases"], *rows, *extra])


@pytest.mark.parametrize("add_up", [["age", "Sex"], True])
def test_rows_are_added_up_on_request(tmp_path, add_up):
    assert read_counts(tmp_path, by_age(), add_up=add_up, **PF)[0] == {("A", 2023, "pf"): 88}


def test_a_blank_part_makes_the_sum_unknown(tmp_path):
    content = "unit_id,year,Facility,cases\nA,2023,One,5\nA,2023,Two,\n"
    counts, said = read_counts(tmp_path, content, add_up=["Facility"], **PF)
    assert counts == {("A", 2023, "pf"): pytest.approx(float("nan"), nan_ok=True)} and "makes the sum unknown" in said
    assert read_counts(tmp_path, content, add_up=["Facility"], missing_months="zero", **PF)[0] == {("A", 2023, "pf"): 5}


@pytest.mark.parametrize(
    ("rule", "pf", "pv"), [("both", 150, 250), ("pf", 150, 200), ("pv", 100, 250), ("neither", 100, 200)]
)
@pytest.mark.parametrize(
    "content",
    [
        "unit_id,year,Pf,Pv,Mixed\nA,2023,100,200,50\n",
        "unit_id,year,species,cases\nA,2023,Pf,100\nA,2023,Pf+Pv,50\nA,2023,Pv,200\n",
        "unit_id,period,species,cases\nA,2023S1,pf,60\nA,2023S2,pf,40\nA,2023S1,Mixta,50\nA,2023,pv,200\n",
    ],
    ids=range(3),
)
def test_mixed_infections_follow_the_stated_rule(tmp_path, content, rule, pf, pv):
    counts, said = read_counts(tmp_path, content, mixed=rule)
    assert counts == {("A", 2023, "pf"): pf, ("A", 2023, "pv"): pv}
    assert f'mixed = "{rule}"' in said


def test_one_species_is_what_the_other_leaves(tmp_path):
    counts, _ = read_counts(tmp_path, "unit_id,year,positive,pf\nA,2023,30,12\n", columns={"all_species": "positive"})
    assert counts == {("A", 2023, "pf"): 12, ("A", 2023, "pv"): 18}


POINTS = [["unit_id", "year", "cases", "rate"], ["A", 2023, "1.234", "6.5"], ["B", 2023, "567", "0.2"]]
BOTH = PF | {"add_up": ["Age", "Sex"]}
FAULTS = [
    ("1.234, where the mark.*`decimal`", csv(POINTS), PF),
    ("1.234, where the mark.*`decimal`", xlsx(POINTS), PF),
    ('duplicate rows.*add_up = \\["age", "sex"\\]', by_age(), PF),
    ("duplicate rows for A, 2023, pf, <5, F in January", by_age(["A", "2023Q1", "<5", "F", 1]), BOTH),
    ("5\\+, F lacks October", by_age(quarters=3), BOTH),
    ("'All ages', which would be added to its own parts", by_age(["A", "2023", "All ages", "F", 44]), BOTH),
    ("'Total', which would be added", "unit_id,year,Age,cases\nA,2023,<5,1\nA,2023,Total,3\n", PF | {"add_up": True}),
    ("has no column cases", GROUPED.replace("Total", "Pregnant"), PF),
    ("has no column year, cases", pivot("Tested", "Confirmed"), PF),
    ("has no column year, cases", pivot("Incidence"), PF),
    ("no column of counts called Adults", GROUPED, PF | {"columns": {"cases": ["Cases under 5", "Adults"]}}),
    ("more cases than all species", "unit_id,year,n,pf\nA,2023,3,12\n", {"columns": {"all_species": "n"}}),
    ("is not a table in JSON", '{"headers": [{"name": "dx"}], "rows": [[1, 2]]}', {}),
    ("limit of 30,000,000 cells", ods(LONG, repeats=10**8), {}),
]


@pytest.mark.parametrize(("message", "content", "options"), FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_named(tmp_path, message, content, options):
    with pytest.raises(InputError, match=message):
        read_counts(tmp_path, content, **options)
