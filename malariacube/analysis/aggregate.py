"""Aggregate: estimates for a user's own areas, from every replicate rebuilt."""

from collections.abc import Iterator, Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from malariacube.analysis.change import checked_pair, compared_sums
from malariacube.analysis.rebuild import UNRAKED, AreaSums
from malariacube.geo.overlay import Overlay
from malariacube.geo.tree import Tree
from malariacube.models.change import STATISTICS
from malariacube.models.maps.pieces import Pieces
from malariacube.models.maps.summary import summarise
from malariacube.report.subset import chosen
from malariacube.schemas.errors import Findings, InputError, Problem, some
from malariacube.schemas.tables import ALL_SPECIES
from malariacube.store.model import StoredRegion, model_units, stored_regions
from malariacube.store.release import Release
from malariacube.tasks.publish.consolidate import metrics
from malariacube.tasks.publish.figures import AT_RISK, Figures
from malariacube.tasks.render.measures import Measure, quantities_of

_MOSTLY = 0.99


def estimates_in_areas(
    release: Release,
    measures: Sequence[Measure],
    areas: gpd.GeoDataFrame,
    species: Sequence[str],
    years: Sequence[int],
    change: tuple[int, int] | None,
    findings: Findings,
) -> pd.DataFrame:
    settings = release.manifest.settings
    species = chosen("species", species, [*settings["species"], *([ALL_SPECIES] if change else [])])
    if change and years:
        raise InputError(Problem("`years` and `change`", "both choose the years", "Give only one of them"))
    years = (
        checked_pair(release, *change) if change else chosen("year", years, release.cube["year"].to_numpy().tolist())
    )
    if change:
        sums = compared_sums(release, measures, years, len(areas))
    else:
        replicates = settings["replicates"]
        sums = {
            one: AreaSums(measures, quantities_of(measures, one), one, years, len(areas), replicates) for one in species
        }
    covered = np.minimum(_add_up(release, areas, sums), 1)
    _review(areas, covered, release, findings)

    if change:
        figures = Figures.of({one: area_sums.sums for one, area_sums in sums.items()}, measures, years)
        rows = figures.changes([(years[0], years[1])])
        rows = rows[rows["species"].isin(species)].join(pd.Series(covered, name="covered"))
        rows.loc[rows["covered"] == 0, list(STATISTICS)] = np.nan
        columns = ["species", "metric", "from_year", "to_year", *STATISTICS, "name", "covered"]
    else:
        rows = pd.concat(frame for area_sums in sums.values() for frame in _estimates(area_sums, covered))
        columns = ["year", "species", "metric", "value", "lower", "upper", "name", "flag", "covered"]
    rows = rows.sort_index(kind="stable").assign(unit_id=areas["unit_id"], name=areas["name"])
    table = rows.reset_index(drop=True)[["unit_id", *columns]]
    table.attrs["warnings"] = findings.warnings
    return table


def _add_up(release: Release, areas: gpd.GeoDataFrame, sums: Mapping[str, AreaSums]) -> np.ndarray:
    """Fill each species' sums, and return the share of each area that lies in the release's units."""
    outlines = model_units(release).geometry.to_numpy()
    covered = np.zeros(len(areas))
    for stored in stored_regions(release):
        region = stored.region
        unit_outlines = outlines[stored.first_unit : stored.first_unit + len(region.tree)]
        overlay = Overlay(areas.geometry.to_numpy(), unit_outlines, region.units["level"], region.tree, region.grid)
        covered += overlay.covered
        unraked = {species: _unraked(release, stored, species, sums[species].years) for species in sums}
        for pieces, weights in _touched(stored, overlay):
            for species, area_sums in sums.items():
                area_sums.add(stored, pieces, weights, unraked[species])
    return covered


def _unraked(release: Release, stored: StoredRegion, species: str, years: Sequence[int]) -> np.ndarray:
    """Years × the region's units: whether the unit's own land is under no total."""
    keys = ["level", "unit_id"]
    tree = stored.region.tree
    totals = release.table("totals")
    units = pd.MultiIndex.from_frame(model_units(release)[keys][stored.first_unit : stored.first_unit + len(tree)])
    yearly = (totals[(totals["species"] == species) & (totals["year"] == year)] for year in years)
    return ~np.array([tree.within(units.isin(pd.MultiIndex.from_frame(rows[keys]))) for rows in yearly])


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


def _estimates(area_sums: AreaSums, covered: np.ndarray) -> Iterator[pd.DataFrame]:
    """The metrics of the unit table, indexed by area."""
    flat = Tree(np.full(len(covered), -1))
    for position, year in enumerate(area_sums.years):
        at_risk = area_sums.sums[AT_RISK][position]
        sums = {name: values[position] for name, values in area_sums.sums.items() if name != AT_RISK}
        unraked = sums.pop(UNRAKED) / np.maximum(sums["incidence"], 1e-300)
        flag = np.select([covered == 0, unraked.any(axis=1)], ["outside", "unraked"], "")
        for metric, members, shown in metrics(flat, sums, area_sums.quantities, at_risk, unraked):
            if shown.any():
                summary = summarise(members if members.shape[1] > 1 else np.tile(members, 3))
                frame = pd.DataFrame({"value": summary.value, "lower": summary.lower, "upper": summary.upper})
                frame[covered == 0] = np.nan
                labels = {"year": year, "species": area_sums.species, "metric": metric}
                yield frame.assign(**labels, flag=flag, covered=covered)
