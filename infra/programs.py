"""Find the programs that are no Python packages. As a script, install the missing ones from conda-forge.

`python programs.py [NAME]…` installs only those named.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

TOOLS = Path(sys.prefix) / "tools"
_PACKAGES = {"weed": "seaweedfs>=4.18", "postgres": "postgresql", "gdalinfo": "libgdal-core>=3.13"}
_OLDEST_GDAL = (3, 13)


def find(name: str) -> Path | None:
    debian_postgres = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [TOOLS / "bin", Path(sys.executable).parent, *debian_postgres, os.environ.get("PATH", "")]
    path = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    if not path or (name == "gdalinfo" and _gdal_version(path) < _OLDEST_GDAL):
        return None
    return Path(path)


def _gdal_version(gdalinfo: str) -> tuple[int, ...]:
    banner = subprocess.run([gdalinfo, "--version"], capture_output=True, text=True, check=False).stdout
    return tuple(map(int, re.findall(r"\d+", banner)[:2]))


def missing(name: str) -> str:
    remedy = ", or install micromamba and run `make tools`" if name in _PACKAGES else ""
    return f"`{name}` is not installed, or is too old. Put it on the PATH{remedy}."


def install(names: list[str]) -> None:
    """A failure is not fatal, as most tests need none of these programs."""
    packages = [_PACKAGES[name] for name in names if not find(name)]
    if packages and (conda := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)):
        action = "install" if (TOOLS / "conda-meta").exists() else "create"
        options = ["--yes", "--quiet", "--prefix", str(TOOLS), "--override-channels", "--channel", "conda-forge"]
        subprocess.run([conda, action, *options, *packages], check=False)
    for name in names:
        if not find(name):
            print(missing(name), "Tests that need it will be skipped.")


if __name__ == "__main__":
    install(sys.argv[1:] or list(_PACKAGES))
