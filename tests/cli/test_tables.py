import pandas as pd
import pytest

from support import cli

HEADER = "unit_id,year,species,confirmed,unconfirmed,positivity,completeness,"
HEADER += "seek_public_lower,seek_public_upper,seek_any_lower"


def test_adjust_adds_three_columns_to_the_plain_layout(tmp_path):
    rows = ["007,2015,pf,1000,500,0.2,0.8,0.4,0.6,0.7", "=1+1,2014,pv,0,0,,1,1,1,1"]
    (tmp_path / "in.csv").write_text("\n".join([HEADER, *rows]))
    process = cli("adjust", "in.csv", "--out", "out.csv", cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table) == [*HEADER.split(","), "cases", "cases_lower", "cases_upper"]
    assert list(table["unit_id"]) == ["007", "'=1+1"]
    assert list(table["cases_upper"]) == pytest.approx([3437.5, 0])
    assert list(pd.read_csv(tmp_path / "out-audit.csv")["status"]) == ["used", "used"]


def test_bad_input_exits_with_2_and_writes_nothing(tmp_path):
    (tmp_path / "in.csv").write_text(f"{HEADER}\nA,2015,pf,1000,500,0.2,0,0.4,0.6,0.7")
    process = cli("adjust", "in.csv", "--out", "out.csv", cwd=tmp_path)
    assert (process.returncode, (tmp_path / "out.csv").exists()) == (2, False)
    assert "in.csv, row 2 (unit A): `completeness` is 0" in process.stderr


def test_series_fills_a_blank_count(tmp_path):
    rows = ["A,2010,pf,1e6,400,360,440", "A,2011,pf,1e6,,,", "A,2012,pf,1e6,100,90,110"]
    (tmp_path / "in.csv").write_text(
        "\n".join(["unit_id,year,species,population,cases,cases_lower,cases_upper", *rows])
    )
    process = cli("series", "in.csv", "--out", "out.csv", cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert list(pd.read_csv(tmp_path / "out.csv")["cases"]) == pytest.approx([400, 200, 100], rel=0.1)
