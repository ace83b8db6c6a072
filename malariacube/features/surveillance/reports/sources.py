"""Choose one report for each unit-year (Weiss et al. 2019 and Battle et al. 2019, 1.1.5).

The lowest band wins, then the most points (Table S3, which differs by species in bands 8–10), then the newest. A draw
from the seed settles the rest, whatever the order of the rows.

Bands 1–4 have microscopy or RDT results by species: indigenous, none imported, imported by species, and imported in
all. Bands 5–7 have such results in all: indigenous, none imported, and some imported. Bands 8–10 have confirmed cases
by species: none imported, imported by species, and imported in all. Bands 11–12 have confirmed cases: none imported,
and some. Bands 13–14 have unconfirmed or total cases: indigenous, and not said to be. Band 15 has an API, which counts
as confirmed cases.
"""

import numpy as np
import pandas as pd

from malariacube.models import random
from malariacube.schemas.report_tables import COUNTS, SEEKING

KEYS = ["unit", "year"]


def by_tests(rows: pd.DataFrame) -> pd.Series:
    """Positives by microscopy and RDT together."""
    return rows[["microscopy_positive", "rdt_positive"]].sum(axis=1, min_count=1)


def stated_confirmed(rows: pd.DataFrame) -> pd.Series:
    return by_tests(rows).fillna(rows["confirmed"])


def all_confirmed(rows: pd.DataFrame) -> pd.Series:
    return stated_confirmed(rows).fillna(rows[["confirmed_pf", "confirmed_pv"]].sum(axis=1, min_count=1))


def all_imported(rows: pd.DataFrame) -> pd.Series:
    return rows["imported"].fillna(rows[["imported_pf", "imported_pv"]].sum(axis=1))


def has_count(rows: pd.DataFrame, species: str) -> pd.Series:
    """Whether a row says anything of this species' cases. The other species' count alone does not."""
    names = [name for name in COUNTS if name not in ("confirmed_pf", "confirmed_pv")]
    return rows[[*names, f"confirmed_{species}"]].notna().any(axis=1)


def band(rows: pd.DataFrame) -> np.ndarray:
    """The band of Table S2, from 1 (best) to 15."""
    one_species = rows["species"].notna()
    tested = by_tests(rows).notna()
    confirmed = all_confirmed(rows).notna()
    local = rows["indigenous"]
    split = one_species | rows[["confirmed_pf", "confirmed_pv"]].notna().any(axis=1)
    none_imported = local | (all_imported(rows) == 0)
    imports_split = one_species | rows[["imported_pf", "imported_pv"]].notna().any(axis=1)
    unconfirmed = rows[["unconfirmed", "total_cases"]].notna().any(axis=1)
    conditions = [
        tested & split & local,
        tested & split & none_imported,
        tested & split & imports_split,
        tested & split,
        tested & local,
        tested & none_imported,
        tested,
        confirmed & split & none_imported,
        confirmed & split & imports_split,
        confirmed & split,
        confirmed & none_imported,
        confirmed,
        unconfirmed & local,
        unconfirmed,
    ]
    return np.select(conditions, range(1, 15), 15)


def points(rows: pd.DataFrame, bands: np.ndarray, species: str) -> np.ndarray:
    """The points of Table S3, which the two papers give differently in bands 8 to 10."""
    has = rows.notna()
    beyond = has["unconfirmed"] | has["total_cases"]
    slides = has["microscopy_positive"] & has["microscopy_examined"]
    rdts = has["rdt_positive"] & has["rdt_examined"]
    pf, pv = (has[f"confirmed_{name}"] | (rows["species"] == name) for name in ("pf", "pv"))
    shares = has["share_pf"] | has["share_pv"]
    scores = {
        (1, 5): slides | rdts,
        (2, 3, 4, 6, 7): (
            1000 * has["microscopy_positive"] + 100 * has["rdt_positive"] + 10 * (slides & beyond) + (rdts & beyond)
        ),
        (8, 9, 10): 10 * pf + pv if species == "pf" else 10 * (pf & pv),
        (11, 12): shares,
        (13, 14, 15): 10 * has["positivity"] + shares,
    }
    return np.select([np.isin(bands, group) for group in scores], [score.astype(int) for score in scores.values()])


def lot(rows: pd.DataFrame, seed: int) -> np.ndarray:
    """A random rank that depends on the report, and not on its place in the file."""
    names = zip(rows["unit_id"], rows["year"], rows["source"].fillna(""), rows["species"].fillna(""), strict=True)
    return np.array([random.key(seed, "source", *name) for name in names], np.uint64)


def choose(rows: pd.DataFrame, species: str, seed: int) -> pd.DataFrame:
    """`band`, `points`, `won` and `reason` of each row: by band, then points, then date, then a seeded draw."""
    ranks = rows[KEYS].assign(band=band(rows), date=rows["date"].fillna(pd.Timestamp("1800")), lot=lot(rows, seed))
    ranks["points"] = points(rows, ranks["band"].to_numpy(), species)
    ranks["name"] = rows["source"].fillna("row " + rows["row"].astype(str))
    ranks = ranks.sort_values([*KEYS, "band", "points", "date", "lot"], ascending=[True] * 3 + [False] * 3)
    groups = ranks.groupby(KEYS)[["band", "points", "date", "name"]]
    won = groups.cumcount() == 0
    rival = groups.shift(-1).where(won, groups.transform("first"), axis=0)
    differs = [ranks[name] != rival[name] for name in ("band", "points", "date")]
    why = pd.Series(np.select(differs, ["band", "points", "date"], "a seeded draw"), ranks.index, dtype=str)
    reason = (won.map({True: "beat ", False: "lost to "}).astype(str) + rival["name"] + " by " + why).fillna(
        "the only source"
    )
    return ranks[["band", "points"]].assign(won=won, reason=reason).loc[rows.index]


def contradictions(rows: pd.DataFrame) -> pd.Series:
    """What is impossible in each row, or NaN."""
    confirmed = np.fmax(all_confirmed(rows), rows["confirmed"])
    everything = np.fmax(confirmed.add(rows["unconfirmed"], fill_value=0), rows["total_cases"])
    mixed = ~rows["indigenous"]
    pairs = [
        ("positives by microscopy", rows["microscopy_positive"], "slides examined", rows["microscopy_examined"]),
        ("positives by RDT", rows["rdt_positive"], "RDTs examined", rows["rdt_examined"]),
        ("imported cases", all_imported(rows).where(mixed), "total cases", everything),
        ("confirmed cases", rows["confirmed"], "total cases", rows["total_cases"]),
        ("`seek_public_lower`", rows["seek_public_lower"], "`seek_public_upper`", rows["seek_public_upper"]),
        ("people at risk", rows["population_at_risk"], "people", rows["population"]),
    ]
    for species in ("pf", "pv"):
        count = rows[f"confirmed_{species}"]
        imported = rows[f"imported_{species}"].where(mixed)
        pairs.append((f"confirmed {species} cases", count, "confirmed cases", confirmed))
        pairs.append((f"imported {species} cases", imported, f"{species} cases", count + everything - confirmed))
    causes = pd.Series(np.nan, rows.index, dtype=str)
    given = rows[list(SEEKING)].notna()
    causes[given.any(axis=1) & ~given.all(axis=1)] = f"gives only some of {', '.join(SEEKING)}"
    for part_name, part, whole_name, whole in reversed(pairs):
        for row in rows.index[part > whole * (1 + 1e-9)]:
            causes[row] = f"has more {part_name} ({part[row]:.10g}) than {whole_name} ({whole[row]:.10g})"
    return causes
