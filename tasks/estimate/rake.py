"""Rake: solve each raking unit's factors for a batch of members, then join the batches."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from malariacube.geo.tree import Tree
from malariacube.models.conversion import Link
from malariacube.models.maps import raking
from malariacube.models.maps.curve_error import CurveError
from malariacube.models.maps.ensemble import Ensemble, Raking
from malariacube.models.maps.pieces import DENSITY, POPULATION, Pieces
from malariacube.models.maps.runs import join_runs, run_edges
from malariacube.models.maps.surface import Draws, Surfaces, in_run_order, lasting_covariates
from malariacube.models.prevalence.learning import CurveSpec
from malariacube.models.prevalence.surveyed import SurveyedMaps
from malariacube.models.totals.targets import Totals
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.ensemble import ensemble_files, read_draws
from malariacube.store.folder import as_npz
from malariacube.tasks.estimate.fit import LOCAL_CURVES, open_region
from malariacube.tasks.job import Notes

_STEADY = "steady_covariates"


def rake(
    output: Output,
    region: Checkpoint,
    link: Link,
    draws: Mapping[int, Checkpoint],
    totals: Mapping[int, Totals],
    seed: int,
    past_ceiling: bool,
) -> Notes:
    stored = open_region(region.folder)
    fitted = {year: read_draws(batch.folder) for year, batch in draws.items()}
    first = next(iter(fitted.values()))
    all_pieces = stored.pieces()
    steady = _steady_covariates(all_pieces, first.features.names.tolist(), list(fitted))
    pieces = all_pieces[all_pieces.ever_at_risk(link.species, totals)]
    pieces = pieces[in_run_order(pieces)]
    surfaces = Surfaces(link, fitted, pieces, seed, lasting_covariates(fitted, steady))
    edges = run_edges(pieces.owner)
    factors = {_STEADY: np.array(steady, str)}
    above = 0
    for year, total in totals.items():
        runs, spans = _by_group(total, stored.tree, pieces.owner, edges)
        people = join_runs(pieces.at_risk(link.species, year), runs)
        targets = np.ascontiguousarray(total.targets(seed, link.species, year, first.members, stored.units["key"]))
        solved = np.tile(raking.UNRAKED, (len(first.members), len(total) + 1, 1))
        for k, member in enumerate(first.members if len(runs) else []):
            intensity = join_runs(surfaces.intensity(year, slice(k, k + 1))[0], runs)
            if not link.bounded:
                solved[k, :-1] = raking.multipliers(intensity, people, spans, targets[k], link.cubic)
                continue
            solved[k, :-1], is_above = raking.solve(
                intensity, people, spans, targets[k], link.cubic, past_ceiling=past_ceiling
            )
            above += int(is_above.sum()) * bool(member)
        factors[str(year)] = solved.transpose(2, 0, 1)
    output.write("factors.npz", as_npz(factors))
    return Notes(counts={"draws_above_ceiling" if past_ceiling else "draws_capped_at_ceiling": above})


def _steady_covariates(pieces: Pieces, names: Sequence[str], years: Sequence[int]) -> list[str]:
    def is_steady(layer: str) -> bool:
        first = pieces.layer(layer, years[0])
        others = (pieces.layer(layer, year) for year in years[1:])
        return all(other is first or np.array_equal(other, first) for other in others)

    return [name for name in names if is_steady(POPULATION if name == DENSITY else name)]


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
    batches = [batch.folder.read_npz("factors.npz") for batch in factors]
    rakings = {}
    for year, total in totals.items():
        group = total.groups(tree) % np.int32(len(total) + 1)
        joined = np.concatenate([batch[str(year)] for batch in batches], axis=1)
        rakings[year] = Raking(group, total.masked, np.ascontiguousarray(joined))
    fitted = {year: Draws.joined([read_draws(batch.folder) for batch in parts]) for year, parts in draws.items()}
    ensemble = Ensemble(link, seed, fitted, rakings, *relapse, steady=batches[0][_STEADY].tolist(), curve=curve)
    if curve_spec:
        curves = curve_spec.before_surveys
        folders = [batch.folder for batch in draws[min(draws)]]
        if folders[0].exists(LOCAL_CURVES):
            curves = replace(curves, unit_shifts=np.concatenate([folder.read_npy(LOCAL_CURVES) for folder in folders]))
        maps = SurveyedMaps(replace(ensemble, prevalence_curves=curves), stored.pieces(), tree, stored.grid)
        ensemble = replace(ensemble, prevalence_curves=curve_spec.learn(maps, curves))
    for name, content in ensemble_files(ensemble):
        output.write(name, content)
