"""Every format that was ever published must stay readable. `formats/` holds a synthetic store in each."""

import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import malariacube
from malariacube.schemas.manifest import FORMAT_VERSION


@pytest.fixture(scope="module", params=range(1, FORMAT_VERSION + 1))
def release(request, tmp_path_factory):
    store = tmp_path_factory.mktemp("format")
    with zipfile.ZipFile(Path(__file__).parent / f"formats/{request.param}.zip") as archive:
        archive.extractall(store)
    release = malariacube.open_release(store)
    assert release.manifest.format_version == request.param
    return release


def test_it_opens_whole_and_is_sound(release):
    assert malariacube.verify(release.url) == []
    tables = [name.removesuffix(".csv") for name in release.manifest.checksums if name.endswith(".csv")]
    assert {"units", "totals"} <= {name for name in tables if len(release.table(name))}
    assert len(release.boundaries) == 20

    cube = xr.open_zarr(f"{release.url}/cube.zarr").load()
    cases = (cube["pf_incidence"].astype(float) * cube["population"]).sum(["lat", "lon"])
    np.testing.assert_allclose(cases, [48_544, 48_544], rtol=1e-5)


def test_its_model_still_rebuilds_the_published_replicates(release):
    """The intervals depend on every random number, so this fails if their derivation changes."""
    districts = release.boundaries.query("level == 1")
    rebuilt = malariacube.aggregate(release, districts, id="unit_id")
    both = rebuilt.merge(release.units, on=["unit_id", "year", "species", "metric"], suffixes=("", "_published"))
    assert {"cases", "prevalence", "deaths", "cases_under5"} <= set(both["metric"])
    for column in ("value", "lower", "upper"):
        np.testing.assert_allclose(both[column], both[f"{column}_published"], rtol=1e-4, atol=1e-9)
