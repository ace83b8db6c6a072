import pandas as pd
import pytest

import malariacube
from support import cli

HEADER = "site,latitude,longitude,year_start,lower_age,upper_age,examined,positive,species,method\n"
GOOD = "a,-1.5,36.8,2009,2,10,100,25,P. falciparum,Microscopy\n"


def standardise(tmp_path, text, **options):
    (tmp_path / "in.csv").write_text(HEADER + text)
    warnings = []
    return malariacube.standardise(tmp_path / "in.csv", warn=warnings.append, **options), "\n".join(warnings)


def test_the_command_keeps_every_row_and_cell_in_order(tmp_path):
    rows = [
        "007,-1.50,36.8,2009,2,10,50,7.5,P. falciparum,Microscopy",
        "007,-1.50,36.8,2009,2,10,50,7.5,P. falciparum,Microscopy",
        "hidden,NA,NA,NA,NA,NA,NA,NA,Confidential,",
        "=1+1,,,2009,1,99,10,2,P. vivax,microscopy",
        "infants,-1,36,2009,0,1,10,10,Pf,RDT",
    ]
    (tmp_path / "in.csv").write_text(HEADER + "\n".join(rows))
    process = cli("standardise", tmp_path / "in.csv", "--out", tmp_path / "out.csv")
    assert process.returncode == 0, process.stderr
    expected = [f"{row},{value}" for row, value in zip(rows, [0.15, 0.15, "", 0.2, 1.0], strict=True)]
    assert (tmp_path / "out.csv").read_text().splitlines()[1:] == [row.replace("=", "'=") for row in expected]
    for words, where in (("repeat", "row 3."), ("no count", "row 4."), ("no place", "rows 4, 5."), ("at 1", "row 6.")):
        assert any(words in line and line.endswith(where) for line in process.stderr.splitlines())


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("100,25", "25,100", "more positive (100) than examined (25)"),
        ("100,25", "100,-1", "must not be negative"),
        ("2,10", "10,2", "reversed ages, 10 to 2"),
        ("2,10", ",10", "`lower_age` is blank"),
        ("-1.5,36.8", "120.5,-8", "look swapped"),
        ("-1.5,36.8", "-1.5,368", "out of range"),
        ("Microscopy", "PCR", "the method 'PCR' is unknown"),
        ("P. falciparum", "P. ovale", "the species 'p. ovale' is unknown"),
        ("2009", "209", "must be a year"),
    ],
)
def test_a_faulty_row_is_named(tmp_path, old, new, cause):
    with pytest.raises(malariacube.InputError) as error:
        standardise(tmp_path, GOOD + GOOD.replace(old, new), out=tmp_path / "out.csv")
    [problem] = error.value.problems
    assert problem.where.endswith("in.csv, row 3") and cause in problem.cause
    assert not (tmp_path / "out.csv").exists()


def test_a_swap_within_range_is_noticed_without_boundaries(tmp_path):
    rows = "".join(GOOD.replace("36.8", f"36.{digit}") for digit in range(10))
    assert standardise(tmp_path, rows)[1] == ""
    assert standardise(tmp_path, rows + GOOD.replace("-1.5,36.8", "36.8,-1.5"))[1].endswith("swapped: row 12.")


def test_settings_reach_the_standardisation(tmp_path):
    rapid, off = GOOD.replace("Microscopy", "RDT"), {"standard.rdt_intercept": 0, "standard.rdt_slope": 1}
    assert standardise(tmp_path, rapid)[0]["pr_standard"].item() == pytest.approx(0.191, abs=0.001)
    assert standardise(tmp_path, rapid, overrides=off)[0]["pr_standard"].item() == pytest.approx(0.25)


@pytest.mark.parametrize("rows", ["", "hidden,,,,,,,,,\n"])
def test_a_table_without_counts_is_no_crash(tmp_path, rows):
    table, _ = standardise(tmp_path, rows, out=tmp_path / "out.csv")
    assert len(table) == rows.count("\n") and table["pr_standard"].isna().all()


@pytest.mark.parametrize("name", ["prevalence/kenya_pr.csv", "madagascar/MDG_pr_data.csv"])
def test_real_files_lose_no_row(data, tmp_path, name):
    malariacube.standardise(data / name, out=tmp_path / "out.csv", warn=print)
    found = pd.read_csv(tmp_path / "out.csv")
    assert found.pop("pr_standard").between(0, 1).all()
    pd.testing.assert_frame_equal(found.select_dtypes("number"), pd.read_csv(data / name).select_dtypes("number"))
