"""The files that are read along with the one that a user names."""

import posixpath
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from malariacube.schemas import limits
from malariacube.schemas.errors import InputError, Problem

_OF_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
_AFTER_STEM = (".prj", ".tfw", ".wld", ".hdr", ".aux")
_AFTER_NAME = (".aux.xml", ".msk", ".ovr", ".hdr")
_HEAD = 1024  # bytes, from which GDAL tells a file's format
_TILES = "List the rasters themselves in `path`"


def is_virtual(fs: Any, path: str) -> bool:
    """Whether it is a GDAL virtual raster (VRT), which holds no values but points at files that do."""
    with fs.open(path, "rb") as file:
        return b"<VRTDataset" in file.read(_HEAD)


def with_sidecars(fs: Any, path: str) -> list[str]:
    """The file first, then its sidecars and, for a virtual raster, its sources and theirs."""
    paths: dict[str, None] = {}
    waiting = [path]
    while waiting:
        if (file := waiting.pop(0)) not in paths:
            paths[file] = None
            waiting += _beside(fs, file)
            waiting += [source for source, _ in sources(fs, file)]
            limits.refuse_above(limits.ARCHIVE_MEMBERS, len(paths), "files", path, "Join them into one GeoTIFF")
    return list(paths)


def sources(fs: Any, path: str) -> Iterator[tuple[str, bool]]:
    """Each file that a virtual raster reads, and whether it is named from the virtual raster's folder."""
    if not is_virtual(fs, path):
        return
    limits.refuse_above(limits.TABLE_BYTES, fs.size(path) or 0, "bytes", path, _TILES)
    try:
        root = ElementTree.fromstring(fs.cat_file(path).strip())
    except ElementTree.ParseError as error:
        raise InputError(Problem(path, f"is a damaged virtual raster ({error})", _TILES)) from error
    for element in root.iter():
        if not element.tag.lower().endswith(("filename", "sourcedataset")):
            continue
        name = (element.text or "").replace("\\", "/")
        is_relative = {key.lower(): value for key, value in element.items()}.get("relativetovrt") == "1"
        source = posixpath.normpath(posixpath.join(posixpath.dirname(path), name)) if is_relative else name
        if "://" in name or name.startswith("/vsi") or not fs.isfile(source):
            raise InputError(Problem(path, f"is a virtual raster of {name}, which is no file here", _TILES))
        yield source, is_relative and not posixpath.isabs(name)


def _beside(fs: Any, path: str) -> list[str]:
    stem, ending = posixpath.splitext(path)
    if ending.lower() == ".shp":
        names = [(stem, sidecar) for sidecar in _OF_SHAPEFILE]
    else:
        names = [(stem, sidecar) for sidecar in _AFTER_STEM] + [(path, sidecar) for sidecar in _AFTER_NAME]
    spellings = ([start + end, start + end.upper()][: 1 + ending.isupper()] for start, end in names)
    return [sidecar_path for names in spellings if (sidecar_path := next(filter(fs.exists, names), None))]
