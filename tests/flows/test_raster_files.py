"""Rasters of classes and of tiles in a run, and the files beside a raster that change what it holds."""

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from malariacube.demo.world import write_raster
from malariacube.geo.grid import Grid
from malariacube.runtime.executor import Inline
from malariacube.schemas.errors import InputError
from support.project import GRID
from support.ready import Ready

FINE = Grid.covering(GRID.bounds, 1.25)


def masked(path):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path) as source:
        profile, values = source.profile, source.read()
        with rasterio.open(path.with_name("copy.tif"), "w", **profile) as copy:
            copy.write(values)
            copy.write_mask(np.indices(GRID.shape)[0] > 0)
    path.with_name("copy.tif.msk").rename(f"{path}.msk")


def scaled(path):
    band = '<PAMRasterBand band="1"><Scale>2</Scale></PAMRasterBand>'
    path.with_name(f"{path.name}.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")


def rewritten(path):
    write_raster(path, np.ones(GRID.shape), GRID)


@pytest.mark.parametrize(
    ("change", "through"),
    [(masked, "tif"), (scaled, "tif"), (rewritten, "vrt"), (rewritten, "vrt of a vrt"), (masked, "vrt")],
)
def test_a_rerun_notices_every_file_that_is_read(project, change, through):
    config, source = project.write(), project.folder / "population.tif"
    (project.folder / "views").mkdir()
    rasterio.shutil.copy(source, project.folder / "inner.vrt", driver="VRT")
    inner = (project.folder / "inner.vrt").read_text()
    (project.folder / "views/outer.vrt").write_text(inner.replace(">population.tif<", ">../inner.vrt<"))
    path = {"tif": source.name, "vrt": "inner.vrt", "vrt of a vrt": "views/outer.vrt"}[through]
    settings = {"population.path": str(project.folder / path), "covariates": {}}
    before = Ready(config, settings)
    change(source)
    rerun, fresh = Ready(config, settings), Ready(config, settings | {"store": str(project.folder / "fresh")})
    assert rerun.inputs.checksums != before.inputs.checksums
    assert rerun.people().equals(fresh.people())
    assert (change, through) == (masked, "vrt") or not rerun.people().equals(before.people())


def test_workers_elsewhere_get_tiles_sources_and_sidecars(project, monkeypatch):
    config, people = project.write(), project.rasters["population"]
    for name, index in (("west", 0), ("east", 1)):
        write_raster(project.folder / f"{name}.tif", people[:, 24 * index :][:, :24], GRID.tile((0, index), 24))
    scaled(project.folder / "east.tif")
    rasterio.shutil.copy(project.folder / "west.tif", project.folder / "west.vrt", driver="VRT")
    monkeypatch.setattr(Inline, "shares_disk", False)
    ready = Ready(config, {"population.path": [str(project.folder / name) for name in ("west.vrt", "east.tif")]})
    assert ready.people()[2020][["A", "B"]].tolist() == pytest.approx([people[:, :24].sum(), 2 * people[:, 24:].sum()])
    assert len(list(project.folder.glob("out/work/inputs/*/west.tif"))) == 1


def test_a_missing_tile_is_named(project):
    for index in ((0, 0), (0, 1), (0, 2), (1, 0), (1, 2)):
        tile = GRID.tile(index, 16)
        write_raster(project.folder / f"tile_{index[0]}{index[1]}.tif", np.ones(tile.shape), tile)
    project.settings["population"] = {"path": "tile_*.tif"}
    assert "stops short of units A8 (100%), B6 (100%)" in Ready(project.write()).warnings


def test_class_codes_get_a_warning_and_a_share_each(project):
    codes = np.random.default_rng(0).choice([10, 40, 50], FINE.shape)
    write_raster(project.folder / "ground.tif", codes, FINE)
    project.rasters["months"] = np.indices(GRID.shape)[1] // 4
    project.settings["covariates"] = {"ground": "ground.tif", "months": "months.tif"}
    warnings = Ready(project.write()).warnings
    assert "ground.tif: looks like classes (it holds only 10, 40, 50)" in warnings and "months" not in warnings

    project.settings["covariates"] = {"ground": {"path": "ground.tif", "classes": "each"}}
    ready = Ready(project.write())
    assert list(ready.inputs.settings.covariates) == ["ground_10", "ground_40", "ground_50"] and not ready.warnings
    expected = (codes == 40).reshape(GRID.height, 2, GRID.width, 2).mean(axis=(1, 3))
    np.testing.assert_array_equal(ready.layer("covariates.ground_40"), expected)
    project.settings["covariates"] = {"rain": {"path": "rain.tif", "classes": "each"}}
    with pytest.raises(InputError, match="rain.tif: has fractions"):
        Ready(project.write())
