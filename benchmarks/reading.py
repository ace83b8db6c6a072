"""Requests and bytes that a reader spends on a release over S3, counted on the wire.

python benchmarks/reading.py STORE [--lat 0.5 --lon 25]

The place is where a pixel's series and a country's map are read. Every read starts cold, and includes opening.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import s3fs
import xarray as xr

import malariacube
from malariacube.store.folder import Folder
from malariacube.store.overviews import OVERVIEWS
from malariacube.store.release import CUBE, Release

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from support.s3 import BUCKET, Relay, S3Server

VARIABLE = "pf_incidence"
COUNTRY_DEGREES = 8  # about the size of Kenya


def upload(release: Release) -> None:
    """The metadata and coordinates, and one variable's shards."""
    source = Folder(release.url)
    target = Folder(f"s3://{BUCKET}")
    for name in release.manifest.checksums:
        if ".zarr/" in name and ("/c/0/" not in name or f"/{VARIABLE}/" in name):
            target.write(name, source.read(name))


def show(what: str, relay: Relay, path: str, read: Callable[[xr.DataArray], object], **options: object) -> None:
    s3fs.S3FileSystem.clear_instance_cache()
    relay.requests = relay.bytes = 0
    read(xr.open_zarr(f"s3://{BUCKET}/{path}", chunks=None, **options)[VARIABLE])
    print(f"{what:60} {relay.requests:4} requests, {relay.bytes / 1e6:6.2f} MB", flush=True)


def measure(release: Release, relay: Relay, lat: float, lon: float) -> None:
    half = COUNTRY_DEGREES / 2
    direct = {"zarr_format": 3, "consolidated": True, "storage_options": {"max_concurrency": 1}}
    country = {"lat": slice(lat + half, lat - half), "lon": slice(lon - half, lon + half)}
    show("Opening the cube, with no options", relay, CUBE, lambda rate: None)
    show("Opening the cube", relay, CUBE, lambda rate: None, **direct)
    show("A pixel's series", relay, CUBE, lambda rate: rate.sel(lat=lat, lon=lon, method="nearest").load(), **direct)
    show("One year of a country", relay, CUBE, lambda rate: rate[-1].sel(country).load(), **direct)
    show("One year of the whole cube", relay, CUBE, lambda rate: rate[-1].load(), **direct)
    for level in (Folder(release.url) / OVERVIEWS).children():
        show(f"One year of overview {level}", relay, f"{OVERVIEWS}/{level}", lambda rate: rate[-1].load(), **direct)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("store")
    parser.add_argument("--lat", type=float, default=0.5)
    parser.add_argument("--lon", type=float, default=25)
    given = parser.parse_args()
    release = malariacube.open_release(given.store)
    print(dict(release.cube.sizes))
    with tempfile.TemporaryDirectory() as folder:
        server = S3Server(folder).start()
        try:
            relay = Relay(server).open()
            os.environ.update(server.environment | {"AWS_ENDPOINT_URL": relay.endpoint})
            upload(release)
            measure(release, relay, given.lat, given.lon)
        finally:
            server.stop()


if __name__ == "__main__":
    main()
