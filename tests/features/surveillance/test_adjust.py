import numpy as np
import pytest

from malariacube import InputError
from malariacube.features.surveillance.reports.fill import fill_completeness
from support.reports import ALL_SEEN, adjust

SEEKING = {"seek_public_lower": 0.4, "seek_public_upper": 0.6, "seek_any_lower": 0.7}
CHECK = {"species": "pf", "confirmed": 1000, "unconfirmed": 500, "positivity": 0.2, "completeness": 0.8} | SEEKING
PART = {"unit_id": "A1", "parent_id": "A"}


def lines(made, unit_id="A1"):
    audit = made.others["audit"]
    return audit[audit["unit_id"] == unit_id]


def test_the_bounds_and_their_mean(tmp_path):
    row = adjust(tmp_path, CHECK).table.iloc[0]
    assert [row.cases_upper, row.cases_lower, row.cases] == pytest.approx([3437.5, 1604.1667, 2520.8333])
    assert row.confirmed == 1000


def test_the_species_share_is_applied_once(tmp_path):
    row = {"microscopy_examined": 1000, "microscopy_positive": 150, "rdt_positive": 50, "total_cases": 600}
    made = adjust(tmp_path, row | {"confirmed_pf": 50}, species=["pf", "pv"])
    assert list(made.table["cases"]) == pytest.approx([0.25 * (200 + 0.15 * 400), 0.75 * (200 + 0.15 * 400)])


def test_the_papers_example_of_completeness():
    known = np.r_[[np.nan] * 5, 0.65, np.nan, 0.85, np.nan]
    assert fill_completeness(known) == pytest.approx([0.5, 0.53, 0.56, 0.59, 0.62, 0.65, 0.75, 0.85, 0.75])


@pytest.mark.parametrize(("first", "base"), [(0.9, 0.8), (0.8, 0.5), (0.5, 0.5), (0.49, 0.1), (0.05, 0.05)])
def test_completeness_falls_back_to_the_base_of_its_band(first, base):
    assert fill_completeness(np.array([np.nan, np.nan, first])) == pytest.approx([base, (base + first) / 2, first])


def test_each_fallback_of_the_species_share(tmp_path):
    rows = [
        {"year": 2012, "share_pf": 0.9, "source": "old", "published": 2013},
        {"year": 2012, "share_pf": 0.2, "source": "new", "published": 2016},
        {"year": 2009, "confirmed": 10, "confirmed_pf": 4},
        PART | {"year": 2010, "confirmed": 100, "confirmed_pf": 70, "share_pf": 0.1},
        PART | {"year": 2011, "confirmed": 100, "share_pf": 0.6},
        PART | {"year": 2012, "confirmed": 100},
        PART | {"year": 2013, "confirmed": 100},
        {"unit_id": "B", "confirmed": 100, "share_pv": 0.25},
    ]
    assert list(lines(adjust(tmp_path, *rows))["cases"]) == pytest.approx([70, 60, 60, 60])
    made = adjust(tmp_path, *rows, preset="published")
    assert list(lines(made)["cases"]) == pytest.approx([70, 60, 20, 30])
    assert list(lines(made)["species_share_from"]) == [
        "reported counts", "reported", "national, that year", "national mean",
    ]  # fmt: skip
    assert lines(made, "B")["cases"].item() == 75


def test_each_fallback_of_positivity(tmp_path):
    part = PART | {"unconfirmed": 100, "share_pf": 1}
    made = adjust(
        tmp_path,
        {"year": 2009, "positivity": 0.1},
        {"year": 2013, "microscopy_positive": 30, "microscopy_examined": 100, "share_pf": 1},
        part | {"year": 2010, "positivity": 0.7},
        part
        | {"year": 2011, "microscopy_positive": 6, "microscopy_examined": 10, "rdt_positive": 1, "rdt_examined": 9},
        part | {"year": 2012, "rdt_positive": 5, "rdt_examined": 10},
        part | {"year": 2013},
        part | {"year": 2014},
    )
    assert list(lines(made)["cases"]) == pytest.approx([70, 67, 55, 30, 20])
    assert list(lines(made)["positivity_from"]) == [
        "reported", "reported slides", "reported RDTs", "national, that year", "national mean",
    ]  # fmt: skip


def test_each_fallback_of_completeness(tmp_path):
    one = {"confirmed_pf": 1}
    made = adjust(
        tmp_path,
        {"year": 2005, "completeness": 0.65},
        {"year": 2007, "completeness": 0.85},
        *[PART | one | {"year": year} for year in (2002, 2005, 2006)],
        {"unit_id": "B", "year": 2004, "completeness": 0.9, "source": "a survey of clinics"},
        *[one | {"unit_id": "B", "year": year} for year in (2002, 2004, 2005)],
        one | {"unit_id": "C"},
        base=SEEKING,
        years=[2000, 2015],
    )
    used = made.others["audit"].query("status == 'used'")
    assert dict(zip(used["completeness_from"], used["completeness"], strict=True)) == pytest.approx(
        {
            "national, traced back": 0.56,
            "national, that year": 0.65,
            "national mean": 0.75,
            "the unit's, traced back": 0.85,
            "another source": 0.9,
            "the unit's mean": 0.9,
            "assumed": 1,
        }
    )
    assert any("no completeness is known for C" in warning for warning in made.warnings)


def test_care_seeking_falls_back_to_the_nation(tmp_path):
    part = PART | {"confirmed_pf": 40}
    made = adjust(tmp_path, SEEKING, part, part | {"year": 2016}, base={})
    assert list(lines(made)["seeking_from"]) == ["national, that year", "national mean"]
    assert list(lines(made)["cases_upper"]) == pytest.approx([100, 100])


def test_in_the_elimination_phase_every_case_is_seen(tmp_path):
    rows = [CHECK | place | {"year": year} for place in ({}, PART) for year in (2014, 2015, 2016)]
    rows[2]["elimination"] = "yes"
    table = adjust(tmp_path, *rows, reports__units__A__elimination_years=[2015]).table
    assert list(table["cases_upper"]) == pytest.approx([3437.5, 1500, 1500] * 2)
    assert list(table["cases_lower"][1:3]) == [1500, 1500]


def test_private_cases_are_scaled_to_meet_the_anchors(tmp_path):
    rows = [CHECK | {"year": year} for year in (2010, 2011, 2012, 2013)] + [CHECK | PART | {"year": 2010}]
    made = adjust(tmp_path, *rows, reports__units__A__anchors={"2010": 10_000, "2012": 6000})
    assert list(made.table["cases"]) == pytest.approx([10_000, 8000, 6000, 6000, 10_000])
    assert (made.table["cases_lower"] > 1375).all()
    with pytest.raises(InputError, match=r"anchors.2010.*below the public sector's 1375"):
        adjust(tmp_path, *rows, reports__units__A__anchors={"2010": 1000})


def test_the_papers_outliers_are_excluded_unless_national_or_exempt(tmp_path):
    def row(unit_id, parent_id, cases, at_risk):
        people = {"population": 20_000, "population_at_risk": at_risk}
        return {"unit_id": unit_id, "parent_id": parent_id, "confirmed_pf": cases} | people

    rows = [row("A", "", 9000, 10_000), row("A1", "A", 6001, 10_000), row("A2", "A", 6000, 10_000)]
    rows += [row("A3", "A", 101, 1000), row("A4", "A", 100, 1000), row("B1", "B", 9000, 10_000)]
    made = adjust(tmp_path, *rows, preset="published", reports__units__B__outlier_exempt=True)
    assert list(made.table["unit_id"][made.table["cases"].isna()]) == ["A1", "A3"]
    assert lines(made, "A3")["reason"].item() == "an outlier: API 101 is above 100, with few at risk"
    assert adjust(tmp_path, *rows).table["cases"].notna().all()
    limited = adjust(tmp_path, *rows, reports__outlier_api=600).table
    assert list(limited["unit_id"][limited["cases"].isna()]) == ["A1", "B1"]


def test_an_outlier_is_judged_by_its_past_and_its_neighbours(tmp_path):
    counts = {
        ("A", "always high"): [15_000, 16_000, 14_000],
        ("A", "low"): [200, 300, 200],
        ("B", "mistyped"): [900, 9000, 1000],
        ("B", "steady"): [800, 900, 700],
        ("C", "epidemic"): [900, 9000, 1000],
        ("C", "epidemic too"): [500, 4000, 600],
        ("D", "small outbreak"): [0, 400, 0],
        ("D", "free"): [0, 0, 0],
    }
    rows = [
        {"unit_id": unit, "parent_id": parent, "year": year, "confirmed_pf": cases, "population": 10_000}
        for (parent, unit), yearly in counts.items()
        for year, cases in enumerate(yearly, 2015)
    ]
    made = adjust(tmp_path, *rows)
    [excluded] = made.others["audit"].query("status == 'excluded'").itertuples()
    assert (excluded.unit_id, excluded.year) == ("mistyped", 2016)
    assert "API 900, against at most 100 in its other years and 90 among its neighbours" in excluded.reason
    assert any("mistyped in 2016 are left out as outliers" in warning for warning in made.warnings)


def test_no_bound_is_below_the_cases_that_were_seen(tmp_path):
    row = {"confirmed_pf": 1000, "seek_public_lower": 0.9, "seek_public_upper": 1, "seek_any_lower": 0.5}
    assert adjust(tmp_path, row).table["cases_lower"].item() == 1000
    assert adjust(tmp_path, row, preset="published").table["cases"].item() == pytest.approx((500 + 1000 / 0.9) / 2)


def test_every_row_has_a_line_in_the_audit(tmp_path):
    one = {"species": "pf", "confirmed": 5}
    made = adjust(
        tmp_path,
        *[one | {"year": year} for year in (1999, 2001, 2002)],
        one | PART | {"year": 2001},
        one | {"exclude": "a strike"},
        one | {"year": 2003, "imported": 6},
        one | {"species": "pv"},
        {"year": 2004, "positivity": 0.1},
        reports__units__A={"excluded_years": [2001], "excluded_before": 2000},
        reports__contradictions="exclude",
    )
    assert made.others["audit"][["row", "status", "reason"]].to_numpy().tolist() == [
        [2, "excluded", "an excluded year"],
        [3, "excluded", "an excluded year"],
        [4, "used", "the only source"],
        [5, "used", "the only source"],
        [6, "excluded", "marked in the table: a strike"],
        [7, "excluded", "has more imported cases (6) than total cases (5)"],
        [8, "unused", "the species is not wanted"],
        [9, "unused", "has no count for the species; lends its other figures"],
    ]


@pytest.mark.parametrize(("in_2015", "masked"), [(0.1, False), (None, True), (0, True)])
def test_the_three_examples_of_goa(tmp_path, in_2015, masked):
    reported = {2010: 5, 2011: 0, 2012: None, 2013: None, 2014: 0, 2015: in_2015}
    rows = [
        {"unit_id": "Goa", "year": y, "species": "pf", "api": api, "population": 1e6} for y, api in reported.items()
    ]
    assert list(adjust(tmp_path, *rows, preset="published").others["audit"]["masked"]) == [False] + [masked] * 5


def test_every_faulty_row_is_named_at_once(tmp_path):
    faults = [
        ({"positivity": 20}, "`positivity` is 20.0 but must lie between 0 and 1"),
        ({"completeness": 0}, "`completeness` is 0.0 but must be above 0"),
        ({"seek_public_lower": 0}, "`seek_public_lower` is 0.0 but must be above 0"),
        ({"microscopy_positive": 9, "microscopy_examined": 8}, "more positives by microscopy (9) than slides"),
        ({"rdt_positive": 9, "rdt_examined": 8}, "more positives by RDT (9) than RDTs examined (8)"),
        ({"imported": 1501}, "more imported cases (1501) than total cases (1500)"),
        ({"seek_public_lower": 0.7}, "more `seek_public_lower` (0.7) than `seek_public_upper`"),
        ({"seek_any_lower": None}, "gives only some of"),
        ({"published": "last May"}, "`published` is 'last May'"),
        ({"indigenous": "perhaps"}, "`indigenous` is 'perhaps'"),
    ]
    with pytest.raises(InputError) as error:
        adjust(tmp_path, *[CHECK | {"year": 2000 + step} | fault for step, (fault, _) in enumerate(faults)])
    for row, (_, message) in enumerate(faults, 2):
        assert any(
            f"in.csv, row {row} (unit A)" in str(problem) and message in str(problem)
            for problem in error.value.problems
        )


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([ALL_SEEN | {"confirmed": 5}], "row 2.*no share of pf"),
        ([ALL_SEEN | {"species": "pf", "unconfirmed": 5}], "row 2.*no positivity"),
        ([ALL_SEEN | {"species": "pf", "api": 5}], "row 2.*no population"),
        ([{"confirmed_pf": 5}], "row 2.*no care-seeking"),
        ([CHECK, CHECK], "rows 2.*3.*duplicate"),
        ([{"cases": 5}], "has no counts"),
        ([CHECK | {"parent_id": "B"}, CHECK | {"unit_id": "B", "parent_id": "A"}], "in a circle"),
    ],
)
def test_what_cannot_be_filled_is_refused(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        adjust(tmp_path, *rows, base={})


def test_ids_that_differ_only_in_spelling_are_pointed_out(tmp_path):
    made = adjust(tmp_path, CHECK | {"unit_id": "Pará"}, CHECK | {"unit_id": "PARA"})
    assert any("PARA, Pará are taken as different units" in warning for warning in made.warnings)


def test_counts_that_hold_the_private_sector_are_adjusted_only_for_those_who_seek_no_care(tmp_path):
    made = adjust(tmp_path, CHECK | {"includes_private": "yes"})
    assert made.table[["cases_lower", "cases_upper"]].iloc[0].tolist() == pytest.approx([1375, 1375 / 0.7])
    assert lines(made, "A")["seeking_from"].tolist() == ["reported, any care"]


def test_each_unit_that_is_multiplied_too_much_or_is_implausibly_high_is_named(tmp_path):
    rows = [
        CHECK | {"unit_id": "Sound", "population": 1e6},
        CHECK | {"unit_id": "Sparse", "population": 1e6, "completeness": 0.2},
        CHECK | {"unit_id": "Dense", "population": 1000},
        CHECK | {"unit_id": "High", "population": 3000},
    ]
    sparse, dense = adjust(tmp_path, *rows).warnings
    assert "unit Sparse: the adjustment multiplies the count by up to 9.2 in 2015" in sparse
    assert "unit Dense: the adjustment implies up to 2.52 pf cases a person in 2015, above" in dense
    assert 'route = "surveys"' in dense
    assert len(adjust(tmp_path, *rows, reports__warn_factor=10).warnings) == 1
