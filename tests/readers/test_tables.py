"""Each way of saving a table gives the clean file's result, or a message that names the cause."""

import datetime
import gzip
import zipfile

import openpyxl
import pandas as pd
import pandera.pandas as pa
import pytest

from malariacube.readers.tables.table import read_cells, read_table
from malariacube.schemas import limits
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.files import TableFile
from malariacube.schemas.tables import CASES, YEAR, amount, share, text

KEYS = ["unit_id", "year", "species", "cases"]
ROWS = [
    ["007", 2019, "pf", 1234.5],
    ["007", 2020, "pf", 1_200_000],
    ["NA", 2019, "pf", 0],
    ["NA", 2020, "pf", 17],
    ["Ségou", 2019, "pv", 2500],
    ["Ségou", 2020, "pv", 3],
]
CLEAN = pd.DataFrame(ROWS, columns=KEYS)
CSV = CLEAN.to_csv(index=False, float_format="%.10g")
HEAD = "unit_id,year,species,cases\n"
WIDE = "unit_id,species,{},{}\n007,pf,1234.5,1200000\nNA,pf,0,17\nSégou,pv,2500,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, schema=CASES, **options):
        path = tmp_path / "table"
        content(path) if callable(content) else path.write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        findings = Findings()
        table = read_table(TableFile(path=path, **options), schema, findings)
        findings.stop_on_problems()
        table.attrs["warnings"] = " ".join(findings.warnings)
        return table

    return read


def workbook(change=lambda sheet: None, rows=(KEYS, *ROWS), **others):
    def write(path):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        change(book.active)
        for title, other_rows in others.items():
            sheet = book.create_sheet(title, 0)
            for row in other_rows:
                sheet.append(row)
        book.save(path)

    return write


def zipped(**files):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(f"{name}.csv", content)

    return write


def as_a_person_would(sheet):
    sheet["A2"], sheet["A2"].number_format = 7, "000"
    sheet["B4"] = datetime.datetime(2019, 1, 1)
    sheet["D6"] = "2 500"
    sheet.insert_rows(1, 2)
    sheet["A1"] = "Cases by district"
    sheet.merge_cells("A8:A9")
    sheet.append([])
    sheet.append(["Total", None, None, 1_203_754.5])
    sheet["A14"] = "Source: the programme"


def numbers(large, medium, fraction, separator=";"):
    table = CLEAN.assign(cases=[fraction, large, "0", "17", medium, "3"])
    return table.to_csv(index=False, sep=separator)


VARIANTS = {
    "clean": CSV,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "utf-32")},
    **{f"separator {mark!r}": CSV.replace(",", mark) for mark in ";\t| "},
    "declared separator": "sep=;\n" + CSV.replace(",", ";"),
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "decomposed accents": CSV.replace("é", "e\u0301"),
    "padding": CSV.replace(",", " ,\xa0"),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "title": "Cases, by district\n\nExported,today\n" + CSV,
    "empty rows": CSV.replace("\n", "\n,,,\n\n"),
    "notes": CSV + "\nSource: the programme\n* provisional\n",
    "two files joined": CSV.replace("NA,2019", HEAD + "NA,2019"),
    "letter case": CSV.replace(HEAD, "Unit ID,YEAR,Species,Cases\n").replace("pf", "PF"),
    "species": CSV.replace("pf", "P. falciparum").replace("pv", "Plasmodium vivax"),
    "short species": CSV.replace("pf", "P.f.").replace("pv", "Vivax"),
    "years with a fraction": CSV.replace("2019", "2019.0"),
    "ISO dates": CSV.replace("2019", "2019-01-01").replace("2020", "2020-01-01"),
    "last days": CSV.replace("2019", "31/12/2019").replace("2020", "31/12/2020").replace("year", "date"),
    "day numbers": CSV.replace("2019", "43466").replace("2020", "43831").replace("year", "date"),
    "guarded ids": CSV.replace("007", '"=""007"""'),
    "decimal commas": numbers("1200000", "2500", "1234,5"),
    "German": numbers("1.200.000", "2.500", "1.234,5"),
    "French": numbers("1\u202f200\u202f000", "2\xa0500", "1 234,5"),
    "English": numbers("1,200,000", "2,500", "1,234.5", ","),
    "Indian": numbers("12,00,000", "2,500", "1,234.5", "\t"),
    "Swiss": numbers("1'200'000", "2’500", "1'234.5"),
    "exponents": numbers("1.2E+06", "2.5e3", "1234.5"),
    "footnotes": numbers("1 200 000**", "2500^", "1234.5†"),
    "total": CSV + "Total,2019,pf,1234.5\nGRAND TOTAL,,,9\nSous-total,2020,pf,1\n,Total,,1\n007,2019,Total,1\n",
    "years as columns": WIDE.format(2019, 2020),
    "years as R writes them": WIDE.format("X2019", "X2020"),
    "years with a prefix": WIDE.format("cases_2019", "Cases 2020"),
    "gzip": gzip.compress(CSV.encode()),
    "zip": zipped(cases=CSV),
    "Parquet": CLEAN.to_parquet,
    "Parquet with an index": CLEAN.set_index("unit_id").to_parquet,
    "Excel": workbook(),
    "Excel as a person would": workbook(as_a_person_would, Notes=[["Read me"]]),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_result(read, variant):
    assert read(VARIANTS[variant])[KEYS].to_numpy().tolist() == ROWS


def test_columns_are_mapped_filtered_and_supplied(read):
    content = "District,Año,Indicator,N,cases\nA,2020,Tested,90,x\nA,2020,Positive,9,x\n"
    columns = {"unit_id": "District", "year": "año", "cases": "N"}
    table = read(content, columns=columns, only={"Indicator": "positive"}, constants={"species": "pv"})
    assert table[KEYS].to_dict("index") == {3: {"unit_id": "A", "year": 2020, "species": "pv", "cases": 9}}


def test_species_as_columns(read):
    table = read("unit_id,year,P. falciparum,Pv,Total\nA,2020,5,7,12\n")
    assert table[KEYS].to_numpy().tolist() == [["A", 2020, "pf", 5], ["A", 2020, "pv", 7]]


def test_ids_that_became_numbers_match(read):
    assert read(HEAD + "12.0,2020,pf,1\n12.10,2020,pf,1\n")["unit_id"].tolist() == ["12", "12.10"]


def test_a_typed_number_is_never_taken_for_thousands(read):
    rows = [KEYS, ["A", 2020, "pf", 1.234], ["B", 2020, "pf", "2,5"]]
    assert read(workbook(rows=rows))["cases"].tolist() == [1.234, 2.5]


def test_what_is_left_out_or_assumed_is_said(read):
    assert (
        "row 8, column cases says 1, and its parts add up to 1,234" in read(CSV + "Total,2019,pf,1\n").attrs["warnings"]
    )
    assert "'Ségou'" in read(CSV.encode("cp1252")).attrs["warnings"]
    table = read(HEAD + 'A,2020,pf,"1,234"\n')
    assert table["cases"].tolist() == [1234]
    assert "thousands" in table.attrs["warnings"]


def test_settings_settle_what_is_ambiguous(read):
    content = "unit_id;year;species;cases\nТула;2020;pf;1.234\n".encode("cp1251")
    assert read(content, encoding="cp1251", decimal=",")[KEYS].iloc[0].tolist() == ["Тула", 2020, "pf", 1234]
    assert read(content, encoding="cp1251", decimal=".")["cases"].tolist() == [1.234]
    assert len(read(workbook(Old=[KEYS, ROWS[0]]), sheet="old")) == 1


def test_percentages_are_shares(read):
    assert read("id,part\nA,36%\nB,0.5\n", pa.DataFrameSchema({"part": share()}))["part"].tolist() == [0.36, 0.5]


def monthly(form, months=range(1, 13), header="date"):
    rows = (f"A,{datetime.date(2020, month, 1):{form}},pf,{month}\n" for month in months)
    return f"unit_id,{header},species,cases\n" + "".join(rows)


@pytest.mark.parametrize(
    "content",
    [
        *(monthly(form) for form in ("%Y-%m", "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%b %Y", "%Y%m", "%d %B %Y")),
        monthly("%Y-%m-%dT00:00:00Z", header="year"),
        monthly("%Y,%m", header="year,month"),
        monthly("%Y,%B", header="year,month") + "A,2020,Total,pf,78\n",
        "unit_id,year,species,janv,févr,mars,avr,mai,juin,juil,août,sept,oct,nov,déc,Total\n"
        "A,2020,pf,1,2,3,4,5,6,7,8,9,10,11,12,78\n",
    ],
    ids=range(11),
)
def test_months_add_up_to_a_year(read, content):
    assert read(content)[KEYS].to_numpy().tolist() == [["A", 2020, "pf", 78]]


@pytest.mark.parametrize(("rule", "expected"), [("zero", 75), ("scale", 75 * 12 / 11), ("unknown", float("nan"))])
@pytest.mark.parametrize("march", ["", "A,2020-03,pf,\n"])
def test_a_missing_month_is_reported(read, rule, expected, march):
    content = monthly("%Y-%m", set(range(1, 13)) - {3}) + march
    with pytest.raises(InputError, match="A, 2020, pf lacks March"):
        read(content)
    table = read(content, missing_months=rule)
    assert table["cases"].tolist() == [pytest.approx(expected, nan_ok=True)]
    assert "lacks March" in table.attrs["warnings"]


def test_monthly_levels_are_averaged(read):
    schema = pa.DataFrameSchema({"unit_id": text(), "year": YEAR, "cases": amount()})
    assert read(monthly("%Y-%m"), schema)["cases"].tolist() == [6.5]


def with_formula(sheet):
    sheet["D2"] = "=1+1"


FAULTS = {
    "row 2.*decimals or for thousands.*`decimal`": "unit_id;year;species;cases\nA;2020;pf;1,234\n",
    "rows 2, 3.*`date_order`": "unit_id,date,species,cases\nA,03/02/2020,pf,1\nA,04/05/2020,pf,1\n",
    "not a month or a date": monthly("%b-%y"),
    "duplicate rows for A, 2020, pf in May": monthly("%Y-%m", [*range(1, 13), 5]),
    "lacks February": monthly("%Y-%m", [1]),
    r"row 3 \(unit B\).*'<5', which is not a number": HEAD + "A,2020,pf,1\nB,2020,pf,<5\n",
    "'1 2', which is not a number": HEAD + "A,2020,pf,1 2\n",
    "'1,23,4', which is not a number": HEAD + 'A,2020,pf,"1,23,4"\n',
    "must not be negative": HEAD + "A,2020,pf,−4\n",
    "must be pf or pv": HEAD + "A,2020,ovale,4\n",
    "row 2, column 2020.*not a number": WIDE.format(2019, 2020).replace("1200000", "many"),
    "row 2: has 5 cells": HEAD + "A,2020,pf,1,5\n",
    "row 3: has 2 cells": HEAD + "A,2020,pf,1\nB,20",
    "row 2.*not closed": HEAD + 'A,2020,pf,"1\nB,2020,pf,2\n',
    "repeats the column name cases": "unit_id,year,species,cases,Cases\nA,2020,pf,1,2\n",
    "no column species.*`constants`": "unit_id,year,cases\nA,2020,1\n",
    "line 2: is in an unknown encoding": (HEAD + "Тула,2020,pf,1\n").encode("cp1251"),
    "1.400, where the mark": HEAD + "A,2020,pf,700\nB,2020,pf,1.400\n",
    "is empty": "\n\n",
    "is not a table": b"\x89PNG\0\0\0\x01" + bytes(range(256)),
    "damaged or password-protected workbook": b"\xd0\xcf\x11\xe0" + bytes(100),
    "is damaged": gzip.compress(CSV.encode())[:40],
    "Choose one of them with `sheet`": workbook(Old=[KEYS, ROWS[0]]),
    "formulas with no saved result, in cells D2": workbook(with_formula),
    "not of one table": zipped(a=CSV, b=CSV),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(read, message):
    with pytest.raises(InputError, match=message):
        read(FAULTS[message])


LONG = CSV + "A,2020,pf,1\n" * 20_000


@pytest.mark.parametrize("content", [LONG, gzip.compress(LONG.encode()), zipped(cases=LONG)], ids=range(3))
def test_too_many_bytes_are_refused(read, monkeypatch, content):
    monkeypatch.setattr(limits, "TABLE_BYTES", 100_000)
    with pytest.raises(InputError, match="limit of 100,000 bytes"):
        read(content)


@pytest.mark.parametrize("content", [CSV, CLEAN.to_parquet, workbook()], ids=range(3))
def test_too_many_cells_are_refused(read, monkeypatch, content):
    monkeypatch.setattr(limits, "TABLE_CELLS", 20)
    with pytest.raises(InputError, match="limit of 20 cells"):
        read(content)


def real(path, **options):
    findings = Findings()
    schema = pa.DataFrameSchema({"unit_id": text(), "year": YEAR, "value": amount()})
    table = read_table(TableFile(path=path, **options), schema, findings)
    assert not findings.problems
    return table


def test_latin_1_separated_by_spaces(data):
    columns = {"unit_id": "uf", "year": "year_notif", "value": "total"}
    table = real(data / "brazil/cases/Dataset_PercVivax.csv", columns=columns)
    assert (len(table), table["value"].sum()) == (4935, 3_574_696)
    assert "Rondônia" in set(table["unit_id"])


def test_semicolons_with_decimal_commas(data):
    path = data / "brazil/cases/09_tipm_data.csv"
    table = real(path, columns={"unit_id": "mun", "year": "ano", "value": "p"})
    assert table["value"].to_numpy() == pytest.approx(pd.read_csv(path, sep=";", decimal=",")["p"].to_numpy())


def test_the_world_banks_download(data):
    [path] = (data / "national/world_bank").glob("API_*.csv")
    expected = pd.read_csv(path, skiprows=4).set_index("Country Code").filter(regex=r"^\d{4}$").stack().dropna()
    table = real(path, columns={"unit_id": "Country Code"})
    assert table["value"].to_numpy() == pytest.approx(expected.to_numpy())
    assert len(read_cells(TableFile(path=path))) == 266


def test_whos_spaces_and_footnote_marks(data):
    path = data / "national/who_wmr/wmr2024h_cases_by_confirmation.csv"
    table = real(path, columns={"unit_id": "Country/area"}, only={"Variable": "Presumed and confirmed"})
    assert table.set_index(["unit_id", "year"])["value"]["Algeria1,2,3", 2020] == 2726
    assert 4_571_944 in set(real(path, columns={"unit_id": "Country/area"})["value"])
