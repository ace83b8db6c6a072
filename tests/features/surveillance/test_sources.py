import pytest

from support.reports import adjust

SLIDES = {"microscopy_positive": 100}
BANDS = [
    SLIDES | {"confirmed_pf": 60, "indigenous": "yes", "imported": 10},
    SLIDES | {"confirmed_pf": 60},
    SLIDES | {"confirmed_pf": 60, "imported_pf": 10},
    SLIDES | {"confirmed_pf": 60, "imported": 10},
    SLIDES | {"indigenous": "yes"},
    {"rdt_positive": 100, "imported": 0},
    SLIDES | {"imported": 10},
    {"confirmed_pf": 60},
    {"confirmed_pf": 60, "imported_pf": 10},
    {"confirmed_pf": 60, "confirmed_pv": 40, "imported": 10},
    {"confirmed": 100},
    {"confirmed": 100, "imported": 10},
    {"total_cases": 100, "indigenous": "yes", "imported": 10},
    {"unconfirmed": 100, "imported": 10},
    {"api": 2},
]
PF_CASES = [60, 60, 50, 54, 50, 50, 45, 60, 50, 54, 50, 45, 10, 9, 20]
COMMON = {"share_pf": 0.5, "positivity": 0.2, "population": 20_000}


def test_each_band_is_recognised_gives_its_cases_and_beats_every_later_band(tmp_path):
    rows = [
        COMMON | BANDS[band] | {"year": 2000 + best, "source": f"band {band + 1}", "published": 2000 + band}
        for best in range(15)
        for band in range(best, 15)
    ]
    made = adjust(tmp_path, *rows)
    audit = made.others["audit"]
    assert list(audit["source"]) == [f"band {band}" for band in audit["band"]]
    assert list(audit["band"][audit["status"] == "used"]) == list(range(1, 16))
    assert list(made.table["cases"]) == pytest.approx(PF_CASES)
    assert list(audit["reason"][:2]) == ["beat band 2 by band", "lost to band 1 by band"]


def test_points_are_those_of_table_s3_for_each_species(tmp_path):
    rdts = {"rdt_positive": 5, "rdt_examined": 9}
    table = [
        (SLIDES | {"indigenous": "yes"}, 0, 0),
        (SLIDES | {"indigenous": "yes", "microscopy_examined": 200}, 1, 1),
        (SLIDES | {"microscopy_examined": 200}, 1000, 1000),
        (rdts | {"total_cases": 5}, 101, 101),
        (SLIDES | rdts | {"microscopy_examined": 200, "unconfirmed": 0}, 1111, 1111),
        ({"confirmed": 9, "confirmed_pf": 5}, 10, 0),
        ({"confirmed": 9, "confirmed_pv": 5}, 1, 0),
        ({"confirmed_pf": 4, "confirmed_pv": 5}, 11, 10),
        ({"confirmed": 9}, 0, 0),
        ({"confirmed": 9, "share_pv": 0.1}, 1, 1),
        ({"total_cases": 9, "positivity": 0.3, "share_pf": 0.1}, 11, 11),
    ]
    rows = [row | {"year": 2000 + step} for step, (row, *_) in enumerate(table)]
    audit = adjust(tmp_path, *rows, species=["pf", "pv"]).others["audit"]
    assert list(audit["points"]) == [points for _, *both in table for points in both]


def test_points_come_before_the_date_and_the_date_before_the_draw(tmp_path):
    made = adjust(
        tmp_path,
        {"confirmed": 10, "share_pf": 1, "source": "old", "published": "2016"},
        {"confirmed": 20, "share_pf": 1, "source": "new", "published": "2016-12-01"},
        {"confirmed": 30, "source": "newest", "published": "2020"},
    )
    assert list(made.others["audit"]["reason"]) == ["lost to new by date", "beat old by date", "lost to new by points"]
    assert made.table["cases"].item() == 20


def test_a_tie_is_drawn_by_the_seed_and_not_by_the_order_of_rows(tmp_path):
    rows = [{"year": year, "confirmed_pf": 1, "source": name} for year in range(2000, 2030) for name in "ab"]

    def winners(rows, seed):
        return list(adjust(tmp_path, *rows, seed=seed).table.sort_values("year")["source"])

    first = winners(rows, 1)
    assert set(first) == {"a", "b"}
    assert winners(rows[::-1], 1) == first != winners(rows, 2)
