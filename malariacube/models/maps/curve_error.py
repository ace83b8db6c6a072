"""The error of the curves that turn incidence into prevalence and back, as each replicate draws it.

In a replicate, a country has `exp(shift)` times the incidence that the curve gives at any prevalence. Whichever of
the two was measured stays as it is, and the other moves. How this is done is part of the stored format.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from malariacube.inference.kernels import exp32, f32, kernel, reads, scalar, writes
from malariacube.models.conversion import PF_MAX_INCIDENCE, PF_MAX_PREVALENCE, Link, pf_prevalence
from malariacube.models.maps.runs import run_edges


@dataclass(frozen=True)
class CurveError:
    """One region's draws."""

    country: np.ndarray
    """Each unit's country, as an int32 column of the shifts."""
    from_surveys: np.ndarray
    """Whether each unit's P. falciparum level comes from surveys, in the years when no total of cases sets it."""
    pf: np.ndarray
    """Members × countries of float32 shifts. The central map's are 0."""
    pv: np.ndarray
    vivax_from_surveys: np.ndarray
    """Whether each country's P. vivax is fitted to surveys alone, without any count."""

    def move_falciparum(
        self, owner: np.ndarray, unraked: np.ndarray, incidence: np.ndarray, prevalence: np.ndarray
    ) -> None:
        """Change members × pieces of finished rates in place. `unraked` marks the pieces that are under no total."""
        country = self.country[owner]
        moves_cases = self.from_surveys[owner] & unraked
        edges = run_edges(country, moves_cases)
        _move_falciparum(self._pf_ratios, edges, country, moves_cases, incidence, prevalence)

    def move_vivax(self, owner: np.ndarray, slopes: np.ndarray, prevalence: np.ndarray) -> None:
        """Change members × pieces of prevalence in place. `slopes` has each piece's relapse slope."""
        country = self.country[owner]
        _move_vivax(self.pv * ~self.vivax_from_surveys, run_edges(country, slopes), country, slopes, prevalence)

    def move_vivax_cases(self, owner: np.ndarray, incidence: np.ndarray) -> None:
        """Change members × pieces of incidence in place, in the countries whose prevalence `move_vivax` leaves."""
        if self.vivax_from_surveys.any():
            incidence *= np.exp(self.pv * self.vivax_from_surveys).take(self.country[owner], axis=1)

    @cached_property
    def _pf_ratios(self) -> np.ndarray:
        return np.exp(self.pf, dtype=float).astype(np.float32)


def _prevalence_per_case(position: np.ndarray) -> np.ndarray:
    incidence = PF_MAX_INCIDENCE * (1 - ((position + 1) / 2) ** 2)
    return pf_prevalence(incidence) / incidence


# Prevalence over incidence is smooth in the square root of the distance from the peak, so a polynomial gives the
# cubic's inverse to four digits, several times faster than its closed form. The highest power comes first.
_INVERSE = tuple(Chebyshev.interpolate(_prevalence_per_case, 9).convert(kind=Polynomial).coef[::-1].astype(f32))
_C1, _C2, _C3 = (Link.falciparum().cubic / PF_MAX_PREVALENCE ** np.arange(1, 4)).astype(f32)


@scalar
def moved_pf_prevalence(prevalence: Any, incidence: Any, inverse_ratio: Any) -> Any:
    """The prevalence that gives the same cases on a curve that is `1 / inverse_ratio` times as high.

    It stops at the curve's peak, and any prevalence that surveys put beyond the peak is kept.
    """
    rising = min(prevalence, f32(PF_MAX_PREVALENCE))
    on_curve = max(rising * (_C1 + rising * (_C2 + rising * _C3)), incidence)
    moved = min(on_curve * inverse_ratio, f32(PF_MAX_INCIDENCE))
    position = f32(2) * np.sqrt(max(f32(1) - moved * f32(1 / PF_MAX_INCIDENCE), f32(0))) - f32(1)
    a, b, c, d, e, f, g, h, i, j = _INVERSE
    high = (((a * position + b) * position + c) * position + d) * position + e
    per_case = ((((high * position + f) * position + g) * position + h) * position + i) * position + j
    return min(moved * per_case, f32(PF_MAX_PREVALENCE)) + (prevalence - rising)


_RUNS = reads("float32", 2), reads("int64"), reads("int32")


@kernel(*_RUNS, reads("boolean"), writes("float32", 2), writes("float32", 2))
def _move_falciparum(ratios: Any, edges: Any, country: Any, moves_cases: Any, incidence: Any, prevalence: Any) -> None:
    """All pieces of a run have the same country, and move the same rate."""
    for member in range(len(incidence)):
        for run in range(len(edges) - 1):
            start, stop = edges[run], edges[run + 1]
            ratio = ratios[member, country[start]]
            cases = incidence[member, start:stop]
            infected = prevalence[member, start:stop]
            if moves_cases[start]:
                for i in range(len(cases)):
                    cases[i] *= ratio
            elif ratio != 1:
                for i in range(len(cases)):
                    infected[i] = moved_pf_prevalence(infected[i], cases[i], f32(1) / ratio)


@kernel(*_RUNS, reads("float32"), writes("float32", 2))
def _move_vivax(shifts: Any, edges: Any, country: Any, slopes: Any, prevalence: Any) -> None:
    """Logit prevalence is linear in the base-10 logarithm of incidence, so the shift multiplies the odds."""
    for member in range(len(prevalence)):
        for run in range(len(edges) - 1):
            start = edges[run]
            infected = prevalence[member, edges[run] : edges[run + 1]]
            odds_ratio = exp32(shifts[member, country[start]] * slopes[start] * f32(-1 / math.log(10)))
            for i in range(len(infected)):
                infected[i] = infected[i] * odds_ratio / (f32(1) + infected[i] * (odds_ratio - f32(1)))
