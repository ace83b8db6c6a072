"""Reaching a user's file, wherever it is."""

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from malariacube.schemas.errors import InputError, Problem

_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")


def locate(url: str) -> tuple[Any, str]:
    """The file system and the path of a file that exists."""
    try:
        fs, path = fsspec.url_to_fs(url)
        fs.invalidate_cache()
        found = fs.exists(path)
    except (OSError, ValueError, ImportError) as error:
        raise InputError(Problem(url, f"cannot be reached ({error})", "Check the address and your access")) from error
    if not found:
        raise InputError(Problem(url, "no such file", "Correct the path; a relative one starts at the settings file"))
    return fs, path


def is_local(url: str) -> bool:
    return isinstance(locate(url)[0], LocalFileSystem)


def read_bytes(url: str) -> bytes:
    fs, path = locate(url)
    try:
        return fs.cat_file(path)
    except OSError as error:
        raise InputError(Problem(url, f"cannot be read ({error})", "Name a file that you may read")) from error


def parts(url: str) -> dict[str, str]:
    """The paths that make up a dataset, by name from its folder: a file, its sidecars, or a folder's files."""
    fs, path = locate(url)
    if fs.isdir(path):
        paths = fs.find(path)
    else:
        stem, _, ending = path.rpartition(".")
        endings = _SHAPEFILE_PARTS if ending.lower() == "shp" else (".prj", ".tfw", ".hdr", f".{ending}.aux.xml")
        beside = [stem + (end.upper() if ending.isupper() else end) for end in endings]
        paths = [path, *filter(fs.exists, beside)]
    start = path.rstrip("/").rfind("/") + 1
    return {part[start:]: part for part in paths}


def checksum(url: str) -> str:
    """The SHA-256 of a file, or of its parts' contents one after another."""
    fs, digest = locate(url)[0], hashlib.sha256()
    for path in parts(url).values():
        with fs.open(path, "rb") as file:
            while block := file.read(1 << 22):
                digest.update(block)
    return digest.hexdigest()


@contextmanager
def on_disk(url: str) -> Iterator[str]:
    """A local path for GDAL: the file itself, or a copy that lasts for the block."""
    fs, path = locate(url)
    if isinstance(fs, LocalFileSystem):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
        for name, part in parts(url).items():
            (Path(folder) / name).parent.mkdir(parents=True, exist_ok=True)
            fs.get_file(part, str(Path(folder) / name))
        yield str(Path(folder) / Path(path).name)
