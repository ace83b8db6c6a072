"""The equations of one year, over arrays of NumPy or of JAX.

A state is each compartment's share of a patch's people: `ROWS` × patches. Time is in years.

Nets and spraying, which the paper gives in words only, scale biting and mosquito numbers by `1 − coverage × efficacy`.
Unlike in the paper, a patch's infections are divided by its own augmented population, so that one patch is the plain
model. Distances are great-circle km.
"""

from typing import Any, NamedTuple

import numpy as np

from malariacube.features.transmission.metcap.compartments import (
    COUNTS,
    ROWS,
    SPECIES,
    TREATED,
    Care,
    Flow,
    falciparum_flows,
    vivax_flows,
)
from malariacube.features.transmission.metcap.parameters import Values, drawn, of_species
from malariacube.schemas.metcap import Parameters

_DRIVERS = ("constant", "infection", "infection", "other_treated", "other_treated", "relapse")
"""The rows of `drivers`. One that is named twice has a row for each species."""


class Conditions(NamedTuple):
    """All that the equations need for a year. Rates are per year."""

    rates: Any
    """Flows × patches."""
    mosquitoes: Any
    """Per person, after spraying: species × patches."""
    bites_stopped: Any
    """By nets on 1 January, in each patch."""
    enso: Any
    """At the 13 edges of the months."""
    mixing: Any
    """The share of the row's time that is spent in the column."""
    residents: Any
    """Each patch's people over its augmented population."""
    amplitude: Any
    peak: Any
    infectiousness: Any
    """Species × `ROWS`."""
    biting: Any
    net_decay: Any
    mosquito_death: Any
    to_mosquito: Any
    to_human: Any
    """The chance that an infected mosquito outlives its latency and that its bite infects."""
    delay: Any
    """The latent periods in mosquitoes and people together."""
    as_printed: Any
    """1 for the paper's steady state of mosquitoes, and 0 for the derived one."""
    dual_treatment: Any
    relapse: Any
    triggered_relapse: Any
    drift: Any
    """Multiplies the risk of a patch's residents, at home and on visits: species × patches."""


def all_flows(values: Values, falciparum: Care, vivax: Care) -> list[tuple[str, Flow]]:
    return [
        *(("pf", flow) for flow in falciparum_flows(of_species(values, "pf"), falciparum)),
        *(("pv", flow) for flow in vivax_flows(of_species(values, "pv"), vivax)),
    ]


def rows_of(species: str, names: tuple[str, ...]) -> np.ndarray:
    """1 for each of these compartments among `ROWS`."""
    return np.array([float(row_species == species and name in names) for row_species, name in ROWS])


def _wiring() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Matrices that pick each flow's source and driver, and add it to compartments and counts, whatever the values."""
    care = Care(0, 0, 0, 0, 0, False, 1)
    flows = all_flows(drawn(Parameters()), care, care)
    sources = []
    drivers = []
    effects = np.zeros((len(ROWS) + len(SPECIES) * len(COUNTS), len(flows)))
    for column, (species, flow) in enumerate(flows):
        position = SPECIES.index(species)
        sources.append(ROWS.index((species, flow.source)))
        drivers.append(_DRIVERS.index(flow.driver) + position * (_DRIVERS.count(flow.driver) - 1))
        effects[[sources[-1], ROWS.index((species, flow.target))], column] = -1, 1
        effects[[len(ROWS) + position * len(COUNTS) + COUNTS.index(name) for name in flow.counts], column] = 1
    return np.eye(len(ROWS))[sources], np.eye(len(_DRIVERS))[drivers], effects


SOURCES, DRIVERS, EFFECTS = _wiring()
_OTHER_TREATED = np.stack([rows_of("pv", TREATED["pv"]), rows_of("pf", TREATED["pf"])])
_TRIGGERING = rows_of("pf", (*TREATED["pf"], "H"))[None]


def seasonality(c: Conditions, time: Any, xp: Any = np) -> Any:
    """1 + eln · a · cos 2π(t − φ), with the ENSO index linear between the edges of months."""
    enso = xp.sum(c.enso * xp.maximum(0, 1 - xp.abs(12 * time - np.arange(13))))
    return 1 + enso * c.amplitude * xp.cos(2 * np.pi * (time - c.peak))


def biting_rate(c: Conditions, time: Any, xp: Any = np) -> Any:
    return c.biting * (1 - c.bites_stopped * xp.exp(-c.net_decay * time))


def infectious_share(c: Conditions, state: Any) -> Any:
    """A patch's infections, weighted by infectiousness, over its augmented population."""
    return (c.infectiousness @ state) * c.residents


def local_risk(c: Conditions, infectious: Any, biting: Any) -> Any:
    """λ for someone who stays in a patch, before the seasons, with its mosquitoes at their steady state.

    Mosquito survival multiplies it, where the paper divides.
    """
    crowding = c.as_printed * c.mosquitoes + (1 - c.as_printed) * infectious
    infected = biting * c.to_mosquito * infectious / (biting * c.to_mosquito * crowding + c.mosquito_death)
    return biting * c.mosquitoes * c.to_human * infected


def force_of_infection(c: Conditions, risk: Any) -> Any:
    """Λ = 1 / (1/λ + 1/γh + 1/γm), which is 0 where λ is."""
    return risk / (1 + risk * c.delay)


def drivers(c: Conditions, state: Any, force: Any, xp: Any = np) -> Any:
    """What multiplies the flows' rates: 1, Λ of each species, the share treated for the other of each, and relapse."""
    relapse = c.relapse + (c.triggered_relapse - c.relapse) * (_TRIGGERING @ state)
    return xp.concatenate([xp.ones_like(relapse), force, c.dual_treatment * (_OTHER_TREATED @ state), relapse])


def change(c: Conditions, state: Any, driving: Any) -> Any:
    """The rate of change of each compartment, and then of each species' `COUNTS`."""
    return EFFECTS @ (c.rates * (DRIVERS @ driving) * (SOURCES @ state))
