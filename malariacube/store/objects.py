"""An array that was given as an object is in no worker's memory, so it reaches the workers through the store."""

from malariacube.schemas.objects import held
from malariacube.store.checkpoint import WORK
from malariacube.store.folder import Folder


def stored_copy(store: Folder, address: str, sha256: str) -> str:
    """The URL of the object's file in the store, where it is written if it is not yet there."""
    folder = store / WORK / "inputs" / sha256
    name = address.rsplit("/", 1)[1]
    content = held[address].content
    if not folder.exists(name) or folder.fs.size(folder.path(name)) != len(content):
        folder.write(name, content)
    return (folder / name).url
