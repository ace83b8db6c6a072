"""Aggregate: estimates for a user's own areas, from every replicate rebuilt."""

import os
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from malariacube.geo.overlay import Overlay
from malariacube.geo.tree import Tree
from malariacube.models.maps.pieces import POPULATION, Pieces
from malariacube.models.maps.summary import summarise
from malariacube.readers.areas import read_areas
from malariacube.report.subset import chosen
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.store.model import StoredRegion, exact_outlines, stored_regions
from malariacube.store.release import Release, open_release
from malariacube.tasks.consolidate import metrics
from malariacube.tasks.measures import Measure, quantities_of
from malariacube.tasks.stored_measures import read_measures

_BATCH = 2048  # pieces whose members are in memory at once
_AT_RISK, _UNRAKED = "at risk", "unraked cases"
_MOSTLY = 0.99


def aggregate(
    store: str | os.PathLike[str] | Release,
    polygons: str | os.PathLike[str] | gpd.GeoDataFrame,
    *,
    id: str | None = None,
    name: str | None = None,
    layer: str | None = None,
    crs: str | None = None,
    species: Sequence[str] = (),
    years: Sequence[int] = (),
    release: str | None = None,
) -> pd.DataFrame:
    """Estimates with 95% intervals for any polygons, which may overlap.

    `polygons` is a file of boundaries or a GeoDataFrame, whose columns `id` and `name` label the areas. The
    result is long, like the unit table: `unit_id, year, species, metric, value, lower, upper, name, flag`,
    and `covered`, the share of the area that lies in the release's units. `attrs["warnings"]` lists warnings.
    """
    opened = store if isinstance(store, Release) else open_release(store, release)
    species = chosen("species", species, opened.manifest.settings["species"])
    years = chosen("year", years, opened.cube["year"].to_numpy().tolist())
    findings = Findings()
    areas = read_areas(polygons, findings, id=id, name=name, layer=layer, crs=crs)
    measures, outlines = read_measures(opened), exact_outlines(opened)

    sums = {one: _Sums(measures, one, years, len(areas), opened.manifest.settings["replicates"]) for one in species}
    covered = np.zeros(len(areas))
    for stored in stored_regions(opened):
        region = stored.region
        own = outlines[stored.first_unit : stored.first_unit + len(region.tree)]
        overlay = Overlay(areas.geometry.to_numpy(), own, region.units["level"], region.tree, region.grid)
        covered += overlay.covered
        unraked = {one: _unraked(opened, stored, one, years) for one in species}
        for pieces, weights in _touched(stored, overlay):
            for one, total in sums.items():
                total.add(stored, pieces, weights, unraked[one])
    _review(areas, covered, opened, findings)

    rows = pd.concat(frame for total in sums.values() for frame in total.rows(np.minimum(covered, 1)))
    rows = rows.sort_index(kind="stable")
    table = rows.assign(unit_id=areas["unit_id"], name=areas["name"]).reset_index(drop=True)
    table = table[["unit_id", "year", "species", "metric", "value", "lower", "upper", "name", "flag", "covered"]]
    table.attrs["warnings"] = findings.warnings
    return table


def _unraked(release: Release, stored: StoredRegion, species: str, years: Sequence[int]) -> np.ndarray:
    """Years × the region's units: whether the unit's own land is under no total."""
    keys, tree, totals = ["level", "unit_id"], stored.region.tree, release.table("totals")
    units = pd.MultiIndex.from_frame(release.boundaries[keys][stored.first_unit : stored.first_unit + len(tree)])
    yearly = (totals[(totals["species"] == species) & (totals["year"] == year)] for year in years)
    return ~np.array([tree.within(units.isin(pd.MultiIndex.from_frame(own[keys]))) for own in yearly])


def _touched(stored: StoredRegion, overlay: Overlay) -> Iterator[tuple[Pieces, sparse.csc_array]]:
    """Shard by shard, the pieces that any polygon has a share of."""
    for tile in stored.region.tiles if overlay.covered.any() else []:
        pieces = stored.region.pieces(tile)
        weights = overlay.weights(pieces.owner, pieces.row, pieces.column)
        if len(kept := np.flatnonzero(weights.sum(axis=0))):
            yield pieces[kept], weights[:, kept]


def _review(areas: gpd.GeoDataFrame, covered: np.ndarray, release: Release, findings: Findings) -> None:
    if not covered.any():
        ours, theirs = (", ".join(f"{x:.2f}" for x in frame.total_bounds) for frame in (release.boundaries, areas))
        cause = f"none touches the release's units; they span {theirs} (west, south, east, north), and it {ours}"
        raise InputError(Problem("The polygons", cause, "Check their CRS, and that this is the right store"))
    if (outside := covered == 0).any():
        findings.warn(f"Areas {some(areas['unit_id'][outside])} lie outside the release's units, and have no values.")
    if (partly := ~outside & (covered < _MOSTLY)).any():
        findings.warn(
            f"Areas {some(areas['unit_id'][partly])} lie partly at sea or outside the release's units. "
            "Their figures are for the part inside, whose share is in the column `covered`."
        )


class _Sums:
    """One species' running sums of rate × people, as years × areas × members, and of people."""

    def __init__(self, measures: Sequence[Measure], species: str, years: list[int], areas: int, draws: int) -> None:
        self.measures, self.species, self.years = measures, species, years
        self.quantities = quantities_of(measures, species)
        self.people: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((len(years), areas, 1)))
        names = [_UNRAKED, *(quantity.name for quantity in self.quantities)]
        self.counts = {name: np.zeros((len(years), areas, draws + 1)) for name in names}

    def add(self, stored: StoredRegion, pieces: Pieces, weights: sparse.csc_array, unraked: np.ndarray) -> None:
        for at, year in enumerate(self.years):
            for name, people in self._people(stored, pieces, year).items():
                self.people[name][at, :, 0] += weights @ people
        if self.species in stored.ensembles:
            at_risk = pieces.ever_at_risk(self.species, self.years)
            for start in range(0, len(at_risk), _BATCH):
                batch = at_risk[start : start + _BATCH]
                self._add_members(stored, pieces[batch], weights[:, batch].tocsr(), unraked)

    def _people(self, stored: StoredRegion, pieces: Pieces, year: int) -> Mapping[str, np.ndarray]:
        return {k: v for measure in self.measures for k, v in measure.people(stored.region.name, pieces, year).items()}

    def _add_members(
        self, stored: StoredRegion, pieces: Pieces, weights: sparse.csr_array, unraked: np.ndarray
    ) -> None:
        ensemble, areas = stored.ensembles[self.species], np.flatnonzero(np.diff(weights.indptr))
        weights = weights[areas]
        for at, rates in enumerate(ensemble.rebuild(pieces, self.years)):
            people = self._people(stored, pieces, rates.year)
            values: dict[str, np.ndarray] = {}
            for measure in self.measures:
                values |= measure.derive(stored.region.name, rates, values)
            for quantity in self.quantities:
                self.counts[quantity.name][at, areas] += (weights * people[quantity.people]) @ values[quantity.name].T
            self.people[_AT_RISK][at, areas, 0] += weights @ rates.at_risk
            if (loose := unraked[at, pieces.owner]).any():
                self.counts[_UNRAKED][at, areas] += (weights * (people[POPULATION] * loose)) @ rates.incidence.T

    def rows(self, covered: np.ndarray) -> Iterator[pd.DataFrame]:
        """The metrics of the unit table, indexed by area."""
        flat = Tree(np.full(len(covered), -1))
        for at, year in enumerate(self.years):
            at_risk = self.people[_AT_RISK][at]
            sums = {name: values[at] for name, values in (self.people | self.counts).items() if name != _AT_RISK}
            unraked = sums.pop(_UNRAKED) / np.maximum(sums["incidence"], 1e-300)
            flag = np.select([covered == 0, unraked.any(axis=1)], ["outside", "unraked"], "")
            for metric, members, shown in metrics(flat, sums, self.quantities, at_risk, unraked):
                if shown.any():
                    summary = summarise(members if members.shape[1] > 1 else np.tile(members, 3))
                    frame = pd.DataFrame({"value": summary.value, "lower": summary.lower, "upper": summary.upper})
                    frame[covered == 0] = np.nan
                    yield frame.assign(year=year, species=self.species, metric=metric, flag=flag, covered=covered)
