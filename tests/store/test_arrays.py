"""Our shards and the zarr library's are the same format, both ways."""

import numpy as np
import pytest
import zarr

from malariacube.geo.grid import Grid
from malariacube.schemas.cube import SHARD, Variable
from malariacube.store.arrays import cube_frame, encode_shard, read_shard, shard_name
from malariacube.store.folder import Folder


@pytest.fixture
def cube(tmp_path):
    grid = Grid.covering((0, 0, 2 * SHARD / 10, SHARD / 10), 6)
    for name, content in cube_frame(grid, [2000, 2001, 2002], [Variable("rate", "a rate", "1")], {}).items():
        Folder(str(tmp_path)).write(name, content)
    return Folder(str(tmp_path))


@pytest.fixture
def values():
    values = np.random.default_rng(0).lognormal(size=(3, SHARD, SHARD)).astype(np.float32)
    values[1] = values[:, :140, 100:] = np.nan  # whole chunks, and parts of others
    values[2, 200:] = 0
    return values


def test_zarr_reads_what_is_encoded(cube, values):
    cube.write(shard_name("rate", (0, 1)), encode_shard(values))
    stored = zarr.open_array(cube.path("rate"), mode="r")
    np.testing.assert_array_equal(stored[:, :SHARD, SHARD : 2 * SHARD], values)
    assert encode_shard(np.full_like(values, np.nan)) is None


def test_what_zarr_writes_is_read(cube, values):
    zarr.open_array(cube.path("rate"))[:, :SHARD, :SHARD] = values
    np.testing.assert_array_equal(read_shard(cube, "rate", (0, 0), 3), values)
    np.testing.assert_array_equal(read_shard(cube, "rate", (0, 0), 3, slice(1, 3)), values[1:])
    assert np.isnan(read_shard(cube, "rate", (0, 1), 3)).all()
