"""Counts inside counts: what each group of land is raked to, and what the user is told."""

import numpy as np
import pandas as pd
import pytest

from malariacube import InputError
from malariacube.geo.tree import Tree, depth_first
from malariacube.models.totals.nesting import Balance, Reports, nest
from support.plans import drawn, log_width, planned
from support.project import Project

EIGHT = {f"A{n}": 2500.0 for n in range(8)}
POOL, EVERY = "+".join(EIGHT), "+".join([*EIGHT, "A8"])


@pytest.fixture
def country(tmp_path_factory):
    """Country A alone, with the given counts. The tests share one store, so its rasters are prepared once."""

    def make(counts, **columns):
        project = Project(tmp_path_factory.getbasetemp() / "nested")
        project.units = project.units[project.units["id"].str.startswith("A")]
        rows = {"unit_id": list(counts), "year": 2020, "species": "pf", "cases": list(counts.values())}
        project.cases = pd.DataFrame(rows | columns)
        return project

    return make


def said(run):
    return "\n".join(run.findings.warnings)


def test_the_silent_unit_takes_what_the_others_leave_with_a_multinomial_error(country):
    run, plan = planned(country({"A": 51_000} | EIGHT))
    targets = drawn(plan, 2020)
    assert targets.loc[0].to_dict() == pytest.approx({POOL: 20_000, "A8": 31_000})
    assert targets.std().to_dict() == pytest.approx({POOL: 20_000**0.5, "A8": 31_000**0.5}, rel=0.06)
    assert "31,000 cases" in said(run)
    row = run.tables["nested_totals"].iloc[0]
    assert row[["unit_id", "cases", "cases_inside", "silent_cases"]].tolist() == ["A", 51_000, 20_000, 31_000]


def test_counts_that_add_up_leave_the_total_whole_and_draw_no_warning(country):
    run, plan = planned(country({"A": 22_500, "A8": 2500} | EIGHT))
    assert drawn(plan, 2020, 2).loc[0].to_dict() == {EVERY: 22_500}
    assert not said(run)


@pytest.mark.parametrize(
    ("counts", "targets", "warning"),
    [
        ({"A": 45_000, "A8": 2500}, {EVERY: 45_000}, "fewer cases than the totals of A in 2020 (22,500 against 45,000"),
        (
            {"A": 10_000},
            {EVERY: 10_000},
            "more cases than the totals of A in 2020 (20,000 against 10,000, a factor of 0.5",
        ),
        ({"A": 19_000}, {POOL: 19_000, "A8": 0}, "a factor of 0.95"),
        ({"A": 20_000}, {POOL: 20_000, "A8": 0}, "leave no cases for the silent land of A in 2020"),
        ({"A": 200_000}, {EVERY: 200_000}, "no silent unit can hold the rest"),
    ],
)
def test_where_counts_contradict_each_other_the_coarser_holds_and_the_gap_is_named(country, counts, targets, warning):
    run, plan = planned(country(counts | EIGHT))
    assert drawn(plan, 2020, 2).loc[0].to_dict() == pytest.approx(targets)
    assert warning in said(run)


def test_a_parents_own_land_is_silent_too(country):
    project = country({"A": 23_000} | EIGHT)
    project.units = project.units[project.units["id"] != "A8"]
    assert drawn(planned(project)[1], 2020, 2).loc[0].to_dict() == pytest.approx({POOL: 20_000, "A": 3000})


def test_a_count_above_the_ceiling_is_kept_and_not_spread_over_its_neighbours(country):
    project = country({"A": 120_000, "A8": 100_000} | EIGHT)
    project.settings["model"]["link"] = "bounded"
    run, plan = planned(project)
    assert drawn(plan, 2020, 2).loc[0].to_dict() == pytest.approx({"A8": 100_000, POOL: 20_000})
    assert "They are kept" in said(run)


def test_a_units_stated_error_is_its_own_and_the_silent_make_up_for_it(country):
    bounds = {"cases_lower": [np.nan, 2000, *[np.nan] * 7], "cases_upper": [np.nan, 3125, *[np.nan] * 7]}
    _, plan = planned(country({"A": 30_000} | EIGHT, **bounds), {"cases.unit_correlation": 0})
    targets = drawn(plan, 2020)
    assert log_width(targets["A0"]) == pytest.approx(np.log(3125 / 2000), rel=0.08)
    assert targets["A0"].corr(targets["A8"]) < -0.9


@pytest.mark.parametrize("how", ["table", "row"])
def test_a_pattern_neither_rakes_nor_contradicts_its_total(country, how):
    column = {"basis": ["", *["Pattern"] * 8]} if how == "row" else {}
    project = country({"A": 5000} | EIGHT, **column)
    run, plan = planned(project, {"cases.basis": "pattern"} if how == "table" else None)
    assert plan.observed[2020].pattern.tolist() == [False] + [True] * 8
    assert drawn(plan, 2020, 2).loc[0].to_dict() == {EVERY: 5000}
    assert not said(run)


def test_a_patterns_zero_masks_nothing(country):
    project, masking = country({"A": 20_000, "A8": 0} | EIGHT), {"model.zero_mask_after": 1}
    assert planned(project, masking)[1].masked.any()
    assert not planned(project, masking | {"cases.basis": "pattern"})[1].masked.any()


def test_cases_inside_a_total_of_zero_are_not_erased_in_silence(country):
    assert "inside a total of zero" in said(planned(country({"A": 0} | EIGHT), {"cases.basis": "pattern"})[0])


@pytest.mark.parametrize(
    ("counts", "basis", "message"),
    [
        (EIGHT, "pattern", "nothing sets their level"),
        ({"A": 1.0}, "pattern", "row 2.*lies in no other"),
        ({"A": 1.0}, "shape", "row 2.*`basis` is 'shape'"),
    ],
)
def test_a_faulty_basis_is_named(country, counts, basis, message):
    with pytest.raises(InputError, match=message):
        planned(country(counts, basis=basis))


def test_the_published_preset_rakes_to_the_coarsest_total_alone(country):
    _, plan = planned(country({"A": 51_000} | EIGHT), {"preset": "published"})
    assert drawn(plan, 2020, 2).loc[0].to_dict() == {EVERY: 51_000}


def test_half_a_case_for_each_of_many_zeros_does_not_swamp_their_sum(country):
    _, plan = planned(country(dict.fromkeys(EIGHT, 0) | {"A8": 2}))
    lower, upper = drawn(plan, 2020).sum(axis=1)[1:].quantile([0.025, 0.975])
    assert lower < 1
    assert upper < 7.3  # the exact Poisson limit for a count of 2


@pytest.mark.parametrize("seed", range(40))
def test_in_any_hierarchy_no_case_is_lost_and_consistent_counts_are_met(seed):
    rng, size = np.random.default_rng(seed), 40
    parent = np.r_[-1, -1, rng.integers(0, np.arange(2, size) // 2 + 1)]
    order = depth_first(parent, np.array([0, 1]))
    tree = Tree(np.where(parent[order] < 0, -1, np.argsort(order)[parent[order]]))
    people = rng.uniform(500, 1000, size) * (tree.is_finest | (rng.random(size) < 0.2))
    truth, consistent = tree.total(people * rng.uniform(0, 0.3, size)), seed % 2 == 0
    cases = np.where(rng.random(size) < 0.7, truth * (1 if consistent else rng.lognormal(0, 0.2, size)), np.nan)
    heads = np.flatnonzero(tree.coarsest(np.isfinite(cases)))
    reports = Reports(cases, cases, heads, rng.random(size) < 0.5, people)
    nesting = nest(Balance.of(tree, reports), reports, 0.6, True)
    targets = nesting.shared_out(nesting.size[None])[0]
    people_of_part = np.bincount(nesting.land + 1, people, len(targets) + 1)[1:]
    assert np.isin(np.flatnonzero(people_of_part), nesting.finest).all()
    mapped = tree.total(np.where(nesting.land >= 0, (targets / people_of_part.clip(1e-9))[nesting.land], 0) * people)
    assert mapped[heads] == pytest.approx(cases[heads])
    if consistent:
        alone = reports.alone & np.isfinite(cases)
        assert mapped[alone] == pytest.approx(cases[alone])
