"""Reaching a user's file, wherever it is."""

import glob
import gzip
import hashlib
import posixpath
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from malariacube.readers.sidecars import is_virtual, sources, with_sidecars
from malariacube.schemas import limits
from malariacube.schemas.errors import InputError, Problem, some

ANY_NAME = {"*": r"(?:(?<!/)|(?![.~]))[^/]*"}  # but no hidden file, nor a spreadsheet's lock
NAME_FIELDS = ANY_NAME | {"{year}": r"(?P<year>\d{4})"}
_BLOCK = 1 << 22
_PACKINGS = {b"PK\x03\x04": ".zip", b"\x1f\x8b": ".gz"}
_SMALLER = "Check that it is the right file, and keep only what the run needs"


def locate(url: str) -> tuple[Any, str]:
    """The file system and the path of a file that exists."""
    try:
        fs, path = fsspec.url_to_fs(url)
        fs.invalidate_cache()
        exists = fs.exists(path)
    except (OSError, ValueError, ImportError) as error:
        raise InputError(Problem(url, f"cannot be reached ({error})", "Check the address and your access")) from error
    if not exists:
        raise InputError(Problem(url, "no such file", "Correct the path; a relative one starts at the settings file"))
    return fs, path


def is_local(url: str) -> bool:
    return isinstance(locate(url)[0], LocalFileSystem)


def read_bytes(url: str, limit: int = limits.TABLE_BYTES) -> bytes:
    fs, path = locate(url)
    try:
        limits.refuse_above(limit, fs.size(path) or 0, "bytes", url, _SMALLER)
        with _stream(fs, path) as file:
            return read_up_to(file, limit, url)
    except OSError as error:
        raise InputError(Problem(url, f"cannot be read ({error})", "Name a file that you may read")) from error


def _stream(fs: Any, path: str) -> Any:
    """Opens a file to be read from start to end. A web server is asked once, as many ignore a request for a range."""
    return fs.open(path, "rb", block_size=0) if "https" in fs.protocol else fs.open(path, "rb")


def read_up_to(file: Any, limit: int, url: str) -> bytes:
    """All of a stream whose length is not known in advance."""
    blocks = []
    size = 0
    while block := file.read(_BLOCK):
        blocks.append(block)
        size += len(block)
        limits.refuse_above(limit, size, "bytes", url, _SMALLER)
    return b"".join(blocks)


def members(archive: zipfile.ZipFile, limit: int, url: str) -> list[zipfile.ZipInfo]:
    """An archive's files, without those that macOS adds. `zipfile` never unpacks more than the sizes checked here."""
    entries = archive.infolist()
    limits.refuse_above(limits.ARCHIVE_MEMBERS, len(entries), "files", url, _SMALLER)
    limit = min(limit, max(limits.TABLE_BYTES, limits.ARCHIVE_RATIO * sum(entry.compress_size for entry in entries)))
    limits.refuse_above(limit, sum(entry.file_size for entry in entries), "bytes when unpacked", url, _SMALLER)
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(Problem(url, "is protected by a password", "Unpack it, and name the file inside"))
    if any(entry.header_offset < 0 for entry in entries):
        raise InputError(Problem(url, "is a damaged archive (some of its bytes are missing)", "Copy or pack it again"))
    return [entry for entry in entries if not entry.is_dir() and not Path(entry.filename).name.startswith(".")]


def parts(url: str) -> dict[str, str]:
    """The paths that make up a dataset, by name from the folder that holds them all.

    They are a file and, after it, all that is read along with it; or else a folder's files.
    """
    fs, path = locate(url)
    paths = fs.find(path) if fs.isdir(path) else with_sidecars(fs, path)
    start = posixpath.commonprefix([path.rstrip("/"), *paths]).rfind("/") + 1
    return {part[start:]: part for part in paths}


def parts_to_copy(url: str) -> tuple[dict[str, str], str]:
    """The `parts`, and the name to open among their copies."""
    fs, path = locate(url)
    named = parts(url)
    if fs.isdir(path):
        return named, PurePosixPath(path).name
    for part in named.values():
        if not all(is_relative for _, is_relative in sources(fs, part)):
            cause = "is a virtual raster whose sources are not named from its own folder, so it cannot be copied"
            raise InputError(Problem(url, cause, "Build it again in their folder, or list them in `path`"))
    return named, next(iter(named))


def checksum(url: str, also: Iterable[str] = ()) -> str:
    """The SHA-256 of a file, or of its parts' contents one after another, and then of any that are `also` read."""
    urls = list(files_meant(url))
    fs = locate(urls[0])[0]
    digest = hashlib.sha256()
    for path in dict.fromkeys([*(part for each_url in urls for part in parts(each_url).values()), *also]):
        with _stream(fs, path) as file:
            while block := file.read(_BLOCK):
                digest.update(block)
    return digest.hexdigest()


@contextmanager
def on_disk(url: str) -> Iterator[str]:
    """A local path for GDAL: the file itself, or a copy that lasts for the block."""
    fs, path = locate(url)
    if isinstance(fs, LocalFileSystem):
        yield path
        return
    named, main = parts_to_copy(url)
    with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
        for name, part in named.items():
            (Path(folder) / name).parent.mkdir(parents=True, exist_ok=True)
            fs.get_file(part, str(Path(folder) / name))
        yield str(Path(folder) / main)


def packing(url: str) -> str | None:
    """`.zip` or `.gz`, as the file's first bytes show or, failing those, as its name does."""
    fs, path = locate(url)
    if fs.isdir(path):
        return None
    with _stream(fs, path) as file:
        start = file.read(4)
    by_name = next((ending for ending in _PACKINGS.values() if url.lower().endswith(ending)), None)
    return next((ending for mark, ending in _PACKINGS.items() if start.startswith(mark)), by_name)


@contextmanager
def unpacked(url: str, endings: Sequence[str], chosen: str | None = None) -> Iterator[str]:
    """As `on_disk`, but unpacked. A zip archive gives its one file with such an ending, or the one `chosen`."""
    with on_disk(url) as path:
        if not (kind := packing(path)):
            yield path
            return
        with tempfile.TemporaryDirectory(prefix="malariacube-") as folder:
            with _undamaged(url):
                if kind == ".gz":
                    inner = _gunzip(Path(path), endings, Path(folder), url)
                else:
                    with zipfile.ZipFile(path) as archive:
                        inner = _unpack(archive, endings, chosen, Path(folder), url)
            if any(is_virtual(LocalFileSystem(), str(file)) for file in Path(folder).iterdir()):
                raise InputError(Problem(url, "holds a virtual raster", "Unpack it beside its sources"))
            yield str(inner)


def packed_names(url: str, endings: Sequence[str]) -> list[PurePosixPath]:
    """The files with such endings in a zip archive. Any other file has none."""
    if packing(url) != ".zip":
        return []
    with on_disk(url) as path, _undamaged(url), zipfile.ZipFile(path) as archive:
        return _named(members(archive, limits.UNPACKED_BYTES, url), endings)


@contextmanager
def _undamaged(url: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError) as error:
        raise InputError(Problem(url, f"is a damaged archive ({error})", "Copy or pack it again")) from error


def _named(entries: Iterable[zipfile.ZipInfo], endings: Sequence[str]) -> list[PurePosixPath]:
    names = (PurePosixPath(entry.filename) for entry in entries)
    return [name for name in names if name.suffix.lower() in set(endings) - set(_PACKINGS.values())]


def _gunzip(path: Path, endings: Sequence[str], folder: Path, url: str) -> Path:
    ending = Path(path.name.lower().removesuffix(".gz")).suffix
    if ending not in endings or ending in _PACKINGS.values():
        raise InputError(Problem(url, f"is gzipped, and holds no file that ends in {some(endings, 12)}", "Unpack it"))
    limit = min(limits.UNPACKED_BYTES, max(limits.TABLE_BYTES, limits.ARCHIVE_RATIO * path.stat().st_size))
    with gzip.open(path) as packed, (folder / f"data{ending}").open("wb") as file:
        while block := packed.read(_BLOCK):
            limits.refuse_above(limit, file.tell() + len(block), "bytes when unpacked", url, "Unpack it")
            file.write(block)
    return folder / f"data{ending}"


def _unpack(archive: zipfile.ZipFile, endings: Sequence[str], choice: str | None, folder: Path, url: str) -> Path:
    """The file and its sidecars, under a name of our own, so that no name in the archive becomes a path."""
    entries = members(archive, limits.UNPACKED_BYTES, url)
    names = _named(entries, endings)
    chosen = [name for name in names if len(names) == 1 or choice in (name.stem, name.name, str(name))]
    if len(chosen) != 1:
        cause = f"is a zip archive that holds {some(names)}" if names else f"holds no file that ends in {some(endings)}"
        raise InputError(Problem(url, cause, "Unpack it and name one file, or choose boundaries with `layer`"))
    stem = str(chosen[0].with_suffix("")).lower()
    for entry in entries:
        ending = str(PurePosixPath(entry.filename)).lower().removeprefix(stem)
        if re.fullmatch(r"(\.\w{1,8}){1,3}", ending):
            with archive.open(entry) as packed, (folder / f"data{ending}").open("wb") as file:
                shutil.copyfileobj(packed, file)
    return folder / f"data{chosen[0].suffix.lower()}"


def matching(url: str, fields: Mapping[str, str]) -> dict[str, re.Match[str]]:
    """The URLs that fit a pattern, in which each field stands for its regular expression."""
    fs, path = fsspec.url_to_fs(url)
    fs.invalidate_cache()
    pieces = re.split(f"({'|'.join(map(re.escape, fields))})", path)
    if any(pieces.count(field) > 1 and "?P" in pattern for field, pattern in fields.items()):
        raise InputError(Problem(url, "repeats a field", "Use it once"))
    wildcards = "".join("*" if piece in fields else glob.escape(piece) for piece in pieces)
    paths = fs.glob(re.sub(r"\*+", "*", wildcards))
    pattern = re.compile("".join(fields.get(piece) or re.escape(piece) for piece in pieces))
    full = str if isinstance(fs, LocalFileSystem) else fs.unstrip_protocol
    return {full(name): match for name in sorted(paths) if (match := pattern.fullmatch(name))}


def files_meant(url: str) -> dict[str, int | None]:
    """The files that a path stands for through `{year}` or `*`, with the year in each name; or else the path itself."""
    if not any(field in url for field in NAME_FIELDS) or re.match(r"https?://", url):
        return {url: None}
    matches = matching(url, NAME_FIELDS)
    if not matches:
        raise InputError(Problem(url, "no such files", "Correct the path; a relative one starts at the settings file"))
    return {path: int(match["year"]) if "{year}" in url else None for path, match in matches.items()}
