"""From patches, interventions and a parameter set to each year's equations."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from malariacube.features.transmission.metcap.compartments import DAYS, ROWS, SPECIES, TREATED, UNTREATED, Care
from malariacube.features.transmission.metcap.diagnostics import RAPID_TESTS, TESTS, hrp2_days, sensitivity
from malariacube.features.transmission.metcap.parameters import Values, of_species
from malariacube.features.transmission.metcap.system import Conditions, all_flows, rows_of
from malariacube.schemas.scenario import Links, SolverSettings

USUAL_TESTS = len(TESTS)
"""In place of a position in `TESTS`: rapid tests for village workers, and microscopy in the health system."""
_EARTH_KM = 6371.0


@dataclass(frozen=True)
class World:
    """What every run of a simulation shares. NaN in a patch's season leaves it to the parameters."""

    first_year: int
    people: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    g6pd_deficiency: np.ndarray
    peak_month: np.ndarray
    amplitude: np.ndarray
    enso: np.ndarray
    """Years × the 13 edges of their months."""
    as_printed: bool
    links: Links
    solver: SolverSettings


@dataclass(frozen=True)
class Programme:
    """Interventions, each as years × patches. NaN in `health_system` leaves it to the parameters."""

    nets: np.ndarray
    spraying: np.ndarray
    village_workers: np.ndarray
    health_system: np.ndarray
    test: np.ndarray
    primaquine: np.ndarray

    @classmethod
    def nothing(cls, years: int, patches: int) -> Self:
        return cls(*(np.full((years, patches), value) for value in (0.0, 0.0, 0.0, np.nan, USUAL_TESTS, 0.0)))

    def first(self, years: int) -> Self:
        return replace(self, **{part.name: getattr(self, part.name)[:years] for part in fields(self)})

    @property
    def changes(self) -> bool:
        """Whether any year differs from the first."""
        arrays = (np.nan_to_num(getattr(self, part.name), nan=-1) for part in fields(self))
        return any((values != values[0]).any() for values in arrays)


def distances(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Great-circle km between all pairs."""
    lat, lon = np.radians(lat), np.radians(lon)
    across = np.outer(np.cos(lat), np.cos(lat)) * np.sin((lon[:, None] - lon) / 2) ** 2
    return 2 * _EARTH_KM * np.arcsin(np.sqrt(np.minimum(np.sin((lat[:, None] - lat) / 2) ** 2 + across, 1)))


def mixing(km: np.ndarray, isolation: float) -> np.ndarray:
    """σ: the chance that someone from the row's patch is in the column's."""
    closeness = 1 / (1 + isolation * km)
    return closeness / closeness.sum(axis=1, keepdims=True)


def net_coverage(rounds: np.ndarray, half_life: float) -> np.ndarray:
    """Coverage on each 1 January: what is left of last year's nets, or this year's round if that is more."""
    coverage = rounds.copy()
    for year in range(1, len(rounds)):
        coverage[year] = np.maximum(rounds[year], coverage[year - 1] * 0.5 ** (1 / half_life))
    return coverage


@dataclass(frozen=True)
class Model:
    """A parameter set under a programme.

    `health` is the unrecorded change in the log odds of the health system's reach, as years × patches.
    """

    world: World
    values: Values
    programme: Programme

    def reach(self, health: Any = 0.0) -> np.ndarray:
        stated = _given_or(self.programme.health_system, self.values["health_system_reach"])
        return stated / (stated + (1 - stated) * np.exp(-health))

    def conditions(self, mosquitoes: np.ndarray, health: Any = 0.0, drift: Any = 1.0) -> list[Conditions]:
        """`mosquitoes` are species × patches, and the `drift` of transmission is years × species × patches."""
        values = self.values
        programme = self.programme
        rates = self._rates[0] + self.reach(health)[:, None] * self._rates[1]
        stopped = net_coverage(programme.nets, values["net_half_life_years"]) * values["net_efficacy"]
        spared = mosquitoes * self.unsprayed[:, None]
        drift = drift * np.ones_like(spared)
        enso = self.world.enso
        return [
            Conditions(rates[year], spared[year], stopped[year], enso[year], drift=drift[year], **self._constants)
            for year in range(len(spared))
        ]

    @property
    def unsprayed(self) -> np.ndarray:
        """The share of mosquitoes that spraying leaves."""
        return 1 - self.programme.spraying * self.values["spraying_efficacy"]

    def health_slopes(self, health: np.ndarray) -> np.ndarray:
        """The derivative of each year's rates by its `health`."""
        reach = self.reach(health)
        return (reach * (1 - reach))[:, None] * self._rates[1]

    def prevalence(self, states: np.ndarray, test: str | None = None) -> np.ndarray:
        """The share that is infected, or that a test calls positive, from each year's state: years × species × patches.

        The treated have clinical densities. Rapid tests also see Pf's antigen in the cured, each for its own time.
        """
        seen = np.einsum("sr,yrp->ysp", np.stack([self._detected(species, test) for species in SPECIES]), states)
        if test in RAPID_TESTS:
            cured, immune = (states[:, ROWS.index(("pf", name))] for name in ("H", "R"))
            longer = hrp2_days(of_species(self.values, "pf"), test) / self._hrp2_days
            seen[:, 0] += np.minimum(cured * longer, cured + immune)
        return seen

    def _detected(self, species: str, test: str | None) -> np.ndarray:
        p = of_species(self.values, species)
        classes = UNTREATED | dict.fromkeys(TREATED[species], "clinical")
        rows = [
            rows_of(species, (name,)) * (sensitivity(p, kind, test) if test else 1) for name, kind in classes.items()
        ]
        return np.sum(rows, axis=0)

    @cached_property
    def _hrp2_days(self) -> np.ndarray:
        p = of_species(self.values, "pf")
        return np.array([hrp2_days(p, test) for test in (*TESTS, "rdt")])[self.programme.test]

    def care(self, species: str, reach: Any) -> Care:
        """Village workers see cases first, then the health system, and others some of the rest."""
        p = of_species(self.values, species)
        programme = self.programme
        village, clinic = (
            np.array([sensitivity(p, "clinical", test) for test in (*TESTS, usual)])[programme.test]
            for usual in ("rdt", "microscopy")
        )
        seen = programme.village_workers * p["village_worker_efficacy"]
        return Care(
            other=(1 - seen) * (1 - reach) * p["other_treatment"],
            village=seen * village,
            health_system=(1 - seen) * reach * clinic,
            primaquine=programme.primaquine,
            g6pd_deficiency=self.world.g6pd_deficiency,
            g6pd_protection=self.world.links.g6pd_protection,
            hrp2_days=self._hrp2_days,
        )

    @cached_property
    def _rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates are linear in the health system's reach: those at 0 and their slope, as years × flows × patches."""
        zeros = np.zeros(self.programme.nets.shape)
        ends = []
        for reach in (0, 1):
            flows = all_flows(self.values, self.care("pf", reach), self.care("pv", reach))
            ends.append(np.stack([zeros + flow.rate for _, flow in flows], axis=1))
        return ends[0], ends[1] - ends[0]

    @cached_property
    def _constants(self) -> dict[str, np.ndarray]:
        world = self.world
        values = self.values

        def each(name: str) -> np.ndarray:
            return np.array([[values[f"{species}.{name}"]] for species in SPECIES])

        def among(*names: str) -> np.ndarray:
            return np.stack([rows_of(species, names) for species in SPECIES])

        sigma = np.eye(len(world.people))
        if world.links.patches:
            sigma = mixing(distances(world.lat, world.lon), values["isolation_per_km"])
        latency = each("mosquito_latency_days")
        constants = {
            "mixing": sigma,
            "residents": world.people / (world.people @ sigma),
            "amplitude": _given_or(world.amplitude, values["seasonal_amplitude"]),
            "peak": (_given_or(world.peak_month, values["peak_month"]) - 0.5) / 12,
            "infectiousness": among("Ic", "Is")
            + among("Ia") * each("asymptomatic_infectiousness")
            + among("In") * each("subpatent_infectiousness"),
            "biting": values["bites_per_day"] * DAYS,
            "net_decay": np.log(2) / values["net_half_life_years"],
            "mosquito_death": DAYS / values["mosquito_life_days"],
            "to_mosquito": each("human_to_mosquito"),
            "to_human": values["mosquito_to_human"] / (1 + latency / values["mosquito_life_days"]),
            "delay": (latency + each("incubation_days")) / DAYS,
            "as_printed": world.as_printed,
            "dual_treatment": world.links.dual_treatment,
            "relapse": values["pv.relapse"],
            "triggered_relapse": values["pv.triggered_relapse" if world.links.triggering else "pv.relapse"],
        }
        return {name: np.asarray(value, float) for name, value in constants.items()}


def _given_or(given: np.ndarray, otherwise: float) -> np.ndarray:
    return np.where(np.isnan(given), otherwise, given)
