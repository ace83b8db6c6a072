"""The files that a user asks a command for, which may go anywhere but over a release's."""

import re

from malariacube.schemas.errors import InputError, Problem
from malariacube.store.folder import Folder
from malariacube.store.inventory import RELEASES, examine
from malariacube.store.latest import RELEASE_ID
from malariacube.store.seal import MANIFEST

_IN_A_RELEASE = re.compile(rf"(.*/{RELEASES}/{RELEASE_ID.pattern})/(.+)")


def write_output(url: str, content: bytes) -> None:
    """`url` is absolute."""
    refuse_published(url)
    folder, name = url.rsplit("/", 1)
    Folder(folder or "/").write(name, content)


def refuse_published(url: str) -> None:
    """Where the manifest cannot be read, any file of the folder may be the release's."""
    if not (match := _IN_A_RELEASE.fullmatch(url)):
        return
    folder = Folder(match[1])
    name = match[2]
    manifest = examine(folder).manifest
    is_published = name in (MANIFEST, *manifest.checksums) if manifest else folder.exists(name)
    if is_published:
        raise InputError(Problem(url, "is a file of a published release", "Name a file outside the store"))
