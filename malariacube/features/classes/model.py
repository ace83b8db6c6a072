"""Cases from endemicity classes (Korenromp et al. 2004, Annexes 1 to 4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from malariacube.inference.kernels import kernel, reads, writes
from malariacube.schemas.classes import CLASSES, ClassSettings

_KM_PER_DEGREE = 111.195


def class_shares(prevalence: np.ndarray, breaks: Sequence[float]) -> np.ndarray:
    """Classes × pieces: the share of the rows of members × pieces that put each piece in each class.

    The class is 0 where there is no prevalence, and one more above each break (Weiss et al. 2019, Table S10).
    """
    reaching = np.zeros((len(breaks) + 3, prevalence.shape[1]), np.int32)
    reaching[0] = len(prevalence)
    _count_above(prevalence, np.array([0, *breaks], np.float32), reaching[1:-1])
    return (reaching[:-1] - reaching[1:]) / len(prevalence)


def of_own_class(prevalence: np.ndarray, breaks: Sequence[float], by_class: np.ndarray) -> np.ndarray:
    """For each of members × pieces, the value in classes × pieces of its own class."""
    out = np.empty_like(prevalence)
    _select(prevalence, np.array([0, *breaks], np.float32), by_class, out)
    return out


@kernel(reads("float32", 2), reads("float32"), writes("int32", 2))
def _count_above(prevalence: Any, levels: Any, counts: Any) -> None:
    for k in range(len(prevalence)):
        row = prevalence[k]
        for step in range(len(levels)):
            level = levels[step]
            count = counts[step]
            for i in range(len(row)):
                count[i] += row[i] > level


@kernel(reads("float32", 2), reads("float32"), reads("float32", 2), writes("float32", 2))
def _select(prevalence: Any, levels: Any, by_class: Any, out: Any) -> None:
    for k in range(len(prevalence)):
        row = prevalence[k]
        target = out[k]
        for i in range(len(row)):
            target[i] = by_class[0, i]
        for step in range(len(levels)):
            level = levels[step]
            values = by_class[step + 1]
            for i in range(len(row)):
                higher = values[i]
                lower = target[i]
                target[i] = higher if row[i] > level else lower


def regression_incidence(*, meso: bool, urban: bool, all_ages: bool) -> float:
    """Table A3: cases per person-year of children, or of all ages, at meso- or else hyper-endemic risk."""
    return 1.09 - 0.347 * urban - 0.651 * meso + all_ages * (0.023 if meso else -0.712)


def base_rates(settings: ClassSettings) -> np.ndarray:
    """Cases per person-year without control, as classes (no risk first) × (rural, urban) × age bins."""
    rates = np.zeros((len(CLASSES) + 1, 2, 3))
    for row, name in enumerate(CLASSES, 1):
        rates[row] = np.outer([1, 1 if name == "hypo" else settings.urban_ratio], getattr(settings.rates, name))
        if settings.predictor == "regression" and name in ("meso", "hyper"):
            rates[row] = [[regression_incidence(meso=name == "meso", urban=u, all_ages=True)] for u in (False, True)]
    return rates


def people_per_km2(people: np.ndarray, row: np.ndarray, step: float) -> np.ndarray:
    """From people per pixel, the pixel's row on the global grid, and its side in degrees."""
    return people / ((_KM_PER_DEGREE * step) ** 2 * np.cos(np.radians(90 - (row + 0.5) * step)))


def coverage_at_risk(national_coverage: np.ndarray, share_at_risk: np.ndarray) -> np.ndarray:
    """Table A5: all nets are taken to be used by people at risk."""
    return np.minimum(national_coverage / np.maximum(share_at_risk, 1e-300), 1)


def spray_coverage(households: np.ndarray, household_size: np.ndarray, people_at_risk: np.ndarray) -> np.ndarray:
    """Table A6: all spraying is taken to be done among people at risk."""
    return coverage_at_risk(households * household_size, people_at_risk)


def unprevented(nets: np.ndarray, spraying: np.ndarray, settings: ClassSettings) -> np.ndarray:
    """The share of cases that remain, if nets and spraying reach people independently."""
    return (1 - settings.net_efficacy * nets) * (1 - settings.spray_efficacy * spraying)


def update_by_trend(
    both: np.ndarray, pf_share_then: np.ndarray, ratio: np.ndarray, pf_share_now: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Annex 4: Pf follows an indicator's ratio to the base year, and the rest follows from Pf's present share.

    Without Pf in either year, the ratio applies to both species together.
    """
    has_pf = (pf_share_then > 0) & (pf_share_now > 0)
    now = both * ratio * np.where(has_pf, pf_share_then / np.maximum(pf_share_now, 1e-300), 1)
    return now * pf_share_now, now * (1 - pf_share_now)
