"""Writing to a remote store in the background, so that the waiting overlaps other work."""

from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from malariacube.store.folder import REQUESTS_AT_ONCE, Folder, traffic

_MOST_BYTES = 64_000_000  # under way at once, unless one file is larger


class Uploads:
    """A failure is raised by a later `write`, or at the latest by `finish`. On a disk, each write is done at once."""

    def __init__(self, folder: Folder) -> None:
        self.folder = folder
        self.etags: dict[str, str] = {}
        """Those that the server gave for the files that have arrived."""
        self._pool = None if folder.is_local else ThreadPoolExecutor(REQUESTS_AT_ONCE)
        self._under_way: dict[Future[str | None], tuple[str, int]] = {}

    def write(self, name: str, content: bytes) -> None:
        traffic.written += len(content)
        if self._pool is None:
            self.folder.put(name, content)
            return
        while self._must_wait(name, len(content)):
            self._collect()
        self._under_way[self._pool.submit(self.folder.put, name, content)] = name, len(content)

    def finish(self) -> None:
        """Wait until every file has arrived."""
        while self._under_way:
            self._collect()

    def _must_wait(self, name: str, size: int) -> bool:
        """A second write of a file must not overtake the first."""
        if not self._under_way:
            return False
        names, sizes = zip(*self._under_way.values(), strict=True)
        return len(names) >= REQUESTS_AT_ONCE or sum(sizes) + size > _MOST_BYTES or name in names

    def _collect(self) -> None:
        """A failed upload stays listed, so that no later call can overlook it."""
        for upload in wait(self._under_way, return_when=FIRST_COMPLETED).done:
            etag = upload.result()
            name, _ = self._under_way.pop(upload)
            self.etags.pop(name, None)
            if etag:
                self.etags[name] = etag
