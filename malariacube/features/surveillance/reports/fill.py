"""Fallback chains for what a report leaves out (Weiss et al. 2019, 1.2.4.2 and 1.2.4.6 to 1.2.4.9)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.features.surveillance.reports.places import ReportingPlaces, interpolated
from malariacube.features.surveillance.reports.sources import all_confirmed, stated_confirmed
from malariacube.schemas.report_tables import SEEKING

OTHER = {"pf": "pv", "pv": "pf"}


def first_known(chain: Mapping[str, pd.Series]) -> tuple[pd.Series, pd.Series]:
    """Each row's first value that is not NaN, and the name of where it came from."""
    table = pd.DataFrame(dict(chain), dtype=float)
    known = table.notna().to_numpy()
    first = known.argmax(axis=1)
    origin = pd.Series(table.columns[first], table.index, dtype=str).where(known.any(axis=1))
    return pd.Series(table.to_numpy()[np.arange(len(table)), first], table.index), origin


def fill_completeness(known: np.ndarray) -> np.ndarray:
    """One unit's completeness from the first model year on, where `known` has NaN for gaps.

    Gaps take the mean. Years before the first figure fall evenly to the base of its band: 80%, 50% or 10%.
    """
    if np.isnan(known).all():
        return known
    first = int(np.isfinite(known).argmax())
    base = 0.8 if known[first] > 0.8 else 0.5 if known[first] >= 0.5 else min(0.1, known[first])
    filled = np.where(np.isnan(known), np.nanmean(known), known)
    filled[:first] = np.linspace(base, known[first], first + 1)[:-1]
    return filled


def _ratio(part: pd.Series, whole: pd.Series) -> pd.Series:
    return (part / whole.where(whole > 0)).clip(upper=1)


def counted_share(rows: pd.DataFrame, species: str) -> pd.Series:
    """One species' count is no share unless the total or the other species' count is given too."""
    has_whole = stated_confirmed(rows).notna() | rows[f"confirmed_{OTHER[species]}"].notna()
    return _ratio(rows[f"confirmed_{species}"], all_confirmed(rows).where(has_whole))


def own_positivity(rows: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "reported": rows["positivity"],
        "reported slides": _ratio(rows["microscopy_positive"], rows["microscopy_examined"]),
        "reported RDTs": _ratio(rows["rdt_positive"], rows["rdt_examined"]),
    }


@dataclass(frozen=True)
class Fallbacks:
    """Finds each input of the `chosen` reports, and says where it came from."""

    chosen: pd.DataFrame
    pool: pd.DataFrame
    """Every report that is not excluded. Of several for a unit-year, the newest lends its figure."""
    places: ReportingPlaces
    species: str

    def share(self, published: bool) -> tuple[pd.Series, pd.Series]:
        """Provinces differ far more than years do, so one's other years come before its nation, except as published."""
        rows = self.chosen
        stated = f"share_{self.species}"
        known = self._yearly(counted_share(self.pool, self.species).fillna(self.pool[stated]))
        other = OTHER[self.species]
        rest = 1 - counted_share(rows, other).fillna(rows[f"share_{other}"])
        chain = {
            "counts are for the species": pd.Series(1.0, rows.index).where(rows["species"].notna()),
            "reported counts": counted_share(rows, self.species),
            "reported": rows[stated],
        }
        of_part = self._own(interpolated(known)).where(self.places.tree.parent[rows["unit"]] >= 0)
        lenders = ({} if published else {"the unit's other years": of_part}) | self._national(known)
        borrowed = {name: values.clip(upper=rest.fillna(1)) for name, values in lenders.items()}
        return first_known(chain | borrowed | {"what the other species leaves": rest})

    def positivity(self) -> tuple[pd.Series, pd.Series]:
        """A report of all species borrows only from its like, or the species' share would count twice."""
        values, _ = first_known(own_positivity(self.pool))
        of_all = self._national(self._yearly(values.where(self.pool["species"].isna())))
        of_one = self._national(self._yearly(values.where(self.pool["species"] == self.species)))
        borrowed = {name: of_one[name].where(self.chosen["species"].notna()).fillna(of_all[name]) for name in of_all}
        return first_known(own_positivity(self.chosen) | borrowed)

    def completeness(self) -> tuple[pd.Series, pd.Series]:
        known = self._yearly(self.pool["completeness"])
        filled = np.apply_along_axis(fill_completeness, 1, known)
        early = np.where(np.logical_or.accumulate(np.isfinite(known), axis=1), np.nan, filled)
        return first_known(
            {
                "reported": self.chosen["completeness"],
                "another source": self._own(known),
                "the unit's, traced back": self._own(early),
                "the unit's mean": self._own(filled),
                "national, that year": self._own(known[self.places.country]),
                "national, traced back": self._own(early[self.places.country]),
                "national mean": self._own(filled[self.places.country]),
                "assumed": pd.Series(1.0, self.chosen.index),
            }
        )

    def seeking(self, modelled: pd.DataFrame | None) -> tuple[pd.DataFrame, pd.Series]:
        """The three bounds come from one place, so that they stay in order."""
        values = {}
        for name in SEEKING:
            known = self._yearly(self.pool[name])
            chain = {"reported": self.chosen[name], "another source": self._own(known)}
            if modelled is not None:
                chain["modelled"] = self._own(self._inherited(self.places.spread(modelled, name)))
            national = self._national(known)
            chain |= {"national, that year": national["national, that year"], "the unit's mean": self._mean(known)}
            values[name], origin = first_known(chain | national)
        return pd.DataFrame(values), origin

    def _yearly(self, values: pd.Series) -> np.ndarray:
        rows = self.pool[["unit", "year", "date"]].assign(value=values).dropna(subset="value")
        newest = rows.sort_values(["date", "value"], na_position="first").drop_duplicates(["unit", "year"], keep="last")
        return self.places.spread(newest, "value")

    def _own(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values[self.places.at(self.chosen)], self.chosen.index)

    def _mean(self, values: np.ndarray) -> pd.Series:
        return pd.Series(pd.DataFrame(values).mean(axis=1).to_numpy()[self.chosen["unit"]], self.chosen.index)

    def _national(self, values: np.ndarray) -> dict[str, pd.Series]:
        national = values[self.places.country]
        return {"national, that year": self._own(national), "national mean": self._mean(national)}

    def _inherited(self, values: np.ndarray) -> np.ndarray:
        """Each unit's own values, or else those of the nearest unit above it."""
        above = self.places.tree.parent
        while (above >= 0).any():
            values = np.where(np.isnan(values) & (above >= 0)[:, None], values[above], values)
            above = np.where(above >= 0, self.places.tree.parent[above], -1)
        return values
