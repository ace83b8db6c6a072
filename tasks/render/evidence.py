"""The evidence layer: what each place's estimate rests on, in each year."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import Pieces
from malariacube.schemas.base import SPECIES_NAMES
from malariacube.schemas.cube import Variable
from malariacube.schemas.evidence import EVIDENCE, NEARBY_KM, NEARBY_YEARS, Evidence
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npy
from malariacube.store.region import Region
from malariacube.tasks.render.measures import Quantity

PEOPLE = "people.npy"
_EARTH_KM = 6371.0
_NEARBY_DEGREES = np.degrees(NEARBY_KM / _EARTH_KM)


@dataclass(frozen=True)
class Support:
    """The evidence of one region and species."""

    first_year: int
    by_unit: np.ndarray
    """Units × years of the codes that counts and areas' prevalence give to each unit's own land."""
    surveys: np.ndarray
    """The latitude, longitude and year of each survey point that was fitted."""
    step: float
    """A pixel's side, in degrees."""

    def codes(self, pieces: Pieces, year: int) -> np.ndarray:
        codes = self.by_unit[pieces.owner, year - self.first_year]
        if not len(self.surveys) or not len(pieces):
            return codes
        latitude = 90 - (pieces.row + 0.5) * self.step
        longitude = (pieces.column + 0.5) * self.step - 180
        reach = _NEARBY_DEGREES + self.step
        surveys = self.surveys[np.abs(self.surveys[:, 0] - latitude.mean()) <= np.ptp(latitude) + reach]
        timely = np.abs(surveys[:, 2] - year) <= NEARBY_YEARS
        undecided = np.arange(len(codes))
        for kind, chosen in ((Evidence.LOCAL_DATA_OF_OTHER_YEARS, surveys), (Evidence.SURVEYS_NEARBY, surveys[timely])):
            undecided = undecided[codes[undecided] < Evidence.SURVEYS_NEARBY]
            undecided = undecided[self._near(chosen, latitude[undecided], longitude[undecided])]
            codes[undecided] = np.maximum(codes[undecided], kind)
        return codes

    def _near(self, surveys: np.ndarray, latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
        """On a coarse grid, a survey is at least near the centre of its own pixel."""
        if not len(surveys):
            return np.zeros(len(latitude), bool)
        reach = np.radians(max(_NEARBY_DEGREES, self.step / np.sqrt(2)))
        tree = KDTree(_on_sphere(surveys[:, 0], surveys[:, 1]))
        return np.isfinite(tree.query(_on_sphere(latitude, longitude), distance_upper_bound=reach)[0])


def _on_sphere(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    north = np.radians(latitude)
    east = np.radians(longitude)
    return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


@dataclass(frozen=True)
class EvidenceLayer:
    """A measure that maps codes, and no rate."""

    support: Mapping[str, Mapping[str, Support]]
    """By species, then by region."""

    def code_variables(self, species: str) -> Sequence[Variable]:
        meanings = ", ".join(f"{code} {words}" for code, words in enumerate(EVIDENCE))
        return [
            Variable(f"{species}_evidence", f"what the {SPECIES_NAMES[species]} estimate rests on: {meanings}", "1")
        ]

    def codes(self, region: str, pieces: Pieces, species: str, year: int) -> dict[str, np.ndarray]:
        return {f"{species}_evidence": self.support[species][region].codes(pieces, year)}

    def quantities(self, species: str) -> Sequence[Quantity]:
        return []

    def derive(self, region: str, rates: Rates, earlier: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {}

    def layers(self) -> Sequence[Variable]:
        return []

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        return {}


def people_by_evidence(output: Output, region: Checkpoint, support: Support) -> None:
    """Write units × years × codes of the people on each unit's own land."""
    units, years = support.by_unit.shape
    people = np.zeros((units, years, len(Evidence)))
    for column in range(years):
        pieces = Region(region.folder).pieces()
        year = support.first_year + column
        slots = pieces.owner.astype(np.int64) * len(Evidence) + support.codes(pieces, year)
        people[:, column] = np.bincount(slots, pieces.people(year), units * len(Evidence)).reshape(units, -1)
    output.write(PEOPLE, as_npy(people))
