"""Rules of thumb that predict hidden evidence. Each is given the totals and surveys that the model is given."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from malariacube.geo.tree import Tree
from malariacube.models.maps.mask import is_pattern
from malariacube.models.surveys.sites import on_sphere

NEIGHBOURS = 10
_PERCENTILES = (np.arange(100) + 0.5) / 100


def _totals_above(tree: Tree, known: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """For each row, the position in `known` of the same year's total of the nearest unit above, or -1."""
    index = pd.MultiIndex.from_frame(known[["unit", "year"]])
    is_total = np.append(~is_pattern(known), False)
    totals = np.full(len(rows), -1)
    above = tree.parent[rows["unit"]]
    while (above >= 0).any():
        position = index.get_indexer(pd.MultiIndex.from_arrays([above, rows["year"]]))
        totals = np.where((totals < 0) & is_total[position], position, totals)
        above = np.where(above >= 0, tree.parent[above], -1)
    return totals


def _left_over(tree: Tree, known: pd.DataFrame, whole: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """What the known totals directly inside leave of each known row's `whole`, with a last entry of NaN for -1."""
    above = _totals_above(tree, known, known)
    counted = (above >= 0) & ~is_pattern(known)
    return np.append(np.maximum(whole - np.bincount(above[counted], parts[counted], len(known)), 0), np.nan)


def flat_rate(tree: Tree, known: pd.DataFrame, pool: pd.DataFrame, rows: pd.DataFrame, *, of_rest: bool) -> np.ndarray:
    """People times the rate of the nearest total above, or else of the pool's units.

    With `of_rest`, it is the rate of what the known units leave of that total.
    """
    cases = known["cases"].to_numpy()
    people = known["people"].to_numpy()
    cases, people = (_left_over(tree, known, values, values * of_rest) for values in (cases, people))
    rate = (cases / np.maximum(people, 1))[_totals_above(tree, known, rows)]
    yearly = pool.groupby("year")[["cases", "people"]].sum()
    pooled = rows["year"].map(yearly["cases"] / yearly["people"]).fillna(yearly["cases"].sum() / yearly["people"].sum())
    return np.where(np.isnan(rate), pooled, rate) * rows["people"].to_numpy()


def kept_share(tree: Tree, known: pd.DataFrame, rows: pd.DataFrame) -> np.ndarray:
    """Each unit keeps its share of the total above it, from the nearest year on either side.

    Under no total it keeps its count. A unit that has no other year gets NaN.
    """
    cases = known["cases"].to_numpy()
    above = _totals_above(tree, known, known)
    above_rows = _totals_above(tree, known, rows)
    shares = known.assign(share=cases / np.append(np.where(cases > 0, cases, np.nan), np.nan)[above])
    taken = np.nan_to_num(_beside(shares, known, "share"))
    cases_left = _left_over(tree, known, cases, cases)
    share_left = _left_over(tree, known, np.ones(len(known)), taken)
    share = _beside(shares, rows, "share")
    by_share = cases_left[above_rows] * share / np.maximum(share_left[above_rows], np.maximum(share, 1e-9))
    return np.where(np.isnan(by_share), _beside(known, rows, "cases"), by_share)


def _beside(known: pd.DataFrame, rows: pd.DataFrame, column: str) -> np.ndarray:
    """The mean of each row's unit's values in the nearest earlier and the nearest later year that has one."""
    values = known[["unit", "year", column]].dropna().sort_values("year")
    asked = rows[["unit", "year"]].reset_index(drop=True).sort_values("year", kind="stable")
    sides = [
        pd.merge_asof(asked, values, on="year", by="unit", direction=side, allow_exact_matches=False)[column]
        for side in ("backward", "forward")
    ]
    return pd.concat(sides, axis=1).mean(axis=1).set_axis(asked.index).sort_index().to_numpy()


def nearest_surveys(known: pd.DataFrame, hidden: pd.DataFrame) -> np.ndarray:
    """Hidden surveys × the prevalence of the nearest known ones, of any year. Fewer than ten are repeated."""
    sources, targets = (on_sphere(*rows[["longitude", "latitude"]].to_numpy().T) for rows in (known, hidden))
    ranks = np.resize(np.arange(min(NEIGHBOURS, len(known))), NEIGHBOURS) + 1
    return known["pr_standard"].to_numpy()[KDTree(sources).query(targets, ranks)[1]]


def flat_prevalence(known: pd.DataFrame, hidden: pd.DataFrame, from_cases: np.ndarray) -> np.ndarray:
    """Hidden rows × the percentiles of prevalence in their `country`'s nearest surveyed year, weighted by `people`.

    A country with no other survey gets `from_cases`, which is by hidden row, or where that is NaN the others' surveys.
    """
    percentiles = []
    for country, year, fallback in zip(hidden["country"], hidden["year"], from_cases, strict=True):
        compatriots = known[known["country"] == country]
        if compatriots.empty and np.isfinite(fallback):
            percentiles.append(np.full(len(_PERCENTILES), fallback))
            continue
        peers = _nearest_in_time(compatriots if len(compatriots) else known, year)
        weights = peers["people"].fillna(1)
        percentiles.append(np.quantile(peers["pr_standard"], _PERCENTILES, weights=weights, method="inverted_cdf"))
    return np.array(percentiles)


def other_survey(known: pd.DataFrame, hidden: pd.DataFrame) -> np.ndarray:
    """Each hidden area's prevalence in the nearest year in which it was surveyed, or NaN."""
    pairs = zip(hidden["unit"], hidden["year"], strict=True)
    return np.array(
        [_nearest_in_time(known[known["unit"] == unit], year)["pr_standard"].mean() for unit, year in pairs]
    )


def _nearest_in_time(rows: pd.DataFrame, year: int) -> pd.DataFrame:
    gaps = (rows["year"] - year).abs()
    return rows[gaps == gaps.min()]
