"""A weighted sample of a region's pieces, on which every year's cases can be summed cheaply.

The fit needs each unit's expected cases to a few per cent only, as the unit's lasting effect takes up the rest. So a
region with many pieces and years is fitted on a sample. The maps themselves always use every piece.

The sample has about 400,000 piece-years, and no fewer than 20,000 pieces or 24 in a unit.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from malariacube.geo.mesh import interpolation
from malariacube.geo.tree import Tree
from malariacube.models.conversion import Link
from malariacube.models.disaggregation import sweep
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces

_PIECE_YEARS = 400_000
_FEWEST_PIECES = 20_000
_FEWEST_IN_A_UNIT = 24


@dataclass(frozen=True)
class JointLand:
    whole: Pieces
    """Those with people at risk in any year, sorted by owner."""
    tree: Tree
    nodes: int
    link: Link
    years: Sequence[int]
    covariates: Sequence[str]
    bends: Sequence[float]

    @cached_property
    def own_people(self) -> np.ndarray:
        """Steps × units of people at risk on each unit's own land."""
        at_risk = (self.whole.at_risk(self.link.species, year) for year in self.years)
        return np.array([np.bincount(self.whole.owner, people, len(self.tree)) for people in at_risk])

    @cached_property
    def unit_people(self) -> np.ndarray:
        """The same for whole units."""
        return self.tree.total(self.own_people.T).T

    @cached_property
    def typical_step(self) -> int:
        """The last of the years in which most units have people at risk."""
        return len(self.years) - 1 - int(np.argmax((self.own_people > 0).sum(axis=1)[::-1]))

    @cached_property
    def typical_people(self) -> np.ndarray:
        """On every piece."""
        return self.whole.at_risk(self.link.species, self.years[self.typical_step])

    @cached_property
    def _sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The chosen pieces, and how many each stands for. Half of a unit's are spread by people and half by area."""
        owner = self.whole.owner
        units = len(self.tree)
        sizes = np.bincount(owner, minlength=units)
        quota = _quota(sizes, max(_PIECE_YEARS // len(self.years), _FEWEST_PIECES))
        by_people = self.typical_people / np.maximum(self.own_people[self.typical_step], 1e-30)[owner]
        chance = np.where(sizes[owner] <= quota, 1, np.minimum(quota * (by_people + 1 / sizes[owner]) / 2, 1))
        chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
        return chosen, 1 / chance[chosen]

    @cached_property
    def pieces(self) -> Pieces:
        return self.whole[self._sample[0]]

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each unit's own pieces start in the sample."""
        return np.searchsorted(self.pieces.owner, np.arange(len(self.tree) + 1))

    @cached_property
    def ends(self) -> np.ndarray:
        """Where the pieces of each whole unit end."""
        return self.starts[np.arange(len(self.tree)) + np.diff(self.tree.holds.indptr)]

    @cached_property
    def people(self) -> np.ndarray:
        """Steps × sampled pieces, scaled so that every unit has its true people in every year."""
        owner = self.pieces.owner
        stands_for = self._sample[1]
        rows = []
        for year, true in zip(self.years, self.own_people, strict=True):
            people = self.pieces.at_risk(self.link.species, year) * stands_for
            people = np.where(np.bincount(owner, people, len(true))[owner] > 0, people, stands_for)
            rows.append(people * (true / np.maximum(np.bincount(owner, people, len(true)), 1e-30))[owner])
        return np.array(rows, np.float32)

    @cached_property
    def features(self) -> Features:
        weighted = replace(self.pieces, share=self.pieces.share * self._sample[1])
        return Features.over_years(weighted, self.covariates, self.years, self.bends)

    def design(self, step: np.ndarray | int, piece: np.ndarray) -> np.ndarray:
        """Some sampled pieces × columns of the regression, each in its step."""
        changes, lasting, changing = self._design
        design = lasting.take(piece, axis=0)
        design[:, changes] = changing[step, piece]
        return design

    @cached_property
    def _design(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whether each column differs between steps, pieces × columns with 0 in those, and steps × pieces × those."""
        first = self.features.matrix(self.pieces, self.years[0])
        changed = []
        for year in self.years:
            matrix = self.features.matrix(self.pieces, year)
            changed.append((differs := (matrix != first).any(axis=1), matrix[differs]))
        changes = np.any([differs for differs, _ in changed], axis=0)
        changing = np.tile(first[changes].T, (len(self.years), 1, 1))
        for of_step, (differs, columns) in zip(changing, changed, strict=True):
            of_step[:, differs[changes]] = columns.T
        return changes, np.ascontiguousarray(first.T * ~changes), changing

    @cached_property
    def from_nodes(self) -> sparse.csr_array:
        return interpolation(self.pieces.weights, self.pieces.nodes, self.nodes)

    def predictor(self, coefficients: np.ndarray, field: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """η as steps × sampled pieces, from steps × nodes of the field and steps × units of offsets."""
        changes, lasting, changing = self._design
        slopes = coefficients.astype(np.float32)
        predictor = self.on_pieces(offsets)
        predictor += lasting @ slopes
        if changes.any():
            predictor += changing @ slopes[changes]
        predictor += (self.from_nodes @ field.T.astype(np.float32)).T
        return predictor

    def on_pieces(self, values: np.ndarray) -> np.ndarray:
        """From values of each unit's own land, on the last axis."""
        return np.repeat(values.astype(np.float32), np.diff(self.starts), axis=-1)

    def own_cases(self, predictor: np.ndarray, steps: Iterable[int] | None = None) -> np.ndarray:
        """Steps × units. If `steps` are given, the others are left at 0."""
        cases = np.zeros((len(predictor), len(self.tree)))
        for step in range(len(predictor)) if steps is None else steps:
            cases[step] = self.cases_at(step, predictor)
        return cases

    def cases_at(self, step: int, predictor: np.ndarray) -> np.ndarray:
        """One step's row of that."""
        return sweep.cases_in(predictor[step], self.people[step], self.starts, self.link)

    def shifts(self, predictor: np.ndarray, step: np.ndarray, unit: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """What to add to η in whole units for them to have the target cases. They are in order, and do not nest."""
        if not len(unit):
            return np.empty(0)
        edges = np.column_stack([self.starts[unit], self.ends[unit]]) + step[:, None] * predictor.shape[1]
        with_gaps = np.column_stack([targets, np.zeros(len(targets))]).ravel()[:-1]
        return sweep.shifts_to(predictor.ravel(), self.people.ravel(), edges.ravel(), with_gaps, self.link)[::2]


def _quota(sizes: np.ndarray, budget: int) -> int:
    """The most pieces that a unit may keep for all to keep about `budget`."""
    ordered = np.sort(sizes)
    pieces_kept = np.cumsum(ordered) + ordered * np.arange(len(ordered))[::-1]
    if pieces_kept[-1] <= budget:
        return int(ordered[-1])
    whole = int(np.searchsorted(pieces_kept, budget))
    return max(int((budget - ordered[:whole].sum()) // (len(ordered) - whole)), _FEWEST_IN_A_UNIT)
