"""Write `N.zip`, a small synthetic store in the present format N. A format's fixture is made once, and then kept."""

import sys
import tempfile
import zipfile
from pathlib import Path

import fsspec

from malariacube.schemas.manifest import FORMAT_VERSION
from malariacube.store.folder import Folder

sys.path.append(str(Path(__file__).resolve().parents[2]))
from support import run_inline
from support.faults import two_regions

ROOT = "memory://synthetic"  # so that the manifest names no machine's paths
SETTINGS = {
    "name": "Synthetic fixture",
    "replicates": 8,
    "grid": {"resolution_arcmin": 7.5},
    "model": {"mesh_nodes": 20},
    "exceedance": {"incidence": [0.02]},
    "ages": {},
    "deaths": {},
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as inputs:
        two_regions(Path(inputs), **SETTINGS).write()
        fsspec.filesystem("memory").put(f"{inputs}/", ROOT, recursive=True)
    run_inline(f"{ROOT}/run.toml")
    store = Folder(f"{ROOT}/out")
    with zipfile.ZipFile(Path(__file__).with_name(f"{FORMAT_VERSION}.zip"), "x", zipfile.ZIP_DEFLATED) as archive:
        for name in store.files():
            if not name.startswith("work/"):
                archive.writestr(name, store.read(name))
