"""The jobs of deaths: read the maps at study sites, fit the ensemble, sum the unraked deaths, and store the result."""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd

from malariacube.features.ages import AgeSplit
from malariacube.features.deaths.ensemble_model import DeathTraining
from malariacube.features.deaths.held_out import LEAST_GAIN, gain, held_out_deaths
from malariacube.features.deaths.measure import MORTALITY, mortality_file, open_mortality
from malariacube.features.deaths.mortality import Mortality
from malariacube.features.deaths.published_ensemble import fit_by_likelihood
from malariacube.features.deaths.stacked_ensemble import fit_by_stacking
from malariacube.models.maps.summary import add_to_units
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import as_npz
from malariacube.tasks.estimate.fit import open_region
from malariacube.tasks.render.member_sums import SUMS, rebuilt
from malariacube.tasks.render.shard import open_ensemble


def sample_sites(
    output: Output,
    region: Checkpoint,
    ensemble: Checkpoint | None,
    sites: pd.DataFrame,
    layers: Sequence[str],
    ages: AgeSplit,
) -> None:
    """The central incidence of each site's age bin, and its layers, at the nearest piece of the site's unit."""
    stored = open_region(region.folder)
    pieces = stored.pieces()
    step = stored.grid.step
    values = np.zeros((len(sites), 1 + len(layers)))
    for row, site in enumerate(sites.to_dict("records")):
        inside = np.flatnonzero(np.isin(pieces.owner, stored.tree.holds[[site["unit"]]].indices))
        down, across = (90 - site["latitude"]) / step - 0.5, (site["longitude"] + 180) / step - 0.5
        piece = pieces[inside[[np.hypot(pieces.row[inside] - down, pieces.column[inside] - across).argmin()]]]
        values[row, 1:] = [piece.layer(name, site["year"])[0] for name in layers]
        for rates in open_ensemble(ensemble.folder).rebuild(piece, [site["year"]]) if ensemble else ():
            values[row, 0] = rates.incidence[0, 0] * ages.relative_incidence(rates)[site["bin"]][0, 0]
    output.write("sites.npz", as_npz({"values": values}))


def fit_ensemble(output: Output, training: DeathTraining, seed: int, replicates: int, stacked: bool) -> None:
    """A stacked ensemble that does not clearly beat a constant fatality on held-out units gives way to one."""
    held_out = held_out_deaths(training, stacked)
    if stacked:
        ensemble = fit_by_stacking(training, seed, replicates, gain(training.deaths, held_out) < LEAST_GAIN)
    else:
        ensemble = fit_by_likelihood(training, seed, replicates)
    output.write("ensemble.npz", as_npz(asdict(ensemble)))
    output.write("held_out.npz", as_npz(held_out))


def store_mortality(output: Output, mortality: Mortality) -> None:
    output.write(MORTALITY, mortality_file(mortality))


def sum_cells(
    output: Output,
    region: Checkpoint,
    ensemble: Checkpoint,
    model: Checkpoint,
    tile: tuple[int, int],
    years: Sequence[int],
    wanted: np.ndarray,
) -> None:
    """Cases, cases × shape and the greatest shape on each wanted cell in one shard, as years × cells × members."""
    mortality = open_mortality(model.folder)
    pieces = open_region(region.folder).pieces(tile)
    pieces = pieces[wanted[mortality.cell[pieces.owner]]]
    cells = np.unique(mortality.cell[pieces.owner])
    cases, shaped, highest = np.zeros((3, len(years), len(cells), mortality.gain.shape[1]))
    for rates in rebuilt(ensemble, pieces, years) if len(pieces) else ():
        position = rates.year - years[0]
        cell = np.searchsorted(cells, mortality.cell[rates.pieces.owner])
        add_to_units(rates.incidence, cell, rates.at_risk, cases[position])
        if mortality.sites:
            shape = mortality.shape(rates)[0]
            add_to_units(rates.incidence * shape, cell, rates.at_risk, shaped[position])
            starts = np.flatnonzero(np.diff(cell, prepend=-1))
            np.maximum.at(highest[position], cell[starts], np.maximum.reduceat(shape, starts, axis=1).T)
    if not mortality.sites:
        shaped = cases
        highest = np.ones_like(cases)
    output.write(SUMS, as_npz({"cells": cells, "cases": cases, "shaped": shaped, "highest": highest}))
