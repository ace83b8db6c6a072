"""Requests and bytes that a reader spends on a release over S3, with its own chunks and with others.

python benchmarks/reading.py STORE [YEARS,SIDE]...
"""

import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import s3fs
import xarray as xr
import zarr

import malariacube

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.s3 import BUCKET, Relay, S3Server

VARIABLE = "pf_incidence"
WINDOW = 192  # pixels: 8° at the default resolution, about the size of Kenya


def cost(relay: Relay, read: Callable[[], object]) -> str:
    relay.requests = relay.bytes = 0
    read()
    return f"{relay.requests} requests, {relay.bytes / 1e3:,.0f} kB"


def measure(relay: Relay, url: str) -> list[str]:
    opened = cost(relay, lambda: xr.open_zarr(url, chunks=None))
    values = xr.open_zarr(url, chunks=None)[VARIABLE]
    year, y, x = (size // 2 for size in values.shape)
    country = values[year, max(y - WINDOW // 2, 0) : y + WINDOW // 2, max(x - WINDOW // 2, 0) : x + WINDOW // 2]
    return [opened, *(cost(relay, part.to_numpy) for part in (country, values[year], values[:, y, x]))]


def rechunk(cube: Path, years: int, side: int) -> float:
    """Rewrite the variable in place, and give the CPU seconds that took."""
    old = zarr.open_array(cube / VARIABLE, mode="r")
    values, started = old[:], time.process_time()
    zarr.create_array(
        cube, name=VARIABLE, data=values, chunks=(years, side, side), compressors=old.compressors, fill_value=np.nan,
        shards=(-(-len(values) // years) * years, *old.shards[1:]), dimension_names=old.metadata.dimension_names,
        attributes=dict(old.attrs), overwrite=True,
    )  # fmt: skip
    spent = time.process_time() - started
    zarr.consolidate_metadata(cube)
    return spent


def main(store: str, *layouts: str) -> None:
    release = malariacube.open_release(store)
    print(dict(release.cube.sizes))
    print("chunk | open | a country's year | the whole grid's year | a pixel's series | CPU to write")
    with tempfile.TemporaryDirectory() as folder:
        cube, server = Path(folder) / "cube", S3Server(folder).start()
        try:
            shutil.copytree(f"{release.url}/cube.zarr", cube)
            relay = Relay(server).open()
            os.environ.update(server.environment | {"AWS_ENDPOINT_URL": relay.endpoint})
            for number, layout in enumerate([None, *layouts]):
                spent = f"{rechunk(cube, *map(int, layout.split(','))):.2f} s" if layout else ""
                needed = ("zarr.json", VARIABLE, "year", "lat", "lon")
                files = [
                    path for path in cube.rglob("*") if path.is_file() and path.relative_to(cube).parts[0] in needed
                ]
                s3fs.S3FileSystem().pipe({f"{BUCKET}/{number}/{p.relative_to(cube)}": p.read_bytes() for p in files})
                chunks = zarr.open_array(cube / VARIABLE, mode="r").chunks
                print(chunks, *measure(relay, f"s3://{BUCKET}/{number}"), spent, sep=" | ")
        finally:
            server.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
