"""Make subnational series add up to the national one (Weiss et al. 2019, 1.2.5.2), and split them by density."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from malariacube.features.surveillance.reports.places import interpolated


def with_estimate(draws: np.ndarray) -> np.ndarray:
    """The median, as member 0, before the draws. What is then done to every member keeps sums exact for it too."""
    return np.concatenate([np.median(draws, axis=0)[None], draws])


def proportional_adjustment(parts: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """The factor, by year, that makes parts × years of counts add up to the whole. It is 1 where any is unknown."""
    total = parts.sum(axis=0)
    return np.divide(whole, total, out=np.ones_like(total), where=(total > 0) & (whole > 0))


def with_silent_share(parts: np.ndarray, silent_people: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Members × parts × years in which the silent parts have their `share` of the sum, in years where it is known."""
    silent = silent_people > 0
    weights = np.where((parts * silent).sum(axis=1, keepdims=True) > 0, parts * silent, silent_people)
    reporting = (parts * ~silent).sum(axis=1, keepdims=True)
    cases = reporting * share / (1 - share) * weights / weights.sum(axis=1, keepdims=True).clip(1e-300)
    return np.where(silent & np.isfinite(share), cases, parts)


def reconcile(
    parts: np.ndarray, whole: np.ndarray, reported: np.ndarray, room: np.ndarray, how: Literal["draws", "aggr", "data"]
) -> np.ndarray:
    """Members × parts × years whose sum is the nation's series from now on.

    `draws` meets `whole` in every year, and `aggr` in none. `data` meets it in the `reported` years, and interpolates
    the factor between them. Where all parts are zero but the whole is not, it is shared in proportion to `room`.
    """
    if how == "aggr":
        return parts
    bound = reported | (how == "draws")
    parts = np.where((parts.sum(axis=1, keepdims=True) == 0) & bound, room, parts)
    total = parts.sum(axis=1)
    factor = np.divide(whole, total, out=np.full_like(total, np.nan), where=bound & (total > 0))
    between = np.exp(interpolated(np.log(np.where(factor > 0, factor, np.nan))))
    return parts * np.where(np.isnan(factor), np.nan_to_num(between, nan=1), factor)[:, None]


def not_below(parts: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Members × parts × years, with any part below its `least` lifted at the cost of what the others have above theirs.

    Sums stay as they are, so nothing changes where a sum is too small for all.
    """
    excess = np.maximum(parts - least, 0)
    spare = (parts - least).sum(axis=1, keepdims=True)
    lifted = least + excess * spare / excess.sum(axis=1, keepdims=True).clip(1e-300)
    return np.where((parts < least).any(axis=1, keepdims=True) & (spare >= 0), lifted, parts)


def urban_share_of_cases(
    urban_share: np.ndarray, urban_density: np.ndarray, rural_density: np.ndarray, curve: Sequence[tuple[float, float]]
) -> np.ndarray:
    """The rest is rural, so the split conserves cases (Weiss et al. 2019, 1.2.5.2.1)."""
    density, incidence = np.log(sorted(curve)).T
    urban, rural = (np.exp(np.interp(np.log(half), density, incidence)) for half in (urban_density, rural_density))
    return urban_share * urban / (urban_share * urban + (1 - urban_share) * rural)
