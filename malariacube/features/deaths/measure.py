"""The file that turns a region's P. falciparum maps into any replicate of its deaths."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache

from malariacube.features.ages import AgeSplit, in_age_bins
from malariacube.features.deaths.mortality import Mortality, SiteSurface
from malariacube.models.maps.ensemble import Rates
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.folder import Folder, as_npz
from malariacube.tasks.render.measures import Quantity, RatesOnly, Values, by_name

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


@lru_cache(maxsize=6)
def open_mortality(folder: Folder) -> Mortality:
    return read_mortality(folder)


@dataclass(frozen=True)
class Deaths(RatesOnly):
    models: Mapping[str, Checkpoint]
    """By region, where anyone is at risk."""
    by_age: bool

    def quantities(self, species: str) -> Sequence[Quantity]:
        by_age = in_age_bins("mortality") if self.by_age else []
        return [Quantity.of("mortality"), *by_age] if species == "pf" else []

    def derive(self, region: str, rates: Rates, earlier: Values) -> Values:
        if rates.species != "pf":
            return {}
        values = open_mortality(self.models[region].folder).rebuild(rates, self.by_age)
        return by_name(self.quantities("pf"), values)
