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
from malariacube.tasks.render.measures import Quantity, Values

PEOPLE = "people.npy"
_EARTH_KM = 6371.0
_SQUARE = 8  # pixels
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

    def codes(self, pieces: Pieces, years: Sequence[int]) -> np.ndarray:
        """Years × pieces."""
        codes = self.by_unit.T[np.array(years) - self.first_year].take(pieces.owner, axis=1)
        if not len(self.surveys) or not len(pieces):
            return codes
        near = self._perhaps_near(pieces)
        places = self._centres(pieces.row[near], pieces.column[near])
        is_near = _within(self._reach, self.surveys, places)
        near = near[is_near]
        places = places[is_near]
        for of_year, year in zip(codes, years if len(near) else (), strict=False):
            timely = self.surveys[np.abs(self.surveys[:, 2] - year) <= NEARBY_YEARS]
            is_timely = _within(self._reach, timely, places)
            by_surveys = np.where(is_timely, Evidence.SURVEYS_NEARBY, Evidence.LOCAL_DATA_OF_OTHER_YEARS)
            of_year[near] = np.maximum(of_year[near], by_surveys)
        return codes

    @property
    def _reach(self) -> float:
        """In degrees. On a coarse grid, a survey is at least near the centre of its own pixel."""
        return max(_NEARBY_DEGREES, self.step / np.sqrt(2))

    def _perhaps_near(self, pieces: Pieces) -> np.ndarray:
        """The pieces in those squares of pixels that a survey can reach."""
        rows = pieces.row // _SQUARE
        columns = pieces.column // _SQUARE
        down, across = np.mgrid[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1]
        centres = self._centres(*((index.ravel() + 0.5) * _SQUARE - 0.5 for index in (down, across)))
        reached = _within(self._reach + _SQUARE * self.step, self.surveys, centres).reshape(down.shape)
        return np.flatnonzero(reached[rows - rows.min(), columns - columns.min()])

    def _centres(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return _on_sphere(90 - (rows + 0.5) * self.step, (columns + 0.5) * self.step - 180)


def _within(degrees: float, surveys: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Whether any of the surveys is so near each place."""
    if not len(surveys):
        return np.zeros(len(places), bool)
    tree = KDTree(_on_sphere(surveys[:, 0], surveys[:, 1]))
    return np.isfinite(tree.query(places, distance_upper_bound=np.radians(degrees))[0])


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

    def codes(self, region: str, pieces: Pieces, species: str, years: Sequence[int]) -> dict[str, np.ndarray]:
        return {f"{species}_evidence": self.support[species][region].codes(pieces, years)}

    def quantities(self, species: str) -> Sequence[Quantity]:
        return []

    def derive(self, region: str, rates: Rates, earlier: Values) -> Values:
        return {}

    def layers(self) -> Sequence[Variable]:
        return []

    def people(self, region: str, pieces: Pieces, year: int) -> dict[str, np.ndarray]:
        return {}


def people_by_evidence(output: Output, region: Checkpoint, support: Support) -> None:
    """Write units × years × codes of the people on each unit's own land."""
    units, steps = support.by_unit.shape
    years = range(support.first_year, support.first_year + steps)
    people = np.zeros((units, steps, len(Evidence)))
    stored = Region(region.folder)
    for tile in stored.tiles:
        pieces = stored.pieces(tile)
        for column, (year, codes) in enumerate(zip(years, support.codes(pieces, years), strict=True)):
            slots = pieces.owner.astype(np.int64) * len(Evidence) + codes
            people[:, column] += np.bincount(slots, pieces.people(year), units * len(Evidence)).reshape(units, -1)
    output.write(PEOPLE, as_npy(people))
