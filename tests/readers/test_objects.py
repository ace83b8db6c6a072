"""DataFrames, GeoDataFrames and DataArrays, wherever a path may stand."""

import gc

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr

import malariacube
from malariacube.readers.rasters.raster import open_raster
from malariacube.schemas.errors import Findings
from malariacube.schemas.geofiles import RasterFile
from malariacube.schemas.objects import held
from support import run_inline
from support.faults import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")  # from within rioxarray


def opened(project, name):
    with rioxarray.open_rasterio(project.folder / f"{name}.tif", masked=True) as array:
        return array.load()


def objects_of(project):
    overrides = {f"units.{level}.path": units for level, units in project.units.groupby("level")}
    rasters = {"population.path": opened(project, "population"), "covariates.rain": opened(project, "rain")}
    return overrides | rasters | {"cases.path": project.cases}


def test_objects_give_the_maps_of_files_and_are_hashed_by_content(project):
    config = project.write()
    from_files = run_inline(config, {"store": "files"})
    assert_same(run_inline(config, objects_of(project)), from_files.cube, from_files.units)

    copies = {name: value.copy(deep=True) for name, value in objects_of(project).items()}
    assert malariacube.dry_run(config, overrides=copies).stale == []
    copies["covariates.rain"][0, 3, 3] += 1
    stale = malariacube.dry_run(config, overrides=copies).stale
    assert [job.stage for job in stale].count("ingest") == 1 and "fit" in {job.stage for job in stale}


def test_settings_hold_a_snapshot_for_as_long_as_they_live(project):
    project.write()
    settings = malariacube.RunSettings(
        **project.settings
        | {"units": [{"path": project.units.query("level == 1"), "level": 1, "id": "id"}], "covariates": {}}
        | {"cases": project.cases[project.cases["unit_id"].str.len() == 2], "population": opened(project, "population")}
    )
    copied, described = settings.model_copy(deep=True), settings.model_dump(mode="json")
    del settings
    gc.collect()
    assert malariacube.check(copied, overrides={"seed": 2}) == []

    del copied
    gc.collect()
    assert described["population"]["path"] not in held
    with pytest.raises(malariacube.InputError, match="DataArray `population`: .*pass it again"):
        malariacube.check(malariacube.RunSettings(**described))


def test_messages_name_the_object_and_the_label_of_its_row(project):
    config, cases = project.write(), project.cases.astype({"cases": object}).rename(index=lambda row: 100 + row)
    cases.loc[103, "cases"], cases.loc[105, "cases"], cases.loc[107, "unit_id"] = -4, "many", "Z9"
    bare = xr.DataArray(np.ones((2, 2)), {"y": [0.75, 0.25], "x": [10.5, 11.5]})
    with pytest.raises(malariacube.InputError) as caught:
        malariacube.check(config, overrides={"cases": cases, "covariates.rain.path": bare})
    said = str(caught.value)
    for words in ("`cases`, row 103 (unit A3)", "row 105 (unit A5): `cases` is 'many'", "DataFrame `cases`, row 107"):
        assert words in said
    assert "DataArray `covariates.rain`: has no coordinate reference system" in said and "://" not in said

    blank = project.cases.set_axis([0] * len(project.cases)).assign(cases=lambda rows: rows["cases"].to_numpy())
    blank.iloc[[1, 2], 3] = np.nan
    warnings = malariacube.check(config, overrides={"cases.path": blank})
    assert any(warning.startswith("DataFrame `cases`: rows iloc[1], iloc[2] have a blank") for warning in warnings)

    districts = project.units.query("level == 1").assign(id=lambda units: units["id"].mask(units.index == 12))
    with pytest.raises(malariacube.InputError, match="GeoDataFrame `units.1`, row 12: has no `id`"):
        malariacube.check(config, overrides={"units.1.path": districts})


def test_a_grouped_frame_with_periods_and_categories_is_read_as_it_prints(project):
    from malariacube.flows.inputs import read_inputs

    config = project.write()
    typed = project.cases.astype({"species": "category", "cases": "Int64"}).assign(year=pd.Period("2020", "Y"))
    grouped = typed.groupby(["unit_id", "year", "species"], sort=False).sum()
    from_file, from_frame = (
        read_inputs(malariacube.load_settings(config, changes), Findings()).cases.drop(columns="where")
        for changes in ({}, {"cases.path": grouped})
    )
    pd.testing.assert_frame_equal(from_frame, from_file)


def read(array):
    with open_raster(RasterFile(path=array), Findings()) as raster:
        return raster.transform, raster.read(slice(0, raster.shape[0]), slice(0, raster.shape[1]))


def test_an_array_lies_where_its_coordinates_say_however_it_was_made(project):
    project.write()
    people = opened(project, "population")
    transform, values = read(people)
    coarse_transform, coarse = read(people.coarsen(x=2, y=2).sum())
    assert (coarse_transform.a, coarse_transform.c) == pytest.approx((2 * transform.a, 10))
    assert coarse.sum() == pytest.approx(values.sum())

    turned = people.squeeze().sortby("y").rename(x="lon", y="lat").transpose("lon", "lat")
    assert read(turned)[0].almost_equals(transform) and (read(turned)[1] == values).all()

    packed = xr.full_like(people, 50, "int16").assign_attrs(scale_factor=0.1, _FillValue=-1)
    packed[0, 0, 0], packed.encoding = -1, {}
    np.testing.assert_array_equal(read(packed)[1][0, :2], [np.nan, 5])

    with pytest.raises(ValueError, match="DataArray `raster`: its x is not evenly spaced"):
        read(people.isel(x=[0, 1, 5]))


@pytest.mark.parametrize("labels", [pd.Index([2019, 2020], name="year"), pd.date_range("2019", periods=2, freq="YS")])
def test_a_dimension_of_years_or_dates_makes_a_series(project, labels):
    config = project.write()
    people = opened(project, "population").squeeze(drop=True)
    series = xr.concat([people, 2 * people], labels.rename(labels.name or "time"))
    cube = run_inline(config, {"population.path": series}).cube
    assert float(cube["population"].sum()) == pytest.approx(2 * float(people.sum()), rel=1e-5)


def test_what_cannot_stand_for_a_file_is_refused_in_plain_words(project):
    config = project.write()
    with pytest.raises(malariacube.InputError, match="`population.path`: is a Dataset. Give a path"):
        malariacube.check(config, overrides={"population.path": opened(project, "rain").to_dataset(name="rain")})
    with pytest.raises(malariacube.InputError, match="DataFrame `cases`: has several columns named cases"):
        malariacube.check(config, overrides={"cases": pd.concat([project.cases, project.cases["cases"]], axis=1)})
    with pytest.raises(malariacube.InputError, match="scheduled runs cannot see"):
        malariacube.serve(config, overrides={"cases.path": project.cases})


REPORTS = {"unit_id": ["A", "B"], "year": 2020, "species": "pf", "population": 1e6, "confirmed": [900, 1200]}
REPORTS |= {"unconfirmed": 100, "positivity": 0.3, "completeness": 0.8, "seek_public_lower": 0.5}
REPORTS |= {"seek_public_upper": 0.6, "seek_any_lower": 0.7}
SERIES = {"unit_id": "A", "year": [2016, 2017, 2019, 2020], "species": "pf", "cases": [90, 80, 70, 65]}
SURVEYS = {
    "longitude": 10.5,
    "latitude": [0.2, 0.4],
    "year_start": 2020,
    "species": "pf",
    "examined": 80,
    "positive": [3, 20],
}
SURVEYS |= {"lower_age": 0, "upper_age": 5, "method": "microscopy"}


@pytest.mark.parametrize(
    ("step", "columns"),
    [
        (lambda table: malariacube.adjust(table).table, REPORTS),
        (lambda table: malariacube.series(table).table, SERIES | {"population": 1e4}),
        (lambda table: malariacube.standardise(table)[["pr_standard"]].reset_index(drop=True), SURVEYS),
        (lambda table: malariacube.correlate(table, ["cases"], ["year"]), SERIES),
    ],
)
def test_a_step_gives_for_a_frame_what_it_gives_for_the_file(step, columns, tmp_path):
    frame = pd.DataFrame(columns)
    frame.to_csv(tmp_path / "table.csv", index=False)
    pd.testing.assert_frame_equal(step(frame), step(tmp_path / "table.csv"))


def test_standardised_surveys_keep_their_labels():
    surveys = pd.DataFrame(SURVEYS, index=["north", "south"])
    assert malariacube.standardise(surveys).index.tolist() == ["north", "south"]
