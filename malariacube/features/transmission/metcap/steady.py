"""Steady states of a year without seasons, which start the runs.

Under a given force of infection the flows are linear but for the weak links between the species.
"""

import numpy as np

from malariacube.features.transmission.metcap import system
from malariacube.features.transmission.metcap.compartments import COUNTS, ROWS, SPECIES
from malariacube.features.transmission.metcap.system import Conditions

MOST_MOSQUITOES = 1000.0
_MID_YEAR = 0.5
_LEAST_LOCAL = 0.02
"""The share of a patch's risk that is taken as its own, even where visits abroad could explain all."""
_SUSCEPTIBLE = np.array([name == "S" for _, name in ROWS])
_OF_SPECIES = np.array([[float(row_species == species) for row_species, _ in ROWS] for species in SPECIES])
_TRANSITIONS = np.einsum("rf,fs->frs", system.EFFECTS[: len(ROWS)], system.SOURCES)


def uninfected(patches: int) -> np.ndarray:
    return np.repeat(_SUSCEPTIBLE[:, None].astype(float), patches, axis=1)


def _balance(c: Conditions, force: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Solving for the others per susceptible keeps the smallest shares accurate."""
    matrix = np.tensordot((c.rates * (system.DRIVERS @ system.drivers(c, links, force))).T, _TRANSITIONS, 1)
    others = matrix[:, ~_SUSCEPTIBLE]
    state = uninfected(force.shape[1])
    inflow = others[:, :, _SUSCEPTIBLE].sum(axis=2, keepdims=True)
    state[~_SUSCEPTIBLE] = np.maximum(np.linalg.solve(others[:, :, ~_SUSCEPTIBLE], -inflow)[:, :, 0].T, 0)
    return state / (_OF_SPECIES.T @ _OF_SPECIES @ state)


def steady_state(c: Conditions, force: np.ndarray) -> np.ndarray:
    """The state that a force of infection, species × patches, would keep."""
    state = uninfected(force.shape[1])
    for _ in range(4):
        state = _balance(c, force, state)
    return state


def force_for(c: Conditions, incidence: np.ndarray, count: str = "cases") -> np.ndarray:
    """The force of infection that keeps an incidence, or else nearly the highest there can be."""
    highest = 0.95 / c.delay
    force = np.minimum(incidence, highest)
    state = uninfected(incidence.shape[1])
    for _ in range(100):
        state = _balance(c, force, state)
        reached = system.change(c, state, system.drivers(c, state, force))[
            len(ROWS) + COUNTS.index(count) :: len(COUNTS)
        ]
        force, before = np.minimum(force * incidence / np.maximum(reached, 1e-100), highest), force
        if np.allclose(force, before, rtol=1e-6, atol=0):
            break
    return force


def endemic_force(c: Conditions) -> np.ndarray:
    """The highest force of infection that the mosquitoes keep up. Where they keep none, it is 0."""
    force = np.ones_like(c.mosquitoes) / c.delay
    state = uninfected(c.mosquitoes.shape[1])
    for _ in range(3000):
        state = _balance(c, force, state)
        local = system.local_risk(c, system.infectious_share(c, state), system.biting_rate(c, _MID_YEAR))
        force, before = system.force_of_infection(c, local @ c.mixing.T), force
        if np.allclose(force, before, rtol=1e-8, atol=1e-15):
            break
    return np.where(force > 1e-12, force, 0)


def mosquitoes_for(c: Conditions, force: np.ndarray) -> np.ndarray:
    """The mosquitoes per person, after spraying, that keep up a force of infection, up to `MOST_MOSQUITOES`."""
    risk = force / (1 - force * c.delay)
    local = risk
    for _ in range(50):  # Richardson-Lucy steps undo the mixing, and keep each patch's own risk positive
        local = local * ((risk / np.maximum(local @ c.mixing.T, 1e-100)) @ c.mixing) / c.mixing.sum(axis=0)
    local = np.maximum(local, _LEAST_LOCAL * risk)
    infectious = system.infectious_share(c, steady_state(c, force))
    biting = system.biting_rate(c, _MID_YEAR)
    uptake = biting * c.to_mosquito
    needed = local * (c.mosquito_death + (1 - c.as_printed) * uptake * infectious)
    yielded = uptake * (biting * c.to_human * infectious - c.as_printed * local)
    return needed / np.maximum(yielded, np.maximum(needed / MOST_MOSQUITOES, 1e-100))
