"""Our shards and the zarr library's are the same format, both ways."""

import numpy as np
import pytest
import zarr

from malariacube.geo.grid import Grid
from malariacube.schemas.cube import CHUNK, SHARD, Variable
from malariacube.store.arrays import cube_frame
from malariacube.store.folder import Folder
from malariacube.store.shards import SparseSquare, encode_shard, join_squares, read_shard, shard_name


@pytest.fixture(params=[3, 8, 13])
def years(request):
    """A year to a chunk, two, and four with the last chunk cut short."""
    return request.param


@pytest.fixture
def cube(tmp_path, years):
    grid = Grid.covering((0, 0, 2 * SHARD / 10, SHARD / 10), 6)
    for name, content in cube_frame(grid, range(2000, 2000 + years), [Variable("rate", "a rate", "1")], {}).items():
        Folder(str(tmp_path)).write(name, content)
    return Folder(str(tmp_path))


@pytest.fixture
def values(years):
    values = np.random.default_rng(0).lognormal(size=(years, SHARD, SHARD)).astype(np.float32)
    values[1] = values[:, :140, 100:] = np.nan  # whole chunks, and parts of others
    values[2, 200:] = 0
    return values


def test_zarr_reads_what_is_encoded(cube, values):
    cube.write(shard_name("rate", (0, 1)), encode_shard(values))
    stored = zarr.open_array(cube.path("rate"), mode="r")
    np.testing.assert_array_equal(stored[:, :SHARD, SHARD : 2 * SHARD], values)
    assert encode_shard(np.full_like(values, np.nan)) is None


def test_what_zarr_writes_is_read(cube, values, years):
    zarr.open_array(cube.path("rate"))[:, :SHARD, :SHARD] = values
    for span in (slice(None), slice(1), slice(1, 2), slice(1, 6), slice(years - 1, years)):
        for size in (None, cube.sizes()[shard_name("rate", (0, 0))]):
            np.testing.assert_array_equal(read_shard(cube, "rate", (0, 0), years, span, size), values[span])
    assert np.isnan(read_shard(cube, "rate", (0, 1), years)).all()


def test_a_shard_encoded_from_its_pixels_at_risk_is_the_same_file(years):
    rng, land = np.random.default_rng(0), np.flatnonzero(np.tri(CHUNK))
    pixels = rng.choice(land[:5000], 900, replace=False)
    encoder = SparseSquare(land, pixels)
    for scale in (0, 1, 0):  # the third variable takes the blank chunks of the first
        square = np.full((years, CHUNK * CHUNK), np.nan, np.float32)
        square[:, land] = 0
        square[:, pixels] = scale * rng.random((years, len(pixels)))
        whole = np.tile(square.reshape(years, CHUNK, CHUNK), (2, 2))
        assert join_squares([encoder.encode(square[:, pixels])] * 4) == encode_shard(whole)
