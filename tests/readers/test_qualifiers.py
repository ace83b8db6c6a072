"""What a table says its numbers are is applied where that is certain, and otherwise named with its setting."""

from itertools import accumulate

import openpyxl
import pytest

from malariacube.readers.tables.prevalence import read_prevalence
from malariacube.readers.tables.table import read_table
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.files import TableFile
from malariacube.schemas.report_tables import REPORTS
from malariacube.schemas.surveys import PrevalenceSettings
from malariacube.schemas.tables import CASES

SEASON = [30, 22, 9, 4, 0, 7, 41, 95, 130, 88, 51, 33]
WHOLE = {"months_covered": {2021: (1, 12)}}


@pytest.fixture
def read(tmp_path):
    """Cases by unit and year, and the findings."""

    def read(content, name="table.csv", **options):
        if content:
            (tmp_path / name).write_text(content, encoding="utf-8")
        findings = Findings()
        table = read_table(TableFile(path=tmp_path / name, constants={"species": "pf"}, **options), CASES, findings)
        findings.stop_on_problems()
        return table.set_index(["unit_id", "year"])["cases"].to_dict(), findings

    return read


def yearly(heading="cases", values=(12, 30), above="", below="", constant=None):
    rows = [f"unit_id;year;{heading}", *(f"{unit};2021;{value}" for unit, value in zip("AB", values, strict=True))]
    if constant:
        rows = [f"{row};{cell}" for row, cell in zip(rows, ["kind", constant, constant], strict=True)]
    return "\n".join([above, *rows, "", below]).lstrip("\n")


def monthly(heading, values, above=""):
    return f"{above}unit_id;year;month;{heading}\n" + "".join(f"A;2021;{n};{v}\n" for n, v in enumerate(values, 1))


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


@pytest.mark.parametrize(
    "heading", ["Cases, 000s", "Cas (en milliers)", "Casos (mil)", "Casos en miles", "Kasus (ribu)", "N × 1,000"]
)
def test_thousands_in_a_heading_are_applied(read, heading):
    cases, findings = read(yearly(heading), columns={"cases": heading})
    assert cases == {("A", 2021): 12_000, ("B", 2021): 30_000} and not findings.warnings
    assert f'`cases` from "{heading}" as thousands' in " ".join(findings.notes)


def test_thousands_in_a_column_a_second_header_row_or_a_wide_heading_are_applied(read):
    assert read(yearly("Valor", constant="Milhares"), columns={"cases": "Valor"})[0]["A", 2021] == 12_000
    assert read("unit_id;year;cases\n;;(millions)\nA;2021;1,5\n")[0] == {("A", 2021): 1_500_000}
    assert read("unit_id;2020 ('000);2021 ('000)\nA;2;3\n")[0] == {("A", 2020): 2000, ("A", 2021): 3000}


def test_bounds_follow_their_value_and_each_column_its_own_heading(tmp_path):
    (tmp_path / "a.csv").write_text("unit_id,year,species,cases (thousands),cases_lower,cases_upper\nA,2021,pf,5,4,7\n")
    (tmp_path / "b.csv").write_text("unit_id,year,confirmed,Population (millions)\nA,2021,500,2\n")
    row = read_table(TableFile(path=tmp_path / "a.csv"), CASES, Findings()).iloc[0]
    assert row[["cases", "cases_lower", "cases_upper"]].tolist() == [5000, 4000, 7000]
    row = read_table(TableFile(path=tmp_path / "b.csv"), REPORTS, Findings()).iloc[0]
    assert row[["confirmed", "population"]].tolist() == [500, 2e6]


REFUSED = [
    ({"above": "Kasus malaria (dalam ribuan)"}, "thousands.*`multiplier = 1000`", {"multiplier": 1}),
    ({"above": "Cas de paludisme pour 1 000 habitants"}, "speaks of rates", {"counts": True}),
    ({"heading": "Casos/100.000 hab."}, "speaks of rates", {"counts": True}),
    ({"heading": "IPA", "values": ("1,5", "20,25")}, "speaks of rates", {"counts": True}),
    ({"heading": "Nilai", "constant": "per 1000 penduduk"}, "speaks of rates", {"counts": True}),
    ({"heading": "Valeur", "constant": "Prévalence", "values": ("7,5", "3,1")}, r"\[prevalence\]", {"counts": True}),
    ({"above": "Casos de enero a marzo de 2021"}, "January to March of 2021", WHOLE),
    ({"above": "Paludisme, 1er semestre 2021"}, "January to June", WHOLE),
    ({"above": "Casos até 15 de setembro de 2021"}, "January to September", WHOLE),
    ({"above": "Kasus Januari s.d. Agustus"}, "January to August", WHOLE),
    ({"above": "Cases, March 2018 – April 2021"}, "January to April", WHOLE),
    ({"constant": "Jul–Dec"}, "July to December", WHOLE),
]


@pytest.mark.parametrize(("words", "cause", "setting"), REFUSED)
def test_words_about_the_whole_table_are_refused_until_a_setting_settles_them(read, words, cause, setting):
    columns = {"cases": words.get("heading", "cases")}
    with pytest.raises(InputError, match=cause) as error:
        read(yearly(**words), columns=columns)
    assert f"`{next(iter(setting))}" in str(error.value)
    assert read(yearly(**words), columns=columns, **setting)[1].warnings == []


@pytest.mark.parametrize(
    ("words", "name", "cause"),
    [
        ({"below": "Nota: valores em milhares"}, "t.csv", "thousands"),
        ({}, "casos_en_miles.csv", "thousands"),
        ({"values": ("1,5", "2,25"), "heading": "valor"}, "taxa_de_incidencia.csv", "rates"),
        ({"heading": "Incidence"}, "t.csv", "rates"),
        ({"below": "* 2021: six premiers mois"}, "t.csv", "some months of 2021"),
        ({"below": "Source: DHIS2, extracted on 12/08/2021"}, "t.csv", "January to August"),
        ({}, "malaria_jan-jun_2021.csv", "January to June"),
    ],
)
def test_words_that_may_be_about_something_else_are_the_first_warning(read, words, name, cause):
    _, findings = read(yearly(**words), name, columns={"cases": words.get("heading", "cases")})
    assert cause in findings.warnings[0] and findings.doubts == findings.warnings


def test_a_sheets_name_counts_too(read, tmp_path):
    workbook(tmp_path / "book.xlsx", {"Triwulan I 2021": [["unit_id", "year", "cases"], ["A", 2021, 5]]})
    with pytest.raises(InputError, match="sheet's name.*January to March"):
        read("", "book.xlsx")


@pytest.mark.parametrize(
    "content",
    [
        yearly(above="Confirmed cases, January - December 2021", below="Source: DHIS2, extracted on 3 March 2022"),
        yearly(above="Malaria cases in high-prevalence districts", below="Note: the reporting rate was 92% that year"),
        yearly(above="Cases, July 2020 - June 2021"),
        yearly(above="Table S1. Incidence du paludisme : nombre des cas, 2021"),
        yearly(above="Cumulative cases for the year"),
        "Cases and incidence per 1,000\nunit_id;year;cases;Incidence\nA;2021;12;0,5\nB;2021;30;0,7\n",
        "unit_id;year;cases;Population\nA;2021;12;5\nB;2021;30;7\n\nNote: population in thousands\n",
    ],
)
def test_harmless_words_are_shown_and_draw_no_warning(read, content):
    cases, findings = read(content)
    assert cases == {("A", 2021): 12, ("B", 2021): 30} and findings.warnings == []
    assert any("passed over the" in note for note in findings.notes)


def test_the_months_covered_follow_the_rule_for_missing_months(read):
    with pytest.raises(InputError, match="lacks April, May"):
        read(yearly(), months_covered={2021: (1, 3)})
    assert read(yearly(), months_covered={2021: (1, 3)}, missing_months="scale")[0]["A", 2021] == 48


@pytest.mark.parametrize(
    ("heading", "title"),
    [("Cumul des cas", ""), ("Casos acumulados", ""), ("YTD", ""), ("kasus", "Jumlah kumulatif\n")],
)
def test_running_totals_are_differenced_where_the_words_and_the_numbers_agree(read, heading, title):
    cases, findings = read(monthly(heading, accumulate(SEASON), title), columns={"cases": heading})
    assert cases == {("A", 2021): sum(SEASON)} and not findings.warnings


def test_running_totals_bridge_a_gap_and_may_run_over_several_years(read):
    totals = list(accumulate(SEASON))
    assert read(monthly("cum", [*totals[:4], "", *totals[5:]]), columns={"cases": "cum"})[0]["A", 2021] == sum(SEASON)
    with pytest.raises(InputError, match="lacks December"):
        read(monthly("cum", totals[:11]), columns={"cases": "cum"})
    for carried in (0, sum(SEASON)):
        later = "".join(f"A;2022;{month};{carried + 2 * total}\n" for month, total in enumerate(totals, 1))
        assert read(monthly("cases", totals) + later, cumulative=True)[0]["A", 2022] == 2 * sum(SEASON)


def test_numbers_or_words_alone_do_not_make_running_totals(read):
    totals = list(accumulate(SEASON))
    cases, findings = read(monthly("cases", totals))
    assert cases["A", 2021] == sum(totals) and "cumulative counts" in findings.warnings[0]
    assert read(monthly("cases", totals), cumulative=False)[1].warnings == []
    assert read(monthly("cases", SEASON, "Cumulative report\n"))[0]["A", 2021] == sum(SEASON)
    assert read(monthly("cases", SEASON))[1].warnings == []
    with pytest.raises(InputError, match="row 13.*cumulative counts, but `cases` falls"):
        read(monthly("acumulado", [*totals[:11], totals[10] - 2]), columns={"cases": "acumulado"})


@pytest.mark.parametrize(
    ("below", "options", "is_zero", "warns"),
    [
        ("", {}, False, True),
        ("", {"dash": "zero"}, True, False),
        ("", {"dash": "unknown"}, False, False),
        ("Legenda: - Dado numérico igual a zero", {}, True, False),
        ("Note : un tiret signifie aucun cas", {}, True, False),
        ("Notes: – = not reported, and 0 = none", {}, False, False),
        ("Jumlah;2021;12", {}, True, True),
    ],
)
def test_a_dash(read, below, options, is_zero, warns):
    cases, findings = read(yearly(values=(12, "–"), below=below), **options)
    assert (cases["B", 2021] == 0) == is_zero
    assert any("`dash" in warning for warning in findings.warnings) == warns


def prevalence(tmp_path, heading, cells, **options):
    rows = "".join(f"{unit};EDS 2021-22;{cell}\n" for unit, cell in zip("AB", cells, strict=True))
    (tmp_path / "survey.csv").write_text(f"unit_id;year;{heading}\n{rows}", encoding="utf-8")
    constants = {"species": "pf", "lower_age": 2, "upper_age": 10, "method": "microscopy"}
    file = PrevalenceSettings(
        path=tmp_path / "survey.csv", columns={"prevalence": heading}, constants=constants, **options
    )
    findings = Findings()
    table = read_prevalence(file, None, findings)
    findings.stop_on_problems()
    assert table["year"].tolist() == [2021, 2021]
    return table


@pytest.mark.parametrize("heading", ["Prévalence (en %)", "Porcentaje positivo", "Persentase"])
def test_per_cent_under_1_needs_the_setting(tmp_path, heading):
    with pytest.raises(InputError, match="`percent = true`"):
        prevalence(tmp_path, heading, ("0,3", "0,8"))
    for cells, options, first in [
        (("0,3", "0,8"), {"percent": True}, 0.003),
        (("0,3", "0,8"), {"percent": False}, 0.3),
        (("0,3", "4,8"), {}, 0.003),
        (("0,3%", "0,8 %"), {}, 0.003),
        (("0,3%", "0,8 %"), {"percent": True}, 0.003),
    ]:
        assert prevalence(tmp_path, heading, cells, **options)["prevalence"].iloc[0] == pytest.approx(first)


def test_a_workbooks_percentages_are_read_as_shown(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["unit_id", "year", "confirmed", "Completeness (%)"])
    book.active.append(["A", 2021, 7, 0.85])
    book.active["D2"].number_format = "0.0%"
    book.save(tmp_path / "book.xlsx")
    file = TableFile(path=tmp_path / "book.xlsx", columns={"completeness": "Completeness (%)"}, percent=True)
    assert read_table(file, REPORTS, Findings())["completeness"].tolist() == [0.85]


@pytest.mark.parametrize(
    "cell", ["20,5 (IC 95 % : 18,1 à 23,0)", "20.5 [18.1; 23.0]", "20.5% (18.1%-23.0%)", "20.5 (18.1, 23.0)"]
)
def test_a_value_and_its_bounds_in_one_cell(tmp_path, cell):
    row = prevalence(tmp_path, "Prevalence (95% CI)", (f'"{cell}"', "7"), percent=True).iloc[0]
    assert row[["prevalence", "prevalence_lower", "prevalence_upper"]].tolist() == pytest.approx([0.205, 0.181, 0.23])


@pytest.mark.parametrize("subtotal", ["N;Total", ";Sous-total Nord"])
def test_a_tables_own_totals_are_compared(read, subtotal):
    table = "province;unit_id;2020;2021;Total\nN;A;10;20;30\nN;B;1;2;3\n{};11;22;33\nS;C;100;{};300\n;Total;111;222;333"
    cases, findings = read(table.format(subtotal, 200))
    assert sum(cases.values()) == 333 and findings.warnings == []
    assert sum("agree with their parts" in note for note in findings.notes) == 2
    warnings = read(table.format(subtotal, 20))[1].warnings
    assert "row 6, column 2021 says 222, and its parts add up to 42" in warnings[0]
    assert "row 5, column total says 300, and its parts add up to 120" in warnings[1]
    assert read(table.format(subtotal, 200), without={"unit_id": "C"})[1].warnings == []


def test_notes_of_several_cells_are_no_rows(read):
    cases, findings = read(yearly(below="Les données de 2021 sont provisoires; voir le bulletin annuel"))
    assert len(cases) == 2 and "voir le bulletin" in " ".join(findings.notes)


def test_a_file_or_a_sheet_for_each_year(read, tmp_path):
    expected = {("A", 2020): 20, ("A", 2021): 21}
    for year in (2020, 2021):
        (tmp_path / f"{year} casos.csv").write_text(f"unit_id,cases\nA,{year % 100}\n")
    assert read("", "{year} casos.csv")[0] == expected
    sheets = {f"Tahun {year}": [["unit_id", "cases"], ["A", year % 100]] for year in (2020, 2021)}
    workbook(tmp_path / "book.xlsx", sheets | {"Read me": [["Made up"]]})
    assert read("", "book.xlsx")[0] == read("", "book.xlsx", sheet="Tahun {year}")[0] == expected
    (tmp_path / "2021 casos.csv").write_text("unit_id,cases\nA,many\n")
    with pytest.raises(InputError, match="2021 casos.csv, row 2"):
        read("", "{year} casos.csv")


def test_a_years_months_may_be_in_several_files(read, tmp_path):
    for month, count in enumerate(SEASON, 1):
        (tmp_path / f"report-{month}.csv").write_text(f"unit_id,period,cases\nA,2021-{month:02},{count}\n")
    assert read("", "report-*.csv")[0] == {("A", 2021): sum(SEASON)}


def weekly(year, weeks, period="{year};{week}", heading="year;Minggu"):
    rows = (f"A;{period.format(year=year, week=week)};{1 + week % 2}\n" for week in range(1, weeks + 1))
    return f"unit_id;{heading};cases\n" + "".join(rows)


def test_weeks_may_start_on_sunday(read):
    """The CDC's calendar gives 2009 52 weeks and 2008 53, and ISO 8601 the reverse. Both give 2020 53."""
    assert read(weekly(2009, 52))[0] == {("A", 2009): 78}
    assert read(weekly(2008, 53))[0] == {("A", 2008): 80}
    assert read(weekly(2009, 52, "{year}W{week}", "period"), week_starts="sunday")[0] == {("A", 2009): 78}
    for content, options in [
        (weekly(2020, 52), {}),
        (weekly(2009, 52), {"week_starts": "monday"}),
        (weekly(2008, 52), {"week_starts": "sunday"}),
        (weekly(2009, 52, "{year}W{week}", "period"), {}),
    ]:
        with pytest.raises(InputError, match="lacks week 53.*week_starts"):
            read(content, **options)


def test_dhis2s_newer_period_types(read):
    assert read(weekly(2022, 52, "{year}FriW{week}", "period"))[0] == {("A", 2022): 78}
    for code, year, months in [("2021Feb", 2021, "February 2021 to January 2022"), ("2021Aug", 2022, "August 2021 to")]:
        cases, findings = read(f"unit_id;period;cases\nA;{code};9\n")
        assert cases == {("A", year): 9} and months in findings.warnings[0]
    names = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]
    wide = f"unit_id;{';'.join('2021' + name for name in names)}\nA;{';'.join(map(str, SEASON))}\n"
    assert read(wide)[0] == {("A", 2021): sum(SEASON)}


def test_years_that_the_dates_or_their_heading_put_in_another_calendar_are_doubted(read):
    rows = "".join(f"A;2013;{month};2021-{month:02}-28;{count}\n" for month, count in enumerate(SEASON, 1))
    assert "another calendar" in read("unit_id;year;month;tanggal;cases\n" + rows)[1].warnings[0]
    findings = read("unit_id;Exercice;cases\nA;2021;4\n", columns={"year": "Exercice"})[1]
    assert "`year_starts`" in findings.warnings[0]
