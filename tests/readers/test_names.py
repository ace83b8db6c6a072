"""Rows find their units by the whole path of names, and a doubtful match is refused or said."""

import pandas as pd
import pytest

from malariacube.api.review import Review
from malariacube.readers.boundaries.units import Units
from malariacube.readers.tables.names import match_units
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import CASES

COLUMNS = ["unit_id", "level", "name", "parent", "labels"]
NESTED = [
    ("N", 1, "North", -1, ()),
    ("1", 2, "Ambara", 0, ()),
    ("2", 2, "Bolito", 0, ()),
    ("3", 2, "Gulu City", 0, ()),
    ("K", 1, "Kayes", -1, ()),
    ("4", 2, "Ambara", 4, ()),
    ("5", 2, "Kayes", 4, ()),
    ("6", 2, "Cendé District", 4, ()),
]
FLAT = [(unit_id, 2, name, -1, (NESTED[parent][2],)) for unit_id, level, name, parent, _ in NESTED if level == 2]


@pytest.fixture
def match(tmp_path):
    def match(content, units=NESTED, findings=None, **options):
        (tmp_path / "cases.csv").write_text(content, encoding="utf-8")
        findings, constants = (
            findings or Findings(),
            {"species": "pf"} | ({} if "period" in content else {"year": 2023}),
        )
        table = read_table(TableFile(path=tmp_path / "cases.csv", constants=constants, **options), CASES, findings)
        table = match_units(table, Units(pd.DataFrame(units, columns=COLUMNS)), str(tmp_path / "cases.csv"), findings)
        findings.stop_on_problems()
        return dict(zip(table["unit_id"], table["cases"], strict=True)), " ".join(findings.warnings + findings.notes)

    return match


@pytest.mark.parametrize("units", [NESTED, FLAT], ids=["parents", "attributes"])
@pytest.mark.parametrize(
    "content",
    [
        "Province,unit_id,cases\nNorth,Ambara,8\nKayes,Ambara,5\nKayes,Kayes,1\n",
        "Upper,unit_id,cases\nNORTH REGION,Ambara,8\nRégion de Kayes,AMBARA,5\nKayes,Kayes,1\n",
        "unit_id,cases\nNorth / Ambara,8\nAmbara (Kayes),5\nMali > Kayes > Kayes,1\n",
        "Region,unit_id,period,cases\nNorth,Ambara,2023S1,3\nKayes,Ambara,2023S1,5\nKayes,Kayes,2023S1,0\n"
        "North,Ambara,2023S2,5\nKayes,Ambara,2023S2,0\n,Kayes,2023S2,1\n",
    ],
    ids=range(4),
)
def test_namesakes_stay_apart(match, units, content):
    assert match(content, units)[0] == {"1": 8, "4": 5, "5": 1}


def test_a_name_of_two_levels_is_of_the_level_of_the_rest(match):
    counts, said = match("unit_id,cases\nBolito,1\nGulu City,2\nKayes,3\n")
    assert counts == {"2": 1, "3": 2, "5": 3}
    assert "taken to be of level 2" in said


@pytest.mark.parametrize(
    ("name", "unit_id"),
    [("Bolito Health District", "2"), ("kl Bolito Zone de Santé", "2"), ("Distrito de Bolito", "2"), ("Cende", "6")],
)
def test_words_such_as_district_are_seen_through_openly(match, name, unit_id):
    counts, said = match(f"unit_id,cases\n{name},1\n")
    assert counts == {unit_id: 1}
    assert f"{name} is " in said


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("unit_id,cases\nAmbara,1\n", "could be unit 1 .* unit 4 .*names its province"),
        ("unit_id,cases\nGulu District,1\n", "no boundary.*nearest are Gulu City"),
        ("unit_id,cases\nCendé Province,1\n", "no boundary"),
        ("Province,unit_id,cases\nNorth,Ambara,1\nKayes,Bolito,2\n", "Bolito is said to be in Kayes"),
        ("unit_id,District,cases\n1,Bolito,1\n2,Gulu City,1\n3,Ambara,1\n", "Bolito has the id 2.*join on the names"),
        ("unit_id,District,cases\n2,Bolito,1\n3,Cendé,1\n6,Gulu City,1\n", "row 3: the id is 3"),
    ],
    ids=range(6),
)
@pytest.mark.parametrize("units", [NESTED, FLAT], ids=["parents", "attributes"])
def test_a_doubtful_match_is_refused(match, units, content, message):
    with pytest.raises(InputError, match=message):
        match(content, units)


def test_numbers_may_come_with_their_provinces_or_other_spellings(match):
    findings = Findings()
    content = "unit_id,Province,District,cases\n2,North,Bolitto,1\n4,Kayes,Ambara,2\n"
    assert match(content, findings=findings)[0] == {"2": 1, "4": 2} and not findings.warnings


def test_aliases_name_units_and_their_parts_can_be_added_up(match, tmp_path):
    (tmp_path / "aliases.csv").write_text("name,within,unit_id\nOld Town,North,1\nOld Town,Kayes,4\nEast,,2\nWest,,2\n")
    content = "Province,unit_id,cases\nNorth,OLD TOWN,1\nKayes,Old Town,2\nNorth,East,3\nNorth,West,4\n"
    assert match(content, aliases=tmp_path / "aliases.csv", add_up=["unit_id"])[0] == {"1": 1, "4": 2, "2": 7}
    (tmp_path / "aliases.csv").write_text("name,unit_id\nEast,2\nEast,3\n")
    with pytest.raises(InputError, match="East stands for several units"):
        match(content, aliases=tmp_path / "aliases.csv")


def test_the_draft_of_aliases_proposes_only_what_stands_out_and_overwrites_nothing(match, tmp_path):
    review = Review()
    with pytest.raises(InputError):
        match("unit_id,cases\nBolitto,1\n=Nowhere,2\nAmbarra,3\n", findings=review.findings)
    path = review.draft_aliases(tmp_path / "draft.csv")
    draft = pd.read_csv(path, dtype=str, keep_default_na=False)
    assert draft[["name", "unit_id"]].to_numpy().tolist() == [["Bolitto", "2"], ["'=Nowhere", ""], ["Ambarra", ""]]
    assert draft["nearest"][2] == "Ambara (1); Ambara (4)"
    assert match("unit_id,cases\nBolitto,1\n", aliases=path)[0] == {"2": 1}
    path.write_text("edited")
    assert review.draft_aliases(path).name == "draft-2.csv"
    assert path.read_text() == "edited"


CODED = [("0510124", 2, "Ambara", -1, ()), ("0510231", 2, "Bolito", -1, ()), ("1200017", 2, "Cendé", -1, ())]


@pytest.mark.parametrize(
    ("codes", "said"),
    [
        (("510124", "510231", "1200017"), "leading noughts"),
        (("051012", "051023", "120001"), "without their last digit"),
        (("XY0510124", "XY0510231", "XY1200017"), "with XY in front"),
        (("051012 - AMBARA", "051023 - BOLITO", "120001 - CENDE"), "without their last digit"),
        (("Ambara (0510124)", "Bolito [0510231]", "Cendé - 1200017"), "by their codes"),
        (("01. Ambara", "02. Bolito", "03. Cendé"), "by name"),
        (("Provincia: Ambara", "Distrito : Bolito", "Kabupaten: Cendé"), "by name"),
    ],
)
def test_one_rule_joins_a_whole_column(match, codes, said):
    cases, notes = match("unit_id,cases\n" + "".join(f"{code},{n}\n" for n, code in enumerate(codes, 1)), CODED)
    assert cases == {"0510124": 1, "0510231": 2, "1200017": 3} and said in notes


def test_a_prefix_that_only_the_boundaries_have(match):
    units = [("XY0101", 2, "Ambara", -1, ()), ("XY1102", 2, "Bolito", -1, ())]
    assert match("unit_id,cases\n101,1\n1102,2\n", units)[0] == {"XY0101": 1, "XY1102": 2}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("0510124,1\n0510231,2\n120001,3\n", "120001 has no boundary"),
        ("0510124 Bolito,1\n0510231 Ambara,2\n", "has the code of unit 0510124.*but the name Bolito"),
        ("Ambara 2,1\nBolito 3,2\n", "Ambara 2 has no boundary"),
    ],
)
def test_no_rule_is_made_for_one_cell_or_against_the_names(match, rows, cause):
    with pytest.raises(InputError, match=cause):
        match("unit_id,cases\n" + rows, CODED)


def test_numbers_that_count_rows_are_given_no_prefix(match):
    with pytest.raises(InputError, match="1 has no boundary"):
        match("unit_id,cases\n1,5\n2,6\n", [("D1", 2, "Ambara", -1, ()), ("D2", 2, "Bolito", -1, ())])


def test_a_district_does_not_become_the_province_whose_id_is_its_name(match):
    units = [
        ("Kayes", 1, "Kayes", -1, ()),
        ("K1", 2, "Kayes Cercle", 0, ()),
        ("K2", 2, "Bolito", 0, ()),
        ("K3", 2, "Dorowa", 0, ()),
    ]
    assert match("unit_id,cases\nKayes,9\nBolito,4\nDorowa,2\n", units)[0] == {"K1": 9, "K2": 4, "K3": 2}
    assert match("Distrito,cases\nKayes,9\n", units, columns={"unit_id": "Distrito"})[0] == {"K1": 9}
    assert match("Région,cases\nKayes,9\n", units, columns={"unit_id": "Région"})[0] == {"Kayes": 9}
    assert match("unit_id,cases\nKayes,9\nK2,4\nK3,2\n", units)[0] == {"Kayes": 9, "K2": 4, "K3": 2}


def test_a_draft_of_aliases_offers_no_namesake_from_another_province(match):
    findings = Findings()
    rows = "North,Ambara,1\nKayes,Ambara,1\nKayes,Bolitto,2\nKayes,Gulu City,3\n"
    with pytest.raises(InputError):
        match("province,unit_id,cases\n" + rows, findings=findings)
    offers = [(row.name, row.unit_id, row.nearest) for row in findings.unmatched]
    assert offers == [("Bolitto", "", ""), ("Gulu City", "", "")]
