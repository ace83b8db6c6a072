"""Pieces of pixels, with all that a model reads from them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

POPULATION = "population"
DENSITY = "population_density"


def covariate_layer(name: str) -> str:
    return f"covariates.{name}"


def limits_layer(species: str) -> str:
    return f"limits.{species}"


def systematic_sample(chance: np.ndarray) -> np.ndarray:
    """The positions of evenly spread items, each of which had its `chance` of being chosen. Nothing is random."""
    return np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))


@dataclass(frozen=True)
class _Subset:
    """Some pieces' values of each layer. A subset of a subset reads straight from the source."""

    source: Callable[[str, int], np.ndarray]
    chosen: np.ndarray

    @classmethod
    def of(cls, source: Callable[[str, int], np.ndarray], chosen: np.ndarray) -> "_Subset":
        return cls(source.source, source.chosen[chosen]) if isinstance(source, cls) else cls(source, chosen)

    def __call__(self, name: str, year: int) -> np.ndarray:
        return self.source(name, year)[self.chosen]


@dataclass(frozen=True)
class Pieces:
    """Some pieces of one region. `layer(name, year)` gives a raster's float32 value on each."""

    row: np.ndarray
    column: np.ndarray
    owner: np.ndarray
    """The unit whose own land the piece is."""
    share: np.ndarray
    """The piece's share of its pixel's people."""
    nodes: np.ndarray
    weights: np.ndarray
    """The three mesh nodes around the pixel's centre, and their weights."""
    layer: Callable[[str, int], np.ndarray]

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Pieces":
        positions = np.arange(*chosen.indices(len(self))) if isinstance(chosen, slice) else chosen
        positions = np.flatnonzero(positions) if positions.dtype == bool else positions
        arrays = (self.row, self.column, self.owner, self.share, self.nodes, self.weights)
        row, column, owner, share, nodes, weights = (array[chosen] for array in arrays)
        return Pieces(row, column, owner, share, nodes, weights, _Subset.of(self.layer, positions))

    def people(self, year: int) -> np.ndarray:
        return self.layer(POPULATION, year) * self.share

    def at_risk(self, species: str, year: int) -> np.ndarray:
        """People within the species' limits of transmission."""
        return self.people(year) * self.layer(limits_layer(species), year)

    def ever_at_risk(self, species: str, years: Iterable[int]) -> np.ndarray:
        """The positions of the pieces where anyone is at risk in any of the years."""
        return np.flatnonzero(sum(self.at_risk(species, year) for year in years))

    def at_risk_by_owner(self, species: str, years: Iterable[int]) -> np.ndarray:
        """The same, sorted by owner."""
        chosen = self.ever_at_risk(species, years)
        return chosen[np.argsort(self.owner[chosen], kind="stable")]

    def covariate(self, name: str, year: int) -> np.ndarray:
        return np.log1p(self.layer(POPULATION, year)) if name == DENSITY else self.layer(name, year)
