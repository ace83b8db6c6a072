"""Find the programs that are no Python packages. As a script, install the missing ones from conda-forge."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

TOOLS = Path(sys.prefix) / "tools"
_PACKAGES = {"weed": "seaweedfs>=4.18", "postgres": "postgresql"}


def find(name: str) -> Path | None:
    debian_postgres = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
    folders = [TOOLS / "bin", Path(sys.executable).parent, *debian_postgres, os.environ.get("PATH", "")]
    found = shutil.which(name, path=os.pathsep.join(map(str, folders)))
    return Path(found) if found else None


def missing(name: str) -> str:
    remedy = ", or install micromamba and run `make tools`" if name in _PACKAGES else ""
    return f"`{name}` is not installed. Put it on the PATH{remedy}."


def install() -> None:
    """A failure is not fatal, as most tests need none of these programs."""
    packages = [package for name, package in _PACKAGES.items() if not find(name)]
    if packages and (conda := next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)):
        action = "install" if (TOOLS / "conda-meta").exists() else "create"
        options = ["--yes", "--quiet", "--prefix", str(TOOLS), "--override-channels", "--channel", "conda-forge"]
        subprocess.run([conda, action, *options, *packages], check=False)
    for name in _PACKAGES:
        if not find(name):
            print(missing(name), "Tests that need it will be skipped.")


if __name__ == "__main__":
    install()
