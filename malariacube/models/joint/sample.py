"""A weighted sample of a region's pieces, on which every year's cases can be summed cheaply.

The fit needs each unit's expected cases to a few per cent only, as the unit's lasting effect takes up the rest. So a
region with many pieces and years is fitted on a sample. The maps themselves always use every piece.

The sample has about 400,000 piece-years, and no fewer than 20,000 pieces or 24 in a unit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from malariacube.models.disaggregation import fine_scale
from malariacube.models.maps.features import Features
from malariacube.models.maps.pieces import Pieces, systematic_sample

_PIECE_YEARS = 400_000
_FEWEST_PIECES = 20_000
_FEWEST_IN_A_UNIT = 24


@dataclass(frozen=True)
class LandSample:
    """All that the model reads from the layers of every year. A fit stores it, so later jobs need not read them."""

    own_people: np.ndarray
    """Steps × units of people at risk on each unit's own land."""
    squared_weights: np.ndarray
    """As `fine_scale.squared_weights` gives them in the typical year."""
    chosen: np.ndarray
    """The positions of the sampled pieces."""
    people: np.ndarray
    """Steps × sampled pieces, scaled so that every unit has its true people in every year."""
    centre: np.ndarray
    scale: np.ndarray
    """Of each covariate, as in `Features`."""
    changes: np.ndarray
    """Whether each column of the regression differs between steps."""
    lasting: np.ndarray
    """Sampled pieces × columns, with 0 in those that do."""
    changing: np.ndarray
    """Steps × those columns × sampled pieces."""

    @classmethod
    def of(
        cls,
        whole: Pieces,
        units: int,
        species: str,
        years: Sequence[int],
        covariates: Sequence[str],
        bends: Sequence[float],
    ) -> "LandSample":
        """`whole` are sorted by owner."""
        owner = whole.owner.astype(np.intp)
        own_people = np.array([np.bincount(owner, whole.at_risk(species, year), units) for year in years])
        step = typical_step(own_people)
        typical_people = whole.at_risk(species, years[step])
        budget = max(_PIECE_YEARS // len(years), _FEWEST_PIECES)
        chosen, stands_for = _choose(owner, typical_people, own_people[step], budget)
        pieces = whole[chosen]
        people = [
            _scaled(pieces.owner, pieces.at_risk(species, year), stands_for, true)
            for year, true in zip(years, own_people, strict=True)
        ]
        features = Features.over_years(replace(pieces, share=pieces.share * stands_for), covariates, years, bends)
        return cls(
            own_people,
            fine_scale.squared_weights(whole, typical_people, units),
            chosen,
            np.array(people, np.float32),
            features.centre,
            features.scale,
            *_design(features, pieces, years),
        )


def typical_step(own_people: np.ndarray) -> int:
    """The last of the years in which most units have people at risk."""
    return len(own_people) - 1 - int(np.argmax((own_people > 0).sum(axis=1)[::-1]))


def _choose(
    owner: np.ndarray, people: np.ndarray, own_people: np.ndarray, budget: int
) -> tuple[np.ndarray, np.ndarray]:
    """The chosen pieces, and how many each stands for. Half of a unit's are spread by people and half by area."""
    sizes = np.bincount(owner, minlength=len(own_people))
    quota = _quota(sizes, budget)
    by_people = people / np.maximum(own_people, 1e-30)[owner]
    chance = np.where(sizes[owner] <= quota, 1, np.minimum(quota * (by_people + 1 / sizes[owner]) / 2, 1))
    chosen = systematic_sample(chance)
    return chosen, 1 / chance[chosen]


def _quota(sizes: np.ndarray, budget: int) -> int:
    """The most pieces that a unit may keep for all to keep about `budget`."""
    ordered = np.sort(sizes)
    pieces_kept = np.cumsum(ordered) + ordered * np.arange(len(ordered))[::-1]
    if pieces_kept[-1] <= budget:
        return int(ordered[-1])
    whole = int(np.searchsorted(pieces_kept, budget))
    return max(int((budget - ordered[:whole].sum()) // (len(ordered) - whole)), _FEWEST_IN_A_UNIT)


def _scaled(owner: np.ndarray, at_risk: np.ndarray, stands_for: np.ndarray, true: np.ndarray) -> np.ndarray:
    """People on the sampled pieces that sum to each unit's `true` ones."""
    people = at_risk * stands_for
    people = np.where(np.bincount(owner, people, len(true))[owner] > 0, people, stands_for)
    return people * (true / np.maximum(np.bincount(owner, people, len(true)), 1e-30))[owner]


def _design(features: Features, pieces: Pieces, years: Sequence[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sample's `changes`, `lasting` and `changing`."""
    first = features.matrix(pieces, years[0])
    changed = []
    for year in years:
        matrix = features.matrix(pieces, year)
        changed.append((differs := (matrix != first).any(axis=1), matrix[differs]))
    changes = np.any([differs for differs, _ in changed], axis=0)
    changing = np.tile(first[changes], (len(years), 1, 1))
    for of_step, (differs, columns) in zip(changing, changed, strict=True):
        of_step[differs[changes]] = columns
    return changes, np.ascontiguousarray(first.T * ~changes), changing
