"""From raw rasters to people and covariates on each unit's pieces, through the real stages."""

import numpy as np
import pandas as pd
import pytest
import shapely

from malariacube.demo.world import write_raster
from malariacube.geo.grid import Grid
from malariacube.geo.regrid import regrid_counts
from malariacube.readers.rasters.raster import open_raster
from malariacube.schemas.errors import Findings, InputError
from malariacube.schemas.geofiles import RasterFile
from malariacube.store.folder import Folder
from malariacube.store.region import PIECE_ARRAYS, Region
from malariacube.tasks.prepare import index as index_jobs
from malariacube.tasks.prepare import ingest
from support.project import GRID
from support.ready import Ready

FINE = Grid.covering(GRID.bounds, 1.25)
ONES = np.ones(GRID.shape)


def coarsened(values, how=np.mean):
    return how(values.reshape(GRID.height, 2, GRID.width, 2), axis=(1, 3))


def covariate(project, **settings):
    project.settings["covariates"] = {"x": settings}
    return Ready(project.write()).layer("covariates.x")


def with_totals(project, *rows):
    pd.DataFrame(rows, columns=["unit_id", "year", "population"]).to_csv(project.folder / "totals.csv", index=False)
    project.settings["population"]["totals"] = "totals.csv"
    return project.write()


def test_madagascars_fine_population_keeps_its_total(data):
    [path] = (data / "madagascar").glob("FB_HRSL*.tif")
    with open_raster(RasterFile(path=path), Findings(), counts=True) as raster:
        total = np.nansum(raster.read(*(slice(0, size) for size in raster.shape)))
        people = regrid_counts(raster, Grid.covering((42, -26, 52, -10), 2.5))
    assert total == pytest.approx(24_856_779, abs=1)
    assert np.nansum(people) == pytest.approx(total, rel=1e-9)


def test_everyone_in_madagascar_is_in_a_district_or_counted_outside(data, project):
    [path] = (data / "madagascar").glob("FB_HRSL*.tif")
    project.cases = project.cases[:0]
    units = [{"path": str(data / "madagascar/shapes/mdg_shapes.shp"), "level": 2, "id": "ID_2"}]
    ready = Ready(project.write(), {"units": units, "population": str(path), "covariates": {}})
    with open_raster(RasterFile(path=path), Findings()) as raster:
        within = np.nansum(regrid_counts(raster, ready.inputs.grid))
    assert ready.people()[2020].sum() + ready.run.counts["people_outside_units"] == pytest.approx(within, rel=1e-6)
    assert ready.people()[2020].min() > 5000


def test_towns_holes_and_remainders_hold_their_people(project):
    project.rasters["population"] = ONES * 100
    units = project.units.set_index("id")
    town = shapely.box(11.01, 0.01, 11.01 + GRID.step / 2, 0.01 + GRID.step / 2)
    units.loc["A", "geometry"] -= units.geometry["A4"]
    units.loc["B0", "geometry"] = town
    project.units, project.cases = units.drop("A4").reset_index(), project.cases[:0]
    ready = Ready(project.write())
    assert ready.people()[2020][["A", "B", "B0", "B6"]].tolist() == pytest.approx([51_200, 57_600, 25, 6375])
    assert ready.run.counts["people_in_holes"] == pytest.approx(6400)
    assert ready.run.counts["people_in_remainders"] == pytest.approx(6400)


def test_overlapping_units_share_their_people_and_are_named(project):
    project.rasters["population"] = ONES * 100
    project.units.loc[project.units["id"] == "A0", "geometry"] = shapely.box(10, 2 / 3, 10 + 1 / 3 + GRID.step, 1)
    ready = Ready(project.write())
    assert ready.people()[2020][["A", "A0", "A1"]].tolist() == pytest.approx([57_600, 6800, 6000])
    assert "Units A0, A1 overlap others in 8 pixels" in ready.warnings


def test_a_small_gap_in_a_covariate_is_filled_and_counted(project):
    project.rasters["rain"] = np.where(np.indices(GRID.shape)[1] < 24, 1.0, 5.0)
    project.rasters["rain"][2:4, 40:43] = np.nan
    ready = Ready(project.write())
    assert (ready.layer("covariates.rain")[:, 24:] == 5).all()
    assert ready.run.counts["filled_pixels.covariates.rain"] == 6


def test_a_large_gap_is_refused_by_name_unless_nobody_is_at_risk_there(project):
    project.rasters["rain"][8:16, 8:14] = np.nan
    with pytest.raises(InputError, match=r"rain.tif \(covariates.rain\): has no value on 75% of unit A4"):
        Ready(project.write())
    project.rasters["limits"] = np.isfinite(project.rasters["rain"])
    project.settings["limits"] = {"pf": "limits.tif"}
    ready = Ready(project.write())
    assert ready.people("pf")[2020]["A4"] == pytest.approx(project.rasters["population"][8:16, 14:16].sum())


def with_islets(project):
    """Two units of one pixel each, far off the coast, where the covariate has no value."""
    mainland = project.units[project.units["id"].str.startswith("A")]
    islets = [shapely.box(11.5, y, 11.5 + GRID.step, y + GRID.step) for y in (0.25, 0.75)]
    project.units = pd.concat([mainland, mainland[1:3].assign(id=["I1", "I2"], geometry=islets)])
    project.cases = project.cases[:0]
    project.rasters["rain"][:, 24:] = np.nan
    return project


def test_a_gap_on_islets_is_one_warning_unless_many_people_live_there(project):
    rain = with_islets(project).rasters["rain"]
    project.rasters |= {f"rain_{year}": rain + year for year in (2019, 2020)}
    project.settings |= {"covariates": {"rain": "rain_{year}.tif"}, "years": [2019, 2020]}
    assert Ready(project.write()).warnings.count("rain_{year}.tif has no value on much of units I1, I2") == 1
    project.rasters["population"][:, 24:] *= 100
    with pytest.raises(InputError, match="has no value on 100% of unit I1"):
        Ready(project.write())


def test_a_warning_is_given_once_for_all_years(project):
    for year in (2019, 2020):
        project.rasters[f"pop_{year}"] = np.where(np.indices(GRID.shape)[1] < 40, year, -9999.0)
    project.settings |= {"population": {"path": "pop_{year}.tif"}, "years": [2019, 2020]}
    totals = ("A", 2019, 10), ("A", 2020, 1e6), ("B", 2019, 10), ("B", 2020, 10)
    warnings = Ready(with_totals(project, *totals)).warnings
    assert [warnings.count(text) for text in ("-9999 is taken", "has no data in units", "over twice")] == [1, 1, 1]


def assert_some_pieces_read_alike(region, layers, year):
    whole = region.pieces()
    positions = np.random.default_rng(0).permutation(len(whole))[:5000]
    some = region.pieces_at(positions)
    for name in PIECE_ARRAYS:
        np.testing.assert_array_equal(getattr(some, name), getattr(whole, name)[positions], strict=True)
    for name in layers:
        np.testing.assert_array_equal(some.layer(name, year), whole.layer(name, year)[positions], strict=True)


def test_covariates_are_stored_only_where_people_are_at_risk(project):
    project.rasters["limits"] = (np.indices(GRID.shape)[0] < 6) & (np.indices(GRID.shape)[1] < 30)
    project.settings["limits"] = {"pf": "limits.tif"}
    ready = Ready(project.write(), {"grid.resolution_arcmin": 2.5 / 16})
    region = Region(ready.region.checkpoint.folder)
    assert len(region.tiles) > 1
    assert len(region.folder.read_npy("layers/2.npy")) == 6 * 30 * 16**2
    whole = region.pieces()
    by_tile = np.concatenate([region.pieces(tile).layer("covariates.rain", 2020) for tile in region.tiles])
    np.testing.assert_array_equal(by_tile, whole.layer("covariates.rain", 2020))
    assert_some_pieces_read_alike(region, ["covariates.rain", "limits.pv"], 2020)
    rain = Ready(project.write()).layer("covariates.rain")
    np.testing.assert_allclose(rain[:6, :30], project.rasters["rain"][:6, :30], rtol=1e-6)


def test_years_that_follow_from_others_take_no_file_and_read_the_same_by_tile(project):
    rain = project.rasters["rain"]
    project.rasters |= {"nets_2016": rain, "nets_2019": 4 * rain}
    nets = {"path": "nets_{year}.tif", "years": [2016, 2019]}
    project.settings |= {"years": [2016, 2020], "covariates": {"nets": nets}}
    totals = [(unit, year, 1000 * (year - 2000)) for unit in "AB" for year in range(2016, 2021)]
    ready = Ready(with_totals(project, *totals), {"grid.resolution_arcmin": 2.5 / 8})
    region = Region(ready.region.checkpoint.folder)
    assert len((region.folder / "layers").files()) == 4  # people, their factors, and two years of nets
    whole = region.pieces()
    assert whole.layer("covariates.nets", 2020) is whole.layer("covariates.nets", 2019)
    np.testing.assert_allclose(whole.layer("covariates.nets", 2017), 2 * whole.layer("covariates.nets", 2016), 1e-6)
    assert whole.people(2018).sum(dtype=float) == pytest.approx(36_000, rel=1e-6)
    assert len(region.tiles) > 1
    for name in ("population", "covariates.nets"):
        by_tile = np.concatenate([region.pieces(tile).layer(name, 2018) for tile in region.tiles])
        np.testing.assert_array_equal(by_tile, whole.layer(name, 2018))
    assert_some_pieces_read_alike(region, ["population", "covariates.nets"], 2018)


def test_a_year_between_rasters_with_different_gaps_takes_the_value_that_there_is(project):
    holed = ONES.copy()
    holed[3, 3] = np.nan
    project.rasters |= {"nets_2018": holed, "nets_2020": 3 * ONES}
    project.settings |= {
        "years": [2018, 2020],
        "covariates": {"nets": {"path": "nets_{year}.tif", "years": [2018, 2020]}},
    }
    nets = Region(Ready(project.write()).region.checkpoint.folder).pieces().layer("covariates.nets", 2019)
    assert sorted(set(nets)) == [2, 3]


def test_cutting_a_region_in_parts_changes_nothing(project, monkeypatch):
    whole = Region(Ready(project.write()).region.checkpoint.folder).pieces()
    monkeypatch.setattr(index_jobs, "_VERTICES_A_JOB", 1)
    monkeypatch.setattr(index_jobs, "_PIXELS_A_JOB", 1)
    in_parts = Region(Ready(project.write()).region.checkpoint.folder).pieces()
    for name in ("row", "column", "owner", "share"):
        np.testing.assert_array_equal(getattr(in_parts, name), getattr(whole, name))
    np.testing.assert_array_equal(in_parts.people(2020), whole.people(2020))


def test_class_fractions(project):
    cover = np.random.default_rng(0).integers(0, 17, FINE.shape)
    write_raster(project.folder / "cover.tif", cover, FINE)
    forest = covariate(project, path="cover.tif", classes=[1, 2, 3, 4, 5])
    np.testing.assert_array_equal(forest, coarsened((cover >= 1) & (cover <= 5)))


@pytest.mark.parametrize(("index", "expected"), [("evi", 0.875 / 1.475), ("ndvi", 7 / 9), ("brightness", 0.467916)])
def test_indices_from_bands(project, index, expected):
    stored = np.array([500, 4000, 300, 800, 3300, 1700, 650.0])
    write_raster(project.folder / "bands.tif", stored[:, None, None] * ONES, GRID)
    np.testing.assert_allclose(covariate(project, path="bands.tif", index=index, scale=1e-4), expected, rtol=1e-5)
    with pytest.raises(InputError, match="Set `scale`"):
        covariate(project, path="bands.tif", index=index)


def seasons():
    """Twelve fine images: a fixed pattern, a season, and weather that is smooth in space."""
    rng, (y, x) = np.random.default_rng(3), np.indices(FINE.shape)
    weather = np.array([np.sin(x / 15 + rng.uniform(0, 6)) * np.cos(y / 15 + rng.uniform(0, 6)) for _ in range(12)])
    return rng.normal(size=FINE.shape) + 2 * np.sin(np.arange(12) / 2)[:, None, None] + weather


def write_months(project, stack):
    for month, image in enumerate(stack, 1):
        write_raster(project.folder / f"evi_2020-{month:02}.tif", image, FINE)


@pytest.mark.parametrize(("annual", "how"), [("mean", np.mean), ("sd", np.std), ("max", np.max)])
def test_annual_summaries_of_spatial_means(project, annual, how):
    stack = seasons()
    expected = how([coarsened(image) for image in stack], axis=0)
    write_months(project, stack)
    write_raster(project.folder / "evi_2021-01.tif", stack[0] + 100, FINE)
    write_raster(project.folder / "bands.tif", stack, FINE)
    for path in ("evi_{date}.tif", "bands.tif"):
        np.testing.assert_allclose(covariate(project, path=path, annual=annual), expected, atol=1e-5)


def test_filling_clouds_removes_their_bias_whatever_the_chunks(project, monkeypatch):
    stack = seasons()
    truth, rng = coarsened(stack.mean(axis=0)), np.random.default_rng(4)
    for month in (2, 3, 4):  # the green season is the cloudy one
        stack[month][np.kron(rng.random((8, 16)) < 0.5, np.ones((6, 6), bool))] = np.nan
    write_months(project, stack)
    plain = covariate(project, path="evi_{date}.tif")
    filled = covariate(project, path="evi_{date}.tif", fill_gaps=True)
    assert np.abs(filled - truth).mean() < np.abs(plain - truth).mean() / 5
    monkeypatch.setattr(ingest, "_VALUES_AT_ONCE", 1)
    project.settings["store"] = "another"
    np.testing.assert_allclose(covariate(project, path="evi_{date}.tif", fill_gaps=True), filled, atol=1e-6)


def test_a_stack_that_lacks_a_year_is_refused_unless_its_years_are_listed(project):
    project.rasters |= {"t_2018-06": ONES, "t_2022-06": ONES * 3}
    with pytest.raises(InputError, match="no date in 2020"):
        covariate(project, path="t_{date}.tif")
    assert (covariate(project, path="t_{date}.tif", years=[2018, 2022]) == 2).all()


@pytest.mark.parametrize(("growth", "middle"), [("linear", 250), ("exponential", 200)])
def test_people_are_interpolated_between_years_and_held_outside(project, growth, middle):
    project.rasters |= {"pop_2018": ONES * 100, "pop_2020": ONES * 400}
    project.settings["population"] = {"path": "pop_{year}.tif", "years": [2018, 2020], "growth": growth}
    people = Ready(project.write(), {"years": [2017, 2021]}).people().loc["A0"] / 64
    assert people.tolist() == pytest.approx([100, 100, middle, 400, 400])


def test_sources_merge_by_priority_and_only_what_changed_is_redone(project):
    west = np.indices(GRID.shape)[1] < 24
    project.rasters |= {"best": np.where(west, 10, np.nan), "old_2018": ONES * 100, "old_2022": ONES * 300}
    project.rasters["best"][0, 0] = 0
    project.settings["population"] = {
        "path": "best.tif",
        "fallback": [{"path": "old_{year}.tif", "years": [2018, 2022]}],
    }
    ready = Ready(project.write())
    assert ready.people()[2020][["A", "B"]].tolist() == pytest.approx([575 * 10, 576 * 200])
    assert ready.run.counts["people_from_fallback"] == 576 * 300
    project.rasters["old_2022"] *= 2
    stages = Ready(project.write()).run.stages
    assert [(stages[name].computed, stages[name].reused) for name in ("ingest", "merge")] == [(1, 3), (1, 1)]


def test_people_are_scaled_to_official_totals_in_the_rasters_proportions(project):
    project.rasters["limits"] = np.indices(GRID.shape)[0] < 12
    project.settings["limits"] = {"pf": "limits.tif"}
    rows = ("A", 2019, 700_000), ("A", 2021, 800_000), ("A0", 2020, 90_000), ("B4", 2020, 50_000)
    ready = Ready(with_totals(project, *rows), {"years": [2019, 2021]})
    people, raw, scaled = ready.people(), project.rasters["population"], ready.layer("population")
    assert people.loc["A"].tolist() == pytest.approx([700_000, 750_000, 800_000], rel=1e-6)
    assert people[2020][["A0", "B4", "B0"]].tolist() == pytest.approx([90_000, 50_000, raw[:8, 24:32].sum()], rel=1e-6)
    assert np.ptp((scaled / raw)[8:, :24]) < 1e-6
    assert ready.people("pf")[2020]["A"] == pytest.approx(scaled[:12, :24].sum())
    assert "lack some years" in " ".join(ready.run.findings.notes)


def test_where_totals_disagree_the_coarser_holds(project):
    ready = Ready(with_totals(project, ("A", 2020, 720_000), *((f"A{n}", 2020, 70_000) for n in range(9))))
    assert ready.people()[2020][["A", "A3"]].tolist() == pytest.approx([720_000, 80_000], rel=1e-6)
    assert "to meet a coarser unit's" in ready.warnings


def test_a_raster_of_one_year_may_be_twice_off_in_another(project):
    people = project.rasters["population"][:, :24].sum()
    totals = ("A", 2019, 0.4 * people), ("A", 2021, people)
    assert "over twice" not in Ready(with_totals(project, *totals), {"years": [2019, 2021]}).warnings


def test_a_hole_in_the_census_is_named_and_can_be_filled(project, monkeypatch):
    monkeypatch.setattr("malariacube.tasks.prepare.sampling._HOLE_KM2", 100)
    project.rasters["population"][:8, :8] = 1000
    project.rasters["population"][:4, :8] = 0
    assert "nobody on over a quarter of units A0, whose" in Ready(project.write()).warnings
    filled = Ready(project.write(), {"population.fill": ["A0"]})
    assert filled.people()[2020]["A0"] == pytest.approx(64_000)
    assert "nobody on" not in filled.warnings and "empty land of units A0 takes" in filled.warnings
    with pytest.raises(InputError, match="`population.fill`: C is no unit's id"):
        Ready(project.write(), {"population.fill": ["C"]})


def test_faulty_totals_are_named(project):
    assert "units A are over twice or under half" in Ready(with_totals(project, ("A", 2020, 700))).warnings
    with pytest.raises(InputError, match="totals.csv, row 2: unit C has no boundary"):
        Ready(with_totals(project, ("C", 2020, 1)))
    project.rasters["population"][:8, :8] = 0
    with pytest.raises(InputError, match="no people to scale in units A0"):
        Ready(with_totals(project, ("A0", 2020, 1000)))


def test_a_dated_stack_is_read_from_object_storage(project, s3):
    stack = seasons()[:8]
    write_months(project, stack)
    for path in project.folder.glob("evi_*.tif"):
        Folder(s3).write(path.name, path.read_bytes())
    values = covariate(project, path=s3 + "/evi_{date}.tif")
    np.testing.assert_allclose(values, coarsened(stack.mean(axis=0)), atol=1e-5)
