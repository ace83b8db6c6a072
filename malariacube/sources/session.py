"""The requests of one source. Each is answered from the lock, or else from the cache, or else by the publisher."""

import datetime
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode, urlsplit

from malariacube.schemas import limits
from malariacube.schemas.sources import Download
from malariacube.sources import shapes
from malariacube.sources.cache import CachedFile, DownloadCache
from malariacube.sources.shapes import Shape
from malariacube.sources.transfer import Connection, Fault, discard

Parameters = Mapping[str, Any]
DownloadObserver = Callable[[str, int, int], None]
"""Is told a file's name, the bytes that have come, and those expected or else 0."""


def url_of(address: str, path: str, parameters: Parameters | None = None) -> str:
    """`path` may be a whole URL, which an earlier answer gave. A list in `parameters` repeats its name."""
    url = path if "://" in path else f"{address}/{path}"
    return f"{url}?{urlencode(parameters, doseq=True, safe='$:,()', quote_via=quote)}" if parameters else url


class Session:
    """`shared` lets other projects' downloads answer, and `refresh` asks the publisher whatever the cache has."""

    def __init__(
        self,
        connection: Connection,
        cache: DownloadCache,
        locked: Iterable[Download] = (),
        *,
        shared: bool = True,
        refresh: bool = False,
        progress: DownloadObserver | None = None,
        today: datetime.date | None = None,
    ) -> None:
        self.connection = connection
        self.cache = cache
        self.today = today or datetime.date.today()
        """The day of the lock, if that holds, so that a rerun asks for the same periods."""
        self.downloads: dict[str, Download] = {}
        """All that was used, by request."""
        self._locked = {download.request: download for download in locked}
        self._shared = shared
        self._refresh = refresh
        self._progress = progress or (lambda name, done, total: None)
        self._answered_bytes = 0
        self._unshared: list[Download] = []

    def ask(self, shape: type[Shape], path: str, parameters: Parameters | None = None) -> Shape:
        """An answer in JSON."""
        return self._answer(path, parameters, ".json", lambda content: shapes.parsed(content, shape))

    def ask_for_xml(self, path: str, parameters: Parameters, pattern: str) -> Sequence[str]:
        """What `pattern` finds in an answer. It must find something."""

        def matches(content: bytes) -> list[str]:
            shapes.refuse_pages(content)
            if not (texts := re.findall(pattern, content.decode(errors="replace"))):
                raise shapes.changed(f"nothing in it fits {pattern}")
            return texts

        return self._answer(path, parameters, ".xml", matches)

    def download(
        self, path: str, check: Callable[[Path], object], parameters: Parameters | None = None, name: str = ""
    ) -> CachedFile:
        """A file, which is kept only if `check` passes it."""
        url = url_of(self.connection.address, path, parameters)
        earlier = self._earlier(url)
        file = self.cache.intact(earlier)
        if earlier and file and not self._refresh:
            self.downloads[earlier.request] = earlier
            return file
        name = _safe_name(name or urlsplit(url).path.rsplit("/", 1)[-1])
        with self.cache.partial(url) as partial:
            known = earlier.validator if earlier and file else ""
            validator = self.connection.download(
                url, partial, limits.UNPACKED_BYTES, lambda done, total: self._progress(name, done, total), known
            )
            if validator is None and earlier and file:
                download = earlier
            else:
                try:
                    partial.touch()
                    check(partial)
                    file = self.cache.take(partial, name)
                finally:
                    discard(partial)
                download = self._record(url, file, validator or "")
        self._progress(name, download.size, download.size)
        self.downloads[download.request] = download
        if self._shared:
            self.cache.share(download)
        return file

    def peek_at_tiff(self, path: str, parameters: Parameters | None = None) -> None:
        shapes.check_tiff_start(self.connection.first_bytes(url_of(self.connection.address, path, parameters)))

    def finish(self) -> None:
        """Answers are shared only now, so that no project joins pages of different days."""
        for download in self._unshared if self._shared else ():
            self.cache.share(download)

    def changed_since_locked(self) -> list[str]:
        return [
            download.name
            for request, download in self.downloads.items()
            if request in self._locked and self._locked[request].sha256 != download.sha256
        ]

    def _answer(self, path: str, parameters: Parameters | None, ending: str, read: Callable[[bytes], Any]) -> Any:
        url = url_of(self.connection.address, path, parameters)
        download = None if self._refresh else self._earlier(url)
        file = self.cache.intact(download)
        content = file.path.read_bytes() if file else self.connection.exchange(url, limits.TABLE_BYTES)
        self._answered_bytes += len(content)
        if self._answered_bytes > limits.TABLE_BYTES:
            raise Fault(f"sent an answer that is too large: its pages pass the limit of {limits.TABLE_BYTES:,} bytes")
        answer = read(content)
        if not (download and file):
            name = _safe_name(Path(urlsplit(url).path).stem + ending)
            download = self._record(url, self.cache.keep(name, content), "")
            self._unshared.append(download)
        self.downloads[download.request] = download
        return answer

    def _earlier(self, url: str) -> Download | None:
        """A locked file that the cache lacks is not replaced by another version that it has."""
        by_link = (download for download in self._locked.values() if download.url == url)
        locked = self._locked.get(self._request(url)) or next(by_link, None)
        return locked or (self.cache.newest(url) if self._shared else None)

    def _request(self, url: str) -> str:
        return url.removeprefix(f"{self.connection.address}/")

    def _record(self, url: str, file: CachedFile, validator: str) -> Download:
        earlier = self._earlier(url)
        is_same = earlier is not None and earlier.sha256 == file.sha256
        return Download(
            request=self._request(url),
            url=url,
            name=file.path.name,
            sha256=file.sha256,
            size=file.path.stat().st_size,
            date=earlier.date if earlier and is_same else datetime.date.today(),
            validator=validator,
        )


def _safe_name(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name, flags=re.ASCII)[-100:].lstrip(".-") or "file"
