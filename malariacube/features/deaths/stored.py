"""The file that turns a region's P. falciparum maps into any replicate of its deaths."""

from dataclasses import asdict

from malariacube.features.ages.model import AgeSplit
from malariacube.features.deaths.mortality import Mortality, SiteSurface
from malariacube.store.folder import Folder, as_npz

MORTALITY = "mortality.npz"
"""In a release, it lies in the region's folder under `model/`."""


def mortality_file(mortality: Mortality) -> bytes:
    arrays = asdict(mortality)
    for part in ("ages", "sites"):
        arrays |= {f"{part}.{name}": values for name, values in (arrays.pop(part) or {}).items()}
    return as_npz(arrays, compress=True)


def read_mortality(folder: Folder) -> Mortality:
    arrays = folder.read_npz(MORTALITY)
    sites = {name.removeprefix("sites."): arrays.pop(name) for name in list(arrays) if name.startswith("sites.")}
    ages = AgeSplit(int(arrays.pop("ages.first_year")), arrays.pop("ages.shares"), arrays.pop("ages.risks"))
    return Mortality(ages=ages, sites=SiteSurface(**sites) if sites else None, **arrays)
