"""What finished maps show where surveys were made, and the shifts that would make them show what was found."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.special import logit

from malariacube.geo.grid import Grid
from malariacube.geo.tree import Tree
from malariacube.models.joint.evidence import Prevalences, degree_square
from malariacube.models.maps.ensemble import Ensemble
from malariacube.models.maps.pieces import Pieces, systematic_sample
from malariacube.models.prevalence.departures import Rounds

_PIECES_AT_ONCE = 4096
_MOST_IN_A_ROUND = 150_000  # pieces; a sample of so many gives a mean to about a thousandth
_SITE_CORRELATION = 0.1  # between the people of one site, so that no site counts for more than ten
_NEWTON_STEPS = 30
_FURTHEST_SHIFT = 12.0


@dataclass(frozen=True)
class SurveyedMaps:
    """An ensemble's maps at surveys. A survey from outside the run's years is shown the nearest."""

    ensemble: Ensemble
    pieces: Pieces
    """Those of the surveyed land, or more."""
    positions: np.ndarray
    """Theirs among the region's pieces, in rising order."""
    tree: Tree
    grid: Grid

    def prevalence(self, surveys: Prevalences) -> np.ndarray:
        """Surveys × members. An area's is the mean over its people."""
        mapped = np.zeros((len(surveys), self.ensemble.size))
        for year in np.unique(self._map_years(surveys)):
            rows = np.flatnonzero(self._map_years(surveys) == year)
            people = self.people_at(surveys[rows], year)
            for places, prevalence in self._rebuilt(_seen(people), year):
                mapped[rows] += people[:, places] @ prevalence.T
            mapped[rows] /= np.maximum(people.sum(axis=1), 1e-30)[:, None]
        return mapped

    def people_at(self, surveys: Prevalences, year: int) -> sparse.csc_array:
        """Surveys × pieces: an area's people, and 1 at a point."""
        pieces = self.pieces
        on_own_land = sparse.csr_array(
            (pieces.people(year).astype(float), (pieces.owner, np.arange(len(pieces)))), (len(self.tree), len(pieces))
        )
        points = np.flatnonzero(~surveys.is_area)
        at_points = sparse.csr_array(
            (np.ones(len(points)), (points, self._of_points(surveys))), (len(surveys), len(pieces))
        )
        in_areas = sparse.diags_array(1.0 * surveys.is_area) @ self.tree.holds[surveys.unit] @ on_own_land
        return sparse.csc_array(in_areas + at_points)

    def rounds(self, surveys: Prevalences, in_country: np.ndarray) -> Rounds:
        """Of one country's surveys. `in_country` marks its units."""
        is_kept = in_country[self.pieces.owner]
        is_kept[self._of_points(surveys)] = True  # the nearest piece may lie across a border
        country = replace(self, pieces=self.pieces[is_kept], positions=self.positions[is_kept])
        return country._rounds(surveys, in_country)

    def _of_points(self, surveys: Prevalences) -> np.ndarray:
        """Where the piece of each survey that is a point stands in `pieces`."""
        return np.searchsorted(self.positions, surveys.piece[~surveys.is_area])

    def _rounds(self, surveys: Prevalences, in_country: np.ndarray) -> Rounds:
        keys = np.unique(np.column_stack([surveys.year, surveys.is_area]), axis=0)
        each = [surveys[(surveys.year == year) & (surveys.is_area == of_areas)] for year, of_areas in keys]
        shifts, variances = zip(*map(self._departure, each), strict=True)
        of_kind = {kind: self._coverage(surveys[surveys.is_area == kind], in_country) for kind in set(keys[:, 1])}
        return Rounds(
            year=keys[:, 0],
            of_areas=keys[:, 1],
            departures=np.array(shifts),
            sampling_variance=np.array(variances),
            coverage=np.array([self._coverage(one_round, in_country) for one_round in each]),
            source_coverage=np.array([of_kind[kind] for kind in keys[:, 1]]),
            years_from_map=np.array([abs(one.year[0] - self._map_years(one)[0]) for one in each]),
        )

    def _departure(self, surveys: Prevalences) -> tuple[np.ndarray, float]:
        """Of one round: each member's shift, and its sampling variance. Areas count by their people."""
        year = self._map_years(surveys)[0]
        people = self.people_at(surveys, year)
        totals = np.maximum(people.sum(axis=1), 1e-30)
        sizes = np.where(surveys.is_area, surveys.examined, 1 / (1 / surveys.examined + _SITE_CORRELATION))
        weights = np.where(surveys.is_area, totals, sizes)
        weights = weights / weights.sum()
        examined = 1 / (weights**2 / sizes).sum()
        found = (weights @ surveys.prevalence * examined + 0.5) / (examined + 1)
        places = _seen(people)
        shares = ((weights / totals) @ people)[places]
        if len(places) > _MOST_IN_A_ROUND:
            chance = np.minimum(_MOST_IN_A_ROUND * shares, 1)
            chosen = systematic_sample(chance)
            places = places[chosen]
            shares = shares[chosen] / chance[chosen]
        prevalence = np.hstack([of_some for _, of_some in self._rebuilt(places, year)])
        return shifts_to(prevalence, shares, found), 1 / (examined * found * (1 - found))

    def _coverage(self, surveys: Prevalences, in_country: np.ndarray) -> float:
        """The share of the country's people at risk who live in these areas, or in these points' squares."""
        owner = self.pieces.owner
        people = self.pieces.at_risk(self.ensemble.link.species, self._map_years(surveys)[0]) * in_country[owner]
        in_areas = self.tree.within(np.isin(np.arange(len(self.tree)), surveys.unit[surveys.is_area]))[owner]
        near_points = np.isin(self._squares, self._squares[self._of_points(surveys)])
        return float(people[in_areas | near_points].sum() / max(people.sum(), 1e-30))

    @cached_property
    def _squares(self) -> np.ndarray:
        return degree_square(self.grid.longitude(self.pieces.column), self.grid.latitude(self.pieces.row))

    def _rebuilt(self, seen: np.ndarray, year: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """These positions in `pieces`, some at a time, with members × those of prevalence."""
        for places in np.array_split(seen, len(seen) // _PIECES_AT_ONCE + 1):
            [rates] = self.ensemble.rebuild(self.pieces[places], [year])
            yield places, rates.prevalence

    def _map_years(self, surveys: Prevalences) -> np.ndarray:
        return np.clip(surveys.year, min(self.ensemble.raking), max(self.ensemble.raking))


def _seen(people: sparse.csc_array) -> np.ndarray:
    """The positions of the pieces that any of surveys × pieces sees."""
    return np.flatnonzero(np.diff(people.indptr))


def shifts_to(prevalence: np.ndarray, shares: np.ndarray, found: float) -> np.ndarray:
    """For each of members × places, the shift of log odds with which its mean, by `shares`, is `found`.

    A member that has no infection there, as on masked land, gets 0.
    """
    shifts = np.zeros(len(prevalence))
    for member, unshifted in enumerate(prevalence):
        unshifted = unshifted.astype(float).clip(max=1 - 1e-7)
        for _ in range(_NEWTON_STEPS if unshifted @ shares > 0 else 0):
            raised = unshifted * np.exp(shifts[member])
            shifted = raised / (raised + 1 - unshifted)
            mean = shifted @ shares
            slope = (shifted * (1 - shifted)) @ shares / (mean * (1 - mean))
            step = np.clip((logit(found) - logit(mean)) / slope, -2, 2)
            shifts[member] = np.clip(shifts[member] + step, -_FURTHEST_SHIFT, _FURTHEST_SHIFT)
            if abs(step) < 1e-2:
                break
    return shifts
