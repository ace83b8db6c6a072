"""Whether an answer is what was asked for. A status of 200 does not show that."""

import zipfile
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from malariacube.sources.transfer import Fault, printable, reason_in

Shape = TypeVar("Shape", bound=BaseModel)

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def refuse_pages(start: bytes) -> None:
    """Refuse an answer that is empty, or a web page, or a service's report of an error."""
    text = start[:2048].decode("utf-8-sig", errors="replace").strip()
    if not text:
        raise Fault("sent an empty answer")
    if text.startswith("<") and "ExceptionReport" in text:
        raise Fault(f"sent a report of an error{reason_in(text)}")
    if text.startswith("<") and any(tag in text.lower() for tag in ("<html", "<!doctype html", "<body", "<h1")):
        raise Fault("sent a web page in place of data, as a login, a firewall or a site under repair does")


def parsed(content: bytes, shape: type[Shape]) -> Shape:
    """JSON with the fields of `shape`, and perhaps others."""
    refuse_pages(content)
    try:
        return shape.model_validate_json(content.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        raise _misfit(error.errors()[0]) from None


def _misfit(detail: Any) -> Fault:
    if detail["type"] == "json_invalid":
        return Fault("broke off a download" if "EOF" in detail["msg"] else "sent an answer that is not JSON")
    field = printable(".".join(map(str, detail["loc"])))
    return changed(f"`{field}`: {detail['msg'].lower()}" if field else detail["msg"].lower())


def changed(what: str) -> Fault:
    return Fault(f"has changed the layout of its answer ({what})")


def check_tiff_start(start: bytes) -> None:
    refuse_pages(start)
    if not start.startswith(_TIFF_STARTS):
        raise changed("it is not a GeoTIFF")


def check_tiff(path: Path, bands: int = 1) -> None:
    """A file that was cut short lacks its directory, or has one that points beyond its end."""
    import rasterio

    check_tiff_start(_start(path))
    try:
        with rasterio.open(path, driver="GTiff") as raster:
            if raster.crs is None or raster.count < bands:
                raise changed(f"it has {raster.count} bands, and the CRS {raster.crs}")
            rows, columns = (
                -(-side // block) for side, block in zip(raster.shape, raster.block_shapes[0], strict=True)
            )
            last_block = f"{columns - 1}_{rows - 1}"
            tags = (f"BLOCK_{item}_{last_block}" for item in ("OFFSET", "SIZE"))
            end = sum(int(raster.get_tag_item(tag, "TIFF", bidx=raster.count) or 0) for tag in tags)
    except rasterio.RasterioIOError:
        raise Fault("broke off a download, or sent a damaged GeoTIFF") from None
    if end > path.stat().st_size:
        raise Fault("broke off a download")


def check_zip(path: Path) -> None:
    refuse_pages(_start(path))
    if not zipfile.is_zipfile(path):
        raise Fault("broke off a download, or sent a damaged archive")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(2048)
