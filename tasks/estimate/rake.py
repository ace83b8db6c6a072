"""Rake: find the factors that bring each raking unit to its total in every member, and assemble the ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from malariacube.geo.tree import Tree
from malariacube.models.conversion import Link
from malariacube.models.maps import raking
from malariacube.models.maps.curve_error import CurveError
from malariacube.models.maps.ensemble import Ensemble, Raking
from malariacube.models.maps.pieces import DENSITY, POPULATION
from malariacube.models.maps.runs import join_runs, run_edges
from malariacube.models.maps.summary import add_to_units
from malariacube.models.maps.surface import Draws, Surfaces, in_run_order, lasting_covariates
from malariacube.models.prevalence.learning import CurveSpec
from malariacube.models.totals.targets import Totals
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import ensemble_files, read_draws
from malariacube.store.folder import Folder, as_npz
from malariacube.store.region import Region
from malariacube.tasks.estimate.fit import LOCAL_CURVES, open_region
from malariacube.tasks.estimate.predict import surveyed_maps
from malariacube.tasks.job import Notes

_PIECES_AT_ONCE = 4096
_CASES = "cases.npz"


def rake(
    output: Output,
    region: Checkpoint,
    link: Link,
    draws: Mapping[int, Checkpoint],
    totals: Mapping[int, Totals],
    seed: int,
    past_ceiling: bool,
) -> Notes:
    """Solve the factors of a batch of members, under a bounded link."""
    stored = open_region(region.folder)
    fitted = {year: read_draws(batch.folder) for year, batch in draws.items()}
    first = next(iter(fitted.values()))
    all_pieces = stored.pieces()
    steady = _steady_covariates(stored, fitted)
    pieces = all_pieces[all_pieces.ever_at_risk(link.species, totals)]
    pieces = pieces[in_run_order(pieces)]
    surfaces = Surfaces(link, fitted, pieces, seed, lasting_covariates(fitted, steady))
    edges = run_edges(pieces.owner)
    factors = {}
    above = 0
    for year, total in totals.items():
        runs, spans = _by_group(total, stored.tree, pieces.owner, edges)
        people = join_runs(pieces.at_risk(link.species, year), runs)
        targets = np.ascontiguousarray(total.targets(seed, link.species, year, first.members, stored.units["key"]))
        solved = np.tile(raking.UNRAKED, (len(first.members), len(total) + 1, 1))
        for k, member in enumerate(first.members if len(runs) else []):
            intensity = join_runs(surfaces.intensity(year, slice(k, k + 1))[0], runs)
            solved[k, :-1], is_above = raking.solve(
                intensity, people, spans, targets[k], link.cubic, past_ceiling=past_ceiling
            )
            above += int(is_above.sum()) * bool(member)
        factors[str(year)] = solved.transpose(2, 0, 1)
    output.write("factors.npz", as_npz(factors))
    return Notes(counts={"draws_above_ceiling" if past_ceiling else "draws_capped_at_ceiling": above})


def sum_cases(
    output: Output,
    region: Checkpoint,
    link: Link,
    draws: Mapping[int, Sequence[Checkpoint]],
    groups: Mapping[int, np.ndarray],
    seed: int,
    tiles: Sequence[tuple[int, int]],
) -> None:
    """Under the log link: each year's groups × members of unraked cases in these shards, and which groups they are."""
    stored = open_region(region.folder)
    fitted = _all_members(draws)
    lasting = lasting_covariates(fitted, _steady_covariates(stored, fitted))
    members = len(next(iter(fitted.values())).members)
    cases = {year: np.zeros((group.max() + 2, members)) for year, group in groups.items()}
    is_ever_raked = np.any([group >= 0 for group in groups.values()], axis=0)
    for tile in tiles:
        in_tile = stored.pieces(tile)
        at_risk = in_tile.ever_at_risk(link.species, groups)
        at_risk = at_risk[is_ever_raked[in_tile.owner[at_risk]]]
        at_risk = at_risk[in_run_order(in_tile[at_risk])]
        for start in range(0, len(at_risk), _PIECES_AT_ONCE):
            pieces = in_tile[at_risk[start : start + _PIECES_AT_ONCE]]
            surfaces = Surfaces(link, fitted, pieces, seed, lasting)
            for year, group in groups.items():
                of_pieces = group[pieces.owner].astype(np.int64)
                if (of_pieces >= 0).any():
                    add_to_units(surfaces.intensity(year), of_pieces, pieces.at_risk(link.species, year), cases[year])
    arrays: dict[str, np.ndarray] = {}
    for year, sums in cases.items():
        present = np.flatnonzero(sums[:-1].any(axis=1))  # the last row took the land that is not raked
        arrays |= {f"groups {year}": present, str(year): sums[present] * link.ceiling}
    output.write(_CASES, as_npz(arrays))


def _all_members(draws: Mapping[int, Sequence[Checkpoint]]) -> dict[int, Draws]:
    return _joined_draws(tuple((year, tuple(batch.folder for batch in batches)) for year, batches in draws.items()))


@lru_cache(maxsize=1)
def _joined_draws(batches: tuple[tuple[int, tuple[Folder, ...]], ...]) -> dict[int, Draws]:
    """They are kept, as a worker's next job is most often of the same plan."""
    return {year: Draws.joined([read_draws(folder) for folder in folders]) for year, folders in batches}


def _multipliers(parts: Sequence[Mapping[str, np.ndarray]], year: int, targets: np.ndarray) -> np.ndarray:
    """A year's factors from what `sum_cases` found, and members × groups of targets."""
    cases = np.zeros(targets.shape)
    for part in parts:
        cases[:, part[f"groups {year}"]] += part[str(year)].T
    factors = np.tile(raking.UNRAKED[:, None, None], (len(targets), targets.shape[1] + 1))
    factors[raking.DOWN, :, :-1] = np.divide(targets, cases, out=np.ones_like(cases), where=cases > 0)
    return factors


def _steady_covariates(region: Region, fitted: Mapping[int, Draws]) -> list[str]:
    names = next(iter(fitted.values())).features.names.tolist()
    return [name for name in names if region.is_steady(POPULATION if name == DENSITY else name, list(fitted))]


def _by_group(total: Totals, tree: Tree, owner: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spans of the owners that are raked and not masked, by group, and each group's span once they are joined."""
    owners = owner[edges[:-1]]
    group = np.where(total.masked[owners], -1, total.groups(tree)[owners])
    order = np.argsort(group, kind="stable")[np.count_nonzero(group < 0) :]
    joined_edges = np.concatenate([[0], np.cumsum(np.diff(edges)[order])])
    spans = joined_edges[np.searchsorted(group[order], np.arange(len(total))[:, None] + [0, 1])]
    return np.column_stack([edges[order], edges[order + 1]]), spans


def assemble(
    output: Output,
    region: Checkpoint,
    link: Link,
    draws: Mapping[int, Sequence[Checkpoint]],
    factors: Sequence[Checkpoint],
    totals: Mapping[int, Totals],
    seed: int,
    relapse: tuple[np.ndarray, float],
    curve: CurveError | None,
    curve_spec: CurveSpec | None,
) -> None:
    """Join the batches into the ensemble that is rendered and published, and move its prevalence to the surveys."""
    stored = open_region(region.folder)
    tree = stored.tree
    fitted = _all_members(draws)
    members = next(iter(fitted.values())).members
    parts = [part.folder.read_npz("factors.npz" if link.bounded else _CASES) for part in factors]
    rakings = {}
    for year, total in totals.items():
        if link.bounded:
            joined = np.concatenate([batch[str(year)] for batch in parts], axis=1)
        else:
            joined = _multipliers(parts, year, total.targets(seed, link.species, year, members, stored.units["key"]))
        group = total.groups(tree) % np.int32(len(total) + 1)
        rakings[year] = Raking(group, total.masked, np.ascontiguousarray(joined))
    ensemble = Ensemble(link, seed, fitted, rakings, *relapse, steady=_steady_covariates(stored, fitted), curve=curve)
    if curve_spec:
        curves = curve_spec.before_surveys
        folders = [batch.folder for batch in draws[min(draws)]]
        if folders[0].exists(LOCAL_CURVES):
            curves = replace(curves, unit_shifts=np.concatenate([folder.read_npy(LOCAL_CURVES) for folder in folders]))
        surveys = curve_spec.surveys
        in_surveyed_countries = np.isin(curves.country, curves.country[surveys.unit])
        maps = surveyed_maps(replace(ensemble, prevalence_curves=curves), stored, surveys, in_surveyed_countries)
        ensemble = replace(ensemble, prevalence_curves=curve_spec.learn(maps, curves))
    for name, content in ensemble_files(ensemble):
        output.write(name, content)
