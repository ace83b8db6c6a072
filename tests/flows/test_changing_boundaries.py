"""Boundaries that change: each count is met on the outline that it had, and the newest units are listed."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import box

import malariacube
from malariacube.demo.world import divide
from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import make_plans
from malariacube.readers.boundaries.units import read_units
from malariacube.readers.settings import load_settings
from malariacube.readers.tables.names import match_units
from malariacube.schemas.errors import Findings, InputError
from support import metric, run_inline
from support.ready import Ready

LAND = box(10, 0, 12, 1)


def strips(**edges):
    return {name: box(west, 0, east, 1) for name, (west, east) in edges.items()}


OLD = strips(
    split=(10, 10.5), kept=(10.5, 10.75), merged=(10.75, 10.9), gone=(10.9, 11), west=(11, 11.5), east=(11.5, 12)
)
NEW = strips(split=(10, 10.2), cut=(10.2, 10.5), renamed=(10.5, 10.75), merged=(10.75, 11))
NEW |= strips(west=(11, 11.3), carved=(11.3, 11.6), east=(11.6, 12))


def with_vintages(project, vintages, rows=(), provinces=()):
    """Districts by year, in one country. `provinces` are by year too."""
    project.units = gpd.GeoDataFrame({"id": ["X"], "level": 0}, geometry=[LAND], crs=4326)
    project.settings |= {"units": project.settings["units"][:1], "years": [min(vintages), max(vintages)]}
    for level, by_year in ((2, vintages), (1, dict(provinces))):
        for year, shapes in by_year.items():
            path = project.folder / f"{level}_{year}.geojson"
            gpd.GeoDataFrame({"id": list(shapes)}, geometry=list(shapes.values()), crs=4326).to_file(path)
            project.settings["units"].append({"path": path.name, "level": level, "id": "id", "years": [year, year]})
    project.cases = pd.DataFrame(rows, columns=["unit_id", "year", "cases"]).assign(species="pf")
    return project.write()


def cases_of(config, overrides=None):
    findings = Findings()
    inputs = read_inputs(load_settings(config, overrides), findings)
    findings.stop_on_problems()
    return inputs.cases.assign(unit_id=inputs.units.table["unit_id"].to_numpy()[inputs.cases["unit"]])


@pytest.mark.parametrize("with_country", [True, False])
def test_counts_are_met_on_their_own_outlines_and_the_newest_units_are_listed(project, with_country):
    old, new = (pd.Series(300.0 * np.arange(1, len(shapes) + 1), list(shapes)) for shapes in (OLD, NEW))
    rows = [(unit, year, n) for year, counts in ((2022, old), (2023, new)) for unit, n in counts.items()]
    with_vintages(project, {2022: OLD, 2023: NEW}, rows)
    project.settings["units"] = project.settings["units"][not with_country :]
    release = run_inline(project.write())
    assert malariacube.verify(project.folder / "out") == []
    assert set(release.units["unit_id"]) == set(release.boundaries["unit_id"]) == {*NEW, *"X" * with_country}

    before, after = (metric(release, "cases", year=year)["value"] for year in (2022, 2023))
    np.testing.assert_allclose(after[new.index], new, rtol=1e-5)
    found = before["split"] + before["cut"], before["renamed"], before["merged"], before[list(NEW)].sum()
    np.testing.assert_allclose(found, [300, 600, 900 + 1200, old.sum()], rtol=1e-5)
    on_old = malariacube.aggregate(release, project.folder / "2_2022.geojson", years=[2022]).query("metric == 'cases'")
    np.testing.assert_allclose(on_old["value"], old, rtol=1e-4)
    assert any("former units west, east now lie in parts" in warning for warning in release.manifest.warnings)


@pytest.mark.parametrize("seed", range(3))
def test_any_three_divisions_of_a_country_keep_every_units_people(project, seed):
    rng, vintages = np.random.default_rng(seed), {}
    for year in (2021, 2022, 2023):
        vintages[year] = {f"D{number}": shape for number, shape in enumerate(divide(rng, LAND, 5))}
    project.rasters["population"][:] = 100
    ready = Ready(with_vintages(project, vintages))
    units, people = ready.inputs.units, ready.people().to_numpy()[:, 0]
    for year, shapes in vintages.items():
        era = units.era_of(year)
        places = {unit_id: list(rows) for unit_id, rows in zip(era.units.table["unit_id"], era.places, strict=True)}
        found = np.array([people[places[unit_id]].sum() for unit_id in shapes])
        assert found.sum() == pytest.approx(115_200, rel=1e-5)
        expected = 57_600 * shapely.area(list(shapes.values()))
        np.testing.assert_allclose(found, expected, rtol=1e-5 if year == 2023 else 0.08)


def test_a_province_that_lost_a_district_is_shared_by_its_districts_counts(project):
    districts = strips(a=(10, 10.5), b=(10.5, 11), c=(11, 12))
    provinces = {2022: strips(P=(10, 11), Q=(11, 12)), 2023: strips(P=(10, 10.5), Q=(10.5, 12))}
    counts = {"a": 100, "b": 900, "c": 500, "P": 2000, "Q": 500}
    rows = [(unit, 2022, n) for unit, n in counts.items()] + [(unit, 2023, counts[unit]) for unit in districts]
    release = run_inline(with_vintages(project, {2022: districts, 2023: districts}, rows, provinces))
    cases = metric(release, "cases", year=2022)["value"]
    np.testing.assert_allclose(cases[["a", "b", "P", "Q"]], [200, 1800, 200, 2300], rtol=1e-4)


@pytest.mark.parametrize(("later", "masked"), [(50, False), (0, True)])
def test_a_merged_units_zeros_end_with_its_successors_cases(project, later, masked):
    vintages = {2022: strips(a=(10, 10.5), b=(10.5, 11), c=(11, 12)), 2023: strips(a=(10, 11), c=(11, 12))}
    rows = [("a", 2022, 40), ("b", 2022, 0), ("c", 2022, 9), ("a", 2023, later), ("c", 2023, 9)]
    ready = Ready(with_vintages(project, vintages, rows), {"model.zero_mask_after": 1})
    [plan] = make_plans(ready.run, ready.inputs).values()
    assert plan.masked[ready.people().index.get_loc("b (2022)")].tolist() == [masked, masked]


def test_a_border_that_was_only_redrawn_adds_no_outline(project):
    vintages = {2022: strips(a=(10, 11.015), b=(11.015, 12)), 2023: strips(a=(10, 11), b=(11, 12))}
    ready = Ready(with_vintages(project, vintages))
    assert ready.people().index.tolist() == ["X", "a", "b"]
    assert "changes up to 2% of a unit's area" in ready.warnings


def test_a_row_of_a_former_unit_does_not_keep_the_id_of_todays(project):
    units = read_units(load_settings(with_vintages(project, {2022: OLD, 2023: NEW})), Findings())
    rows = pd.DataFrame({"unit_id": ["split", "split", "kept", "west"], "year": [2022, 2023, 2022, 2022], "rate": 1.0})
    findings = Findings()
    assert match_units(rows, units, "rates.csv", findings)["unit_id"].tolist() == ["split (2022)", "split", "renamed"]
    assert "units west of the years until 2022 now lie in parts of several" in str(findings.problems)


def test_a_unit_has_no_count_before_it_exists(project):
    vintages, rows = {2022: OLD, 2023: NEW}, [("split", 2021, 4), ("split", 2022, 5), ("cut", 2023, 1)]
    cases = cases_of(with_vintages(project, vintages, [*rows, ("cut", 2022, 0)]), {"cases.missing": "zero"})
    assert cases.query("cases > 0")["unit_id"].tolist() == ["split (2022)", "split (2022)", "cut"]
    assert {"split", "cut", "merged"}.isdisjoint(cases.query("year == 2022")["unit_id"])
    assert sorted(cases.query("year == 2023")["unit_id"]) == sorted(NEW)
    project.cases.loc[3, "cases"] = 9
    with pytest.raises(InputError, match="row 5: unit cut has no polygon among the boundaries of the years until 2022"):
        cases_of(project.write())


@pytest.mark.parametrize("on_newest", [False, True])
def test_official_totals_follow_the_boundaries_that_they_name(project, on_newest):
    rows = [("split", 2023, 1e5), ("cut", 2023, 2e5)]
    rows += [("split", 2022, 1e5), ("cut", 2022, 1.5e5)] if on_newest else [("split", 2022, 2.5e5)]
    pd.DataFrame(rows, columns=["unit_id", "year", "population"]).to_csv(project.folder / "totals.csv", index=False)
    project.settings["population"]["totals"] = "totals.csv"
    people = Ready(with_vintages(project, {2022: OLD, 2023: NEW})).people()
    assert people.loc[["split", "cut"]].sum().tolist() == pytest.approx([2.5e5, 3e5])


def test_what_cannot_be_placed_is_refused(project):
    config = with_vintages(project, {2022: strips(a=(10, 12)), 2023: strips(b=(10, 11))})
    with pytest.raises(InputError, match="2_2022.geojson, unit a: 50% of this former unit lies in none"):
        cases_of(config)
    del project.settings["units"][2]["years"]
    with pytest.raises(InputError, match="both cover units b at level 2 in the same years.*`years`"):
        cases_of(project.write())
