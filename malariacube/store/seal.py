"""The manifest's file. It holds every other file's checksum and, since format 3, its own: the seal.

The seal is the file's last member, and is the SHA-256 of all the bytes before it. Every later format must keep that
rule, so that a damaged version number is not taken for a newer format.
"""

import hashlib
import json
import re

from malariacube.schemas.errors import InputError, Problem
from malariacube.schemas.manifest import FORMAT_VERSION, Manifest

MANIFEST = "manifest.json"
_FIRST_SEALED_FORMAT = 3
_SEAL = re.compile(rb' "seal": "([0-9a-f]{64})"\n}')
_SEAL_BYTES = len(b' "seal": ""\n}') + 64


class DamagedManifestError(InputError):
    """The manifest is not as it was written."""


class NewerFormatError(InputError):
    """A later version of malariacube wrote the release."""


def sealed(manifest: Manifest) -> bytes:
    """The content of the manifest's file."""
    body = manifest.model_dump_json(indent=1).removesuffix("\n}").encode() + b",\n"
    return body + f' "seal": "{hashlib.sha256(body).hexdigest()}"\n}}'.encode()


def parse_manifest(content: bytes, release_url: str) -> Manifest:
    """Raises `DamagedManifestError` or `NewerFormatError`. `release_url` is for their messages."""
    remedy = "Restore it from a backup, with `malariacube repair STORE --from BACKUP`"
    damaged = DamagedManifestError(Problem(f"{release_url}/{MANIFEST}", "is damaged", remedy))
    seal = _SEAL.fullmatch(content[-_SEAL_BYTES:])
    if seal and seal[1].decode() != hashlib.sha256(content[:-_SEAL_BYTES]).hexdigest():
        raise damaged
    try:
        members = json.loads(content)
        version = members["format_version"]
        manifest = Manifest.model_validate(members) if version <= FORMAT_VERSION else None
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged from error
    if manifest is None:
        cause = f"is in format {version}, newer than format {FORMAT_VERSION}, which this version reads"
        raise NewerFormatError(Problem(release_url, cause, "Upgrade malariacube"))
    needs_seal = version >= _FIRST_SEALED_FORMAT or "seal" in members
    if (needs_seal and not seal) or not _is_usable(manifest):
        raise damaged
    return manifest


def _is_usable(manifest: Manifest) -> bool:
    """Without a seal, damage can leave valid JSON that no release could have."""
    names_stay_inside = all({"", ".."}.isdisjoint(name.split("/")) and name != MANIFEST for name in manifest.checksums)
    return bool(manifest.checksums) and names_stay_inside and {"years", "species"} <= manifest.settings.keys()
