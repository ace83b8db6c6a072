"""Monthly temperature and rain of 1970–2000, and elevation, from WorldClim 2.1.

It follows `worldclim_country` and `worldclim_global` of its makers' R package `geodata`. A country has one GeoTIFF of
twelve bands at 30″, and the world an archive of twelve GeoTIFFs at 2.5′.
"""

import zipfile
from functools import partial
from pathlib import Path

from malariacube.readers.files import members
from malariacube.schemas import limits
from malariacube.sources import shapes
from malariacube.sources.countries import Country
from malariacube.sources.publisher import Product, Publisher, Query, Supply
from malariacube.sources.session import Session

_FOLDER = "climate/worldclim/2_1"
_VARIABLES = {"temperature": "tavg", "rain": "prec", "elevation": "elev"}
_MONTHS = range(1, 13)


def _country_file(iso3: str, variable: str) -> str:
    return f"{_FOLDER}/tiles/iso/{iso3}_wc2.1_30s_{variable}.tif"


def _raster(query: Query, session: Session) -> Supply:
    variable = _VARIABLES[query.product]
    is_monthly = query.product != "elevation"
    if len(query.countries) == 1:
        check = partial(shapes.check_tiff, bands=len(_MONTHS) if is_monthly else 1)
        file = session.download(_country_file(query.codes[0], variable), check)
    else:
        stem = f"wc2.1_2.5m_{variable}"
        archive = file = session.download(f"{_FOLDER}/base/{stem}.zip", shapes.check_zip)
        if is_monthly:
            file = session.cache.made_from([archive], f"{stem}.tif", partial(_stack, archive.path, stem))
    return Supply(file, "2.1", {"annual": "mean"} if is_monthly else {})


def _stack(archive: Path, stem: str, path: Path) -> None:
    """The months of an archive as the bands of one file."""
    import rasterio

    names = [f"{stem}_{month:02d}.tif" for month in _MONTHS]
    with zipfile.ZipFile(archive) as opened:
        listed = {entry.filename for entry in members(opened, limits.UNPACKED_BYTES, str(archive))}
    if absent := [name for name in names if name not in listed]:
        raise shapes.changed(f"its archive lacks {absent[0]}")
    months = [f"/vsizip/{archive.as_posix()}/{name}" for name in names]
    with rasterio.open(months[0], driver="GTiff") as january:
        layout = january.meta | {"count": len(months), "tiled": True, "compress": "deflate", "interleave": "band"}
    with rasterio.open(path, "w", **layout) as stack:
        for band, name in enumerate(months, 1):
            with rasterio.open(name, driver="GTiff") as month:
                stack.write(month.read(1), band)


def _probe(country: Country, session: Session) -> None:
    session.peek_at_tiff(_country_file(country.iso3, "tavg"))


PUBLISHER = Publisher(
    name="WorldClim",
    credit="Fick and Hijmans (2017), WorldClim 2",
    licence="Free for academic and other non-commercial use; no redistribution without permission",
    redistributable=False,
    by_hand="Download it from worldclim.org",
    products=dict.fromkeys(_VARIABLES, Product(_raster)),
    probe=_probe,
)
