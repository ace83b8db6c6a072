"""Periods of every length add up to their year, and a part of a year is never taken for the whole."""

from datetime import date, timedelta

import pytest

from malariacube.readers.tables.periods import ETHIOPIAN_MONTHS, weeks_in
from malariacube.schemas.errors import InputError
from support.tables import read_counts


def table(periods, header="period"):
    return f"unit_id,species,cases,{header}\n" + "".join(f"A,pf,10,{period}\n" for period in periods)


def each(form, count):
    return [form.format(number) for number in range(1, count + 1)]


def days(first, count, step=1):
    return [first + timedelta(step * number) for number in range(count)]


MONDAYS = days(date(2023, 1, 2), 52, 7)
WHOLE_YEARS = {
    "ISO weeks": (each("2023-W{:02}", 52), "period"),
    "DHIS2's weeks": (each("2023W{}", 52), "periodid"),
    "weeks from Sunday": (each("2023SunW{}", 52), "pe"),
    "weeks by name": (each("Week {} 2023", 52), "period"),
    "weeks with their dates": (
        [f"Week {n} {day} - {day + timedelta(6)}" for n, day in enumerate(MONDAYS, 1)],
        "period",
    ),
    "two weeks": (each("2023BiW{}", 26), "period"),
    "semaines": (each("2023,S{}", 52), "year,Période"),
    "numbered weeks": (each("2023,{}", 52), "year,Epi week"),
    "weekly dates": (MONDAYS, "date"),
    "daily dates": (days(date(2023, 1, 1), 365), "date"),
    "quarters": (each("2023Q{}", 4), "period"),
    "quarters under year": (each("Q{} 2023", 4), "year"),
    "numbered quarters": (each("2023,{}", 4), "year,Quarter"),
    "trimestres": (
        ["1er trimestre 2023", "2ème trimestre 2023", "3º trimestre de 2023", "IV trimestre 2023"],
        "period",
    ),
    "runs of months": (["January - March 2023", "Apr to Jun 2023", "juil-déc 2023"], "period"),
    "halves": (each("2023S{}", 2), "period"),
    "halves in words": (["First half 2023", "2nd half of 2023"], "period"),
    "two months": (each("2023{:02}B", 6), "period"),
    "months, then a half": ([*each("2023-{:02}", 6), "2023S2"], "period"),
    "Portuguese": ([f"2023,{m}" for m in "jan fev mar abr mai jun jul ago set out nov dez".split()], "year,Mês"),  # noqa: SIM905
    "Spanish": ([f"{m}. de 2023" for m in "ene feb mzo abr may jun jul ago sept oct nov dic".split()], "Periodo"),  # noqa: SIM905
    "months joined to the year": ([f"{date(2023, m, 1):%Y%b}" for m in range(1, 13)], "period"),
}


@pytest.mark.parametrize("kind", WHOLE_YEARS)
def test_periods_add_up_only_if_none_is_missing(tmp_path, kind):
    periods, header = WHOLE_YEARS[kind]
    assert read_counts(tmp_path, table(periods, header))[0] == {("A", 2023, "pf"): 10 * len(periods)}
    with pytest.raises(InputError, match="A, 2023, pf lacks"):
        read_counts(tmp_path, table(periods[:-1], header))


def test_weeks_are_counted_as_iso_counts_them(tmp_path):
    assert all(weeks_in(year, 0) == date(year, 12, 28).isocalendar().week for year in range(1990, 2040))
    assert [year for year in range(2005, 2027) if weeks_in(year, 6) == 53] == [2008, 2014, 2020, 2025]
    with pytest.raises(InputError, match="lacks week 53"):
        read_counts(tmp_path, table(each("2020W{}", 52)))


def test_scaling_goes_by_the_time_covered(tmp_path):
    counts, said = read_counts(tmp_path, table(["2023Q1", "2023-04"]), missing_months="scale")
    assert counts == {("A", 2023, "pf"): pytest.approx(60)}
    assert "lacks May" in said


JULY_TO_JUNE = [f"2022-{month:02}" for month in range(7, 13)] + each("2023-{:02}", 6)
ETHIOPIAN = [f"2015{number:02},{name} 2015" for number, name in enumerate(ETHIOPIAN_MONTHS, 1)]


@pytest.mark.parametrize(
    ("periods", "header", "options", "year", "span"),
    [
        (["2023July"], "period", {"missing_months": "scale"}, 2023, "July 2023 to June 2024"),
        (["2023Oct"], "period", {}, 2024, "October 2023 to September 2024"),
        (["April 2022 - March 2023"], "year", {}, 2022, "April 2022 to March 2023"),
        (["FY 2022/23"], "year", {"year_starts": 7}, 2022, "July 2022 to June 2023"),
        (each("2022-2023,Q{}", 4), "year,quarter", {"year_starts": 10}, 2023, "October 2022 to September 2023"),
        (each("2022AprilS{}", 2), "period", {"year_starts": 4}, 2022, "April 2022 to March 2023"),
        (JULY_TO_JUNE, "period", {"year_starts": 7}, 2022, "July 2022 to June 2023"),
        (ETHIOPIAN[:12], "periodid,periodname", {}, 2023, "September 2022 to September 2023"),
        (ETHIOPIAN, "periodid,periodname", {}, 2023, "September 2022 to September 2023"),
        (each("2015{:02}", 12), "period", {"calendar": "ethiopian"}, 2023, "September 2022"),
        (["2015"], "year", {"calendar": "ethiopian"}, 2023, "September 2022"),
        (["2015 E.C."], "year", {}, 2023, "September 2022"),
        (["EFY 2015"], "year", {}, 2022, "July 2022 to July 2023"),
        (
            ["201411", "201412", *each("2015{:02}", 10)],
            "period",
            {"calendar": "ethiopian", "year_starts": 7},
            2022,
            "July",
        ),
    ],
)
def test_other_years_are_published_under_the_one_that_holds_most(tmp_path, periods, header, options, year, span):
    counts, said = read_counts(tmp_path, table(periods, header), **options)
    assert counts == {("A", year, "pf"): 10 * len(periods)}
    assert f"published as {year} is {span}" in said


@pytest.mark.parametrize("heading", ["2023*", "2023 (provisional)", "2023p", "2023¹", "2023 [a]", "2023 (prov.)"])
def test_a_marked_year_is_read_with_a_warning(tmp_path, heading):
    counts, said = read_counts(tmp_path, f"unit_id,species,2022,{heading}\nA,pf,1,2\n")
    assert counts == {("A", 2022, "pf"): 1, ("A", 2023, "pf"): 2}
    assert "a mark or a remark" in said


WIDE = "unit_id,species,2022,{}\nA,pf,1,2\n"
FAULTS = [
    ("lacks January, February, April", table(["2023,2023-03"], "year,period"), {}),
    ("lacks January, February, April", table(["2023,15/03/2023"], "year,date"), {}),
    ("lacks January, February, April", table(["2023,mars"], "year,Mois"), {}),
    ("lacks January, February, April", table(["2023,3"], "year,Month of report"), {}),
    ("lacks January, February, April", table(["202303"], "year"), {}),
    ("lacks July", WIDE.format("2023 (Jan-Jun)"), {}),
    ("lacks April", WIDE.format("2023 (up to March)"), {}),
    ("only a part of a year", WIDE.format("2023 YTD"), {}),
    ("only a part of a year", WIDE.format("2023 (6 months)"), {}),
    ("financial year.*`year_starts`", table(["2022/23"], "year"), {}),
    ("financial year", table(["2009-10", "2010-11"], "year"), {}),
    ("financial year", "unit_id,species,2021-22,2022-23\nA,pf,1,2\n", {}),
    ("runs from one of the table's years into the next", table(["Oct 2022 - Mar 2023"]), {}),
    ("periods of A, 2023, pf overlap", table([*each("2023-{:02}", 12), "2023Q1"]), {}),
    ("periods of A, 2023, pf overlap", table([*each("2023-{:02}", 12), "2023"]), {"add_up": True}),
    ("not in the row's year", table(["2023,2022Q1"], "year,period"), {}),
    ("thirteenth month", table(each("2015{:02}", 13)), {}),
    ("Ethiopian calendar", table(["Meskerem 2015"]), {"calendar": "gregorian"}),
    ("may stand for longer periods", table([f"2023-{m:02}-01" for m in (1, 4, 7, 10)]), {"missing_months": "scale"}),
]


@pytest.mark.parametrize(("message", "content", "options"), FAULTS, ids=range(len(FAULTS)))
def test_a_part_is_never_the_whole(tmp_path, message, content, options):
    with pytest.raises(InputError, match=message):
        read_counts(tmp_path, content, **options)


@pytest.mark.parametrize(("printed", "options"), [("2024-02-15", {}), ("2023-11-30", {"ignore": ["Date"]})])
def test_the_date_of_an_export_is_no_period(tmp_path, printed, options):
    assert read_counts(tmp_path, table([f"2023,{printed}"], "year,Date"), **options)[0] == {("A", 2023, "pf"): 10}
