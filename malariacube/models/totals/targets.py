"""What one year's maps must add up to, in the central map and in each replicate."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv

from malariacube.geo.tree import Tree
from malariacube.models import random
from malariacube.models.maps.counts import Counts
from malariacube.models.totals.errors import Errors
from malariacube.models.totals.nesting import POOL, REST, UNIT, Nesting


@dataclass(frozen=True)
class Inner:
    """How the coarsest totals are divided by the counts inside them."""

    nesting: Nesting
    counts: Counts
    """Of the parts that are units, other than the coarsest, in the order of the parts."""
    errors: Errors


@dataclass(frozen=True)
class Totals:
    """The land is shared among *groups*, each of which is raked to a target of its own."""

    counts: Counts
    """The coarsest totals. They do not overlap, and the groups in each add up to it in every member."""
    masked: np.ndarray
    """Whether each unit is masked as free of malaria."""
    errors: Errors
    """Of `counts`."""
    inner: Inner | None = None

    def __len__(self) -> int:
        """How many groups there are."""
        return len(self.inner.nesting.finest) if self.inner else len(self.counts)

    def groups(self, tree: Tree) -> np.ndarray:
        """The group of each unit's own land, or -1 where it is under no total."""
        if not self.inner:
            return tree.group(self.counts.unit)
        land = self.inner.nesting.land
        return np.where(land >= 0, np.searchsorted(self.inner.nesting.finest, land), -1).astype(np.int32)

    def coarsest(self, seed: int, species: str, year: int, members: np.ndarray, unit_keys: np.ndarray) -> np.ndarray:
        """Members × rows of `counts`."""
        chance = random.uniform(random.key(seed, "total", species, year), members, unit_keys[self.counts.unit])
        return self.errors.draw(self.counts, chance, seed, year, members)

    def targets(self, seed: int, species: str, year: int, members: np.ndarray, unit_keys: np.ndarray) -> np.ndarray:
        """Members × groups of cases."""
        coarsest = self.coarsest(seed, species, year, members, unit_keys)
        if not self.inner:
            return coarsest
        nesting = self.inner.nesting
        sizes = _sizes(self.inner, seed, species, year, members, unit_keys)
        sizes[:, : len(self.counts)] = coarsest
        return nesting.shared_out(sizes)[:, nesting.finest]


def _sizes(inner: Inner, seed: int, species: str, year: int, members: np.ndarray, unit_keys: np.ndarray) -> np.ndarray:
    """Members × parts. Independent Poisson errors, scaled to their total's draw, divide it as a multinomial would."""
    nesting = inner.nesting
    counts = inner.counts
    sizes = np.zeros((len(members), len(nesting.unit)))
    for kind in (POOL, REST):
        parts = nesting.kind == kind
        chance = random.uniform(random.key(seed, "part", kind, species, year), members, unit_keys[nesting.unit[parts]])
        sizes[:, parts] = gammaincinv(nesting.size[parts] + 0.5, chance)
    units = np.flatnonzero((nesting.kind == UNIT) & (nesting.above >= 0))
    rests = nesting.kind == REST
    chance = random.uniform(random.key(seed, "total", species, year), members, unit_keys[counts.unit])
    sizes[:, units] = inner.errors.draw(counts, chance, seed, year, members)
    # What a unit's stated error adds to it, silent land loses.
    gains = np.zeros_like(sizes)
    gains[:, units] = inner.errors.levels(counts, chance, seed, year, members) - counts.cases
    sizes[:, rests] = (sizes[:, rests] - nesting.sums(gains, units)[:, nesting.above[rests]]).clip(0)
    return np.where(members[:, None] == 0, nesting.size, sizes)
