"""Severe malaria, admission and deaths (Camponovo et al. 2017, Table S2). Rates may be in any one unit."""

from dataclasses import dataclass

import numpy as np

from malariacube.models.maps.curves import interpolate

PER = 100_000
"""Users' rates are per this many person-years."""


def inpatient_fatality(deaths_inpatient: np.ndarray, severe_admitted: np.ndarray) -> np.ndarray:
    """Equation 2: Qh."""
    return deaths_inpatient / severe_admitted


def community_fatality(inpatient: np.ndarray, odds_ratio: float) -> np.ndarray:
    """Equation 3: Qc, from Qh and φ."""
    return odds_ratio * inpatient / (1 + odds_ratio * inpatient - inpatient)


def severe_ratio(severe_admitted: np.ndarray, admitted_all: np.ndarray) -> np.ndarray:
    """Equations 7 and 8: the share of in-patients who are severe, at most 1."""
    return admitted_share(severe_admitted, admitted_all)


def admitted_share(admitted: np.ndarray, severe: np.ndarray) -> np.ndarray:
    """Equations 11 and 13: μ, at most 1."""
    return np.minimum(admitted, severe) / np.maximum(severe, 1e-300) + ((severe == 0) & (admitted > 0))


def mortality(severe: np.ndarray, share: np.ndarray, inpatient: np.ndarray, community: np.ndarray) -> np.ndarray:
    """Equations 14 to 16."""
    return severe * (share * inpatient + (1 - share) * community)


def avertable(severe: np.ndarray, share: np.ndarray, inpatient: np.ndarray, community: np.ndarray) -> np.ndarray:
    """Equations 17 and 18: the deaths that admitting every severe case would avert. The printed sign is reversed."""
    return severe * (1 - share) * (community - inpatient)


@dataclass(frozen=True)
class Hospitals:
    """The paper's inputs, with a value for each unit."""

    population: np.ndarray
    deaths: np.ndarray
    severe: np.ndarray
    """Modelled, and not yet scaled."""
    admitted: np.ndarray
    fatality: np.ndarray

    def deaths_adjusted(self, odds_ratio: float) -> np.ndarray:
        """Equation 12: the severe incidence that the deaths imply, and at least the admissions."""
        outside = np.maximum(self.deaths - self.fatality * self.admitted, 0)
        return self.admitted + outside / community_fatality(self.fatality, odds_ratio)

    def next_scale(self, scale: float, odds_ratio: float) -> float:
        """One turn of the paper's iteration: equations 11, 14 and 9."""
        share = admitted_share(self.admitted, scale * self.severe)
        modelled = mortality(self.severe, share, self.fatality, community_fatality(self.fatality, odds_ratio))
        return float(self.population @ self.deaths / (self.population @ modelled))

    def solve_scale(self, odds_ratio: float, start: float = 1.0) -> float:
        """ρ, the iteration's one fixed point. At a high φ the plain iteration can cycle; then a step is a bisection."""
        if not self.population @ self.deaths > 0 or not self.population @ self.severe > 0:
            return 0.0
        scale = start
        low = 0.0
        high = np.inf
        last_step = np.inf
        for _ in range(200):
            following = self.next_scale(scale, odds_ratio)
            step = abs(following - scale)
            if step <= 1e-12 * scale:
                break
            low, high = (scale, high) if following > scale else (low, scale)
            stalls = np.isfinite(high) and (step > last_step / 2 or not low < following < high)
            scale = (low + high) / 2 if stalls else following
            last_step = step
        return scale

    def estimates(self, odds_ratio: float, scale: float | np.ndarray) -> dict[str, np.ndarray]:
        """The prediction-biased (`pb`) and the deaths-adjusted (`da`) estimates."""
        fatalities = self.fatality, community_fatality(self.fatality, odds_ratio)
        severe = {"pb": scale * self.severe, "da": self.deaths_adjusted(odds_ratio)}
        shares = {kind: admitted_share(self.admitted, values) for kind, values in severe.items()}
        return (
            {f"severe_{kind}": values for kind, values in severe.items()}
            | {f"deaths_{kind}": mortality(severe["pb"], share, *fatalities) for kind, share in shares.items()}
            | {f"admitted_share_{kind}": share for kind, share in shares.items()}
            | {f"avertable_{kind}": avertable(severe["pb"], share, *fatalities) for kind, share in shares.items()}
        )


@dataclass(frozen=True)
class ResponseCurves:
    """Severe cases per person-year, as models × treatments × prevalences."""

    prevalences: np.ndarray
    treatments: np.ndarray
    severe: np.ndarray

    def at(self, prevalence: np.ndarray, treatment: np.ndarray) -> np.ndarray:
        """Members × pieces. The central member takes the models' mean, and replicates take them in turn."""
        in_turn = self.severe[np.arange(len(prevalence) - 1) % len(self.severe)]
        curves = np.concatenate([self.severe.mean(axis=0)[None], in_turn])
        out = np.zeros_like(prevalence)
        for level, hat in enumerate(np.eye(len(self.treatments))):
            if (weight := np.interp(treatment, self.treatments, hat).astype(np.float32)).any():
                out += weight * interpolate(prevalence, self.prevalences, curves[:, level])
        return out * (prevalence > 0)
