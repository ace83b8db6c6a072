"""The class estimate's jobs and measure."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from malariacube.features.ages import AgeSplit
from malariacube.features.classes.model import class_shares, of_own_class, people_per_km2
from malariacube.geo.grid import Grid
from malariacube.geo.regrid import Raster, regrid_values
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import POPULATION, Pieces
from malariacube.models.maps.runs import run_edges
from malariacube.readers.rasters.layers import Source
from malariacube.readers.rasters.raster import open_raster
from malariacube.schemas.classes import CLASS_LAYER, CLASSES, URBAN_LAYER
from malariacube.schemas.errors import Findings, InputError, Problem
from malariacube.store.arrays import BLOCK, layer_files
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz
from malariacube.tasks.estimate.fit import open_region
from malariacube.tasks.job import Notes
from malariacube.tasks.render.measures import Quantity, RatesOnly, Values
from malariacube.tasks.render.member_sums import SUMS, rebuilt

CODES = range(len(CLASSES) + 1)
_AVERAGED_REPLICATES = 20  # they are rebuilt before the maps are rendered, so all would cost as much as that again


def ingest_classes(output: Output, source: Source, grid: Grid, blocks: Sequence[tuple[int, int]]) -> Notes:
    """A pixel takes the class that covers most of it, as a mean of class codes would be another class."""
    findings = Findings()
    with open_raster(source.file, findings, name=source.name) as raster:
        values = ((index, _commonest(raster, grid.tile(index, BLOCK), source.name)) for index in blocks)
        for name, content in layer_files(grid, values):
            output.write(name, content)
    return Notes(warnings=findings.warnings)


def _commonest(raster: Raster, grid: Grid, name: str) -> np.ndarray:
    def indicator(code: int) -> Raster:
        def read(rows: slice, columns: slice) -> np.ndarray:
            values = raster.read(rows, columns)
            if len(odd := values[np.isfinite(values) & ~np.isin(values, CODES)]):
                remedy = "Use 0 for no risk, and 1 to 4 for hypo-, meso-, hyper- and holo-endemic"
                raise InputError(Problem(name, f"holds {odd[0]:g}, which is no class", remedy))
            return np.where(np.isnan(values), values, values == code)

        return replace(raster, read=read)

    shares = np.array([regrid_values(indicator(code), grid) for code in CODES])
    return np.where(np.isnan(shares[0]), np.nan, shares.argmax(axis=0)).astype(np.float32)


@dataclass(frozen=True)
class Classifier:
    """Says which class and residence a piece has."""

    breaks: tuple[float, ...] | None
    """Of prevalence. Without them, classes come from the raster."""
    urban_density: float | None
    """Without it, residence comes from the raster."""
    step: float
    averaged: bool = False
    """Whether the estimate is the mean of the first replicates, and not that of the smoother central map."""

    @property
    def estimating(self) -> slice:
        """The members whose mean is the estimate."""
        return slice(1, 1 + _AVERAGED_REPLICATES) if self.averaged else slice(0, 1)

    def shares(self, pieces: Pieces, year: int, prevalence: np.ndarray | None = None) -> np.ndarray:
        """Classes × pieces: how far each piece counts as of each class."""
        if self.breaks is None or prevalence is None:
            return pieces.layer(CLASS_LAYER, year).astype(np.int8) == np.array(CODES)[:, None]
        return class_shares(prevalence[self.estimating], self.breaks)

    def values(self, rates: Rates, by_class: np.ndarray) -> np.ndarray:
        """Members × pieces, from float32 classes × pieces."""
        if self.breaks is None:
            classes = rates.pieces.layer(CLASS_LAYER, rates.year).astype(np.int8)
            return np.tile(by_class[classes, np.arange(len(classes))], (len(rates.incidence), 1))
        values = of_own_class(rates.prevalence, self.breaks, by_class)
        if self.averaged:
            values[0] = (self.shares(rates.pieces, rates.year, rates.prevalence) * by_class).sum(axis=0)
        return values

    def urban_share(self, pieces: Pieces, year: int) -> np.ndarray:
        if self.urban_density is None:
            share = pieces.layer(URBAN_LAYER, year)
            if ((share < -1e-4) | (share > 1 + 1e-4)).any():
                raise InputError(
                    Problem("`classes.urban`", "has values outside 0 to 1", "Use 1 for urban, 0 for rural")
                )
            return np.clip(share, 0, 1)
        density = people_per_km2(pieces.layer(POPULATION, year), pieces.row, self.step)
        return (density >= self.urban_density).astype(np.float32)


def tally_classes(
    output: Output,
    region: Checkpoint,
    ensemble: Checkpoint | None,
    classifier: Classifier,
    species: Sequence[str],
    years: Sequence[int],
    tile: tuple[int, int],
) -> None:
    """For each species, those within its limits in one shard, as years × `units`' land × classes × (rural, urban)."""
    pieces = open_region(region.folder).pieces(tile)
    units = np.unique(pieces.owner)
    people = {one: np.zeros((len(years), len(units), len(CODES), 2)) for one in species}

    def add(one: str, part: Pieces, year: int, shares: np.ndarray) -> None:
        urban = classifier.urban_share(part, year)
        counts = shares[:, None] * (part.at_risk(one, year) * np.array([1 - urban, urban], float))
        starts = run_edges(part.owner)[:-1]
        of_runs = np.add.reduceat(counts, starts, axis=2).transpose(2, 0, 1)
        np.add.at(people[one][year - years[0]], np.searchsorted(units, part.owner[starts]), of_runs)

    if classifier.breaks is None:
        for one, year in itertools.product(species, years):
            add(one, pieces, year, classifier.shares(pieces, year))
    for rates in rebuilt(ensemble, pieces, years, classifier.estimating.stop) if ensemble else ():
        add("pf", rates.pieces, rates.year, classifier.shares(rates.pieces, rates.year, rates.prevalence))
    output.write(SUMS, as_npz(people | {"units": units}))


@dataclass(frozen=True)
class ClassIncidence(RatesOnly):
    classifier: Classifier
    rates: np.ndarray
    """From `base_rates`."""
    ages: Mapping[str, AgeSplit]
    multipliers: Mapping[str, Mapping[str, np.ndarray]]
    """By species and region, years × units: for the species' share, control and the trend."""

    def quantities(self, species: str) -> Sequence[Quantity]:
        return [Quantity.of("class_incidence")] if species in self.multipliers else []

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        if rates.species not in self.multipliers:
            return {}
        pieces = rates.pieces
        year = rates.year
        ages = self.ages[region]
        rural, urban = np.einsum("cra,ap->rcp", self.rates, ages.shares_on(pieces.owner, year))
        by_class = rural + (urban - rural) * self.classifier.urban_share(pieces, year)
        by_class *= self.multipliers[rates.species][region][year - ages.first_year, pieces.owner] * (rates.at_risk > 0)
        return {"class_incidence": self.classifier.values(rates, np.ascontiguousarray(by_class, np.float32))}
