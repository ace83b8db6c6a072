"""A region's land as the joint model sees it: η and cases on a sample of its pieces, in every year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from malariacube.geo.mesh import interpolation
from malariacube.geo.tree import Tree
from malariacube.inference.kernels import kernel, reads, writes
from malariacube.models.conversion import Link
from malariacube.models.disaggregation import sweep
from malariacube.models.joint.sample import LandSample, typical_step
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces


@dataclass(frozen=True)
class JointLand:
    whole: Pieces
    """All the pieces with people at risk in any year, sorted by owner."""
    at_risk: np.ndarray
    """Their positions among the region's pieces."""
    tree: Tree
    nodes: int
    link: Link
    years: Sequence[int]
    covariates: Sequence[str]
    bends: Sequence[float]
    stored_sample: LandSample | None = None

    def pieces_at(self, positions: np.ndarray) -> Pieces:
        """Some pieces at risk, by their positions among the region's."""
        found = np.flatnonzero(np.isin(self.at_risk, positions))
        in_whole = dict(zip(self.at_risk[found].tolist(), found.tolist(), strict=True))
        return self.whole[np.array([in_whole[position] for position in positions.tolist()], int)]

    @cached_property
    def sample(self) -> LandSample:
        if self.stored_sample:
            return self.stored_sample
        return LandSample.of(self.whole, len(self.tree), self.link.species, self.years, self.covariates, self.bends)

    @property
    def own_people(self) -> np.ndarray:
        """Steps × units of people at risk on each unit's own land."""
        return self.sample.own_people

    @cached_property
    def unit_people(self) -> np.ndarray:
        """The same for whole units."""
        return self.tree.total(self.own_people.T).T

    @cached_property
    def typical_step(self) -> int:
        return typical_step(self.own_people)

    @cached_property
    def typical_people(self) -> np.ndarray:
        """On every piece."""
        return self.whole.at_risk(self.link.species, self.years[self.typical_step])

    @cached_property
    def pieces(self) -> Pieces:
        return self.whole[self.sample.chosen]

    @cached_property
    def starts(self) -> np.ndarray:
        """Where each unit's own pieces start in the sample."""
        return np.searchsorted(self.pieces.owner, np.arange(len(self.tree) + 1))

    @cached_property
    def ends(self) -> np.ndarray:
        """Where the pieces of each whole unit end."""
        return self.starts[np.arange(len(self.tree)) + np.diff(self.tree.holds.indptr)]

    @property
    def people(self) -> np.ndarray:
        """Steps × sampled pieces."""
        return self.sample.people

    @cached_property
    def features(self) -> Features:
        names = np.array(self.covariates, dtype=str)
        return Features(names, self.sample.centre, self.sample.scale, np.array(self.bends, float))

    def design(self, step: np.ndarray | int, piece: np.ndarray) -> np.ndarray:
        """Some sampled pieces × columns of the regression, each in its step."""
        design = self.sample.lasting.take(piece, axis=0)
        design[:, self.sample.changes] = self.sample.changing[step, :, piece]
        return design

    @cached_property
    def from_nodes(self) -> sparse.csr_array:
        return interpolation(self.pieces.weights, self.pieces.nodes, self.nodes)

    def predictor(self, coefficients: np.ndarray, field: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """η as steps × sampled pieces, from steps × nodes of the field and steps × units of offsets."""
        sample = self.sample
        slopes = coefficients.astype(np.float32)
        predictor = np.empty(self.people.shape, np.float32)
        regression = sample.lasting @ slopes, sample.changing, slopes[sample.changes]
        _fill_smooth(*regression, _as_float32(field), self.pieces.nodes, self.pieces.weights, predictor)
        self.add_to(predictor, offsets)
        return predictor

    def add_to(self, predictor: np.ndarray, values: np.ndarray) -> None:
        """Add steps × units of values, each on its unit's own land."""
        _add_by_owner(_as_float32(values), self._owner, predictor)

    @cached_property
    def _owner(self) -> np.ndarray:
        return self.pieces.owner.astype(np.uint32)

    def own_cases(self, predictor: np.ndarray) -> np.ndarray:
        """Steps × units."""
        return np.array([self.cases_at(step, predictor) for step in range(len(predictor))])

    def cases_at(self, step: int, predictor: np.ndarray) -> np.ndarray:
        """One step's row of that."""
        return sweep.cases_in(predictor[step], self.people[step], self.starts, self.link)

    def cases_of(self, predictor: np.ndarray, step: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Of some whole units, each in its step."""
        return sweep.cases_between(predictor.ravel(), self.people.ravel(), *self._runs(step, unit), self.link)

    def shifts(self, predictor: np.ndarray, step: np.ndarray, unit: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """What to add to η in each of those for it to have the target cases."""
        return sweep.shifts_between(predictor.ravel(), self.people.ravel(), *self._runs(step, unit), targets, self.link)

    def _runs(self, step: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where their pieces start and end, among those of all steps."""
        first = step * len(self.pieces)
        return first + self.starts[unit], first + self.ends[unit]


def _as_float32(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float32)


_MATRIX = reads("float32", 2)


@kernel(
    reads("float32"), reads("float32", 3), reads("float32"), _MATRIX, reads("int32", 2), _MATRIX, writes("float32", 2)
)
def _fill_smooth(lasting: Any, changing: Any, slopes: Any, field: Any, nodes: Any, weights: Any, out: Any) -> None:
    for step in range(len(out)):
        for i in range(len(lasting)):
            value = lasting[i]
            for corner in range(3):
                value += weights[i, corner] * field[step, np.uint32(nodes[i, corner])]
            out[step, i] = value
        for column in range(len(slopes)):
            slope = slopes[column]
            for i in range(len(lasting)):
                out[step, i] += slope * changing[step, column, i]


@kernel(_MATRIX, reads("uint32"), writes("float32", 2))
def _add_by_owner(values: Any, owner: Any, out: Any) -> None:
    for step in range(len(out)):
        for i in range(len(owner)):
            out[step, i] += values[step, owner[i]]
