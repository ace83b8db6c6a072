"""One region's and species' strata and trends, as members and as rows of the release's tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from malariacube.features.strata.model import most_likely, stratum_of, stratum_probabilities, yearly_change
from malariacube.models import random
from malariacube.models.maps.summary import summarise
from malariacube.planning.region import Prepared
from malariacube.schemas.settings import RunSettings
from malariacube.schemas.strata import StrataSettings
from malariacube.tasks.publish.figures import with_intervals

TREND = "trend"
_UNCHANGED = 1e-5  # rates are float32


def years_needed(block: StrataSettings, run_years: tuple[int, int]) -> list[int]:
    return sorted({*block.averaged_years(run_years), *block.trend_span(run_years)})


@dataclass(frozen=True)
class UnitEstimates:
    """Arrays are of all the region's units. Tables leave out those of former boundaries."""

    settings: RunSettings
    block: StrataSettings
    region: Prepared
    species: str
    yearly: Mapping[str, np.ndarray]
    """By metric, units × `years_needed` × members."""

    @cached_property
    def labels(self) -> pd.DataFrame:
        units = self.region.units.table
        return pd.DataFrame(units[["unit_id", "level", "name"]]).assign(species=self.species, district=self.is_district)

    @cached_property
    def is_listed(self) -> np.ndarray:
        return ~self.region.units.table["former"].to_numpy(bool)

    @cached_property
    def is_district(self) -> np.ndarray:
        """A district is a unit that holds no other."""
        return self.region.units.tree.finest(self.is_listed)

    @property
    def years(self) -> range:
        return self.block.averaged_years(self.settings.years)

    @property
    def people(self) -> np.ndarray:
        """By unit, in the last of the averaged years."""
        return self._in_years("population", self.years)[:, -1, 0]

    def members(self, metric: str) -> np.ndarray:
        """Units × members of a metric's mean over the years, or of the trend."""
        values = self.trend if metric == TREND else self._in_years(metric, self.years).mean(axis=1)
        return np.broadcast_to(values, (len(values), self.settings.replicates + 1))

    def normals(self, *purpose: str) -> np.ndarray:
        """Units × members, and 0 for the central map."""
        members = np.arange(self.settings.replicates + 1)
        keys = np.array([random.key(*unit) for unit in zip(self.labels["level"], self.labels["unit_id"], strict=True)])
        return random.normal(random.key(self.settings.seed, self.species, *purpose), members, keys).T * (members > 0)

    @cached_property
    def strata(self) -> np.ndarray:
        return stratum_of({rate: self.members(rate) for rate in self.block.by}, self.block)

    @cached_property
    def probabilities(self) -> np.ndarray:
        return stratum_probabilities(self.strata, len(self.block.strata))

    @cached_property
    def trend(self) -> np.ndarray:
        span = self.block.trend_span(self.settings.years)
        return yearly_change(self._in_years("cases", span), self._in_years("population", span), self.normals(TREND))

    def strata_table(self) -> pd.DataFrame:
        """A row for each unit and stratum, with the mean rates that were classified."""
        units = self.labels.assign(from_year=self.years[0], to_year=self.years[-1], people=self.people)
        units["too_close"] = self.probabilities.max(axis=1) < self.block.sure
        for rate in self.block.by:
            summary = summarise(self.members(rate))
            units = units.assign(
                **{rate: summary.value, f"{rate}_lower": summary.lower, f"{rate}_upper": summary.upper}
            )
        likeliest = most_likely(self.probabilities)
        frames = [
            units.assign(stratum=name, probability=self.probabilities[:, code], most_likely=likeliest == code)
            for code, name in enumerate(self.block.strata)
        ]
        table = pd.concat(frame[self.is_listed] for frame in frames).sort_index(kind="stable")
        first = ["unit_id", "level", "species", "from_year", "to_year", "stratum", "probability", "most_likely"]
        return table[[*first, *table.columns.drop(first)]]

    def trend_table(self) -> pd.DataFrame:
        span = self.block.trend_span(self.settings.years)
        labels = self.labels.assign(from_year=span[0], to_year=span[-1])
        rises = (self.trend[:, 1:] > _UNCHANGED).mean(axis=1)
        table = with_intervals(labels, 1 + self.trend).assign(probability_of_rise=rises)
        table[["value", "lower", "upper"]] -= 1
        return table[self.is_listed]

    def people_by_stratum(self) -> np.ndarray:
        """Strata × members of the districts' people. The first member goes by each district's most likely stratum."""
        strata = np.column_stack([most_likely(self.probabilities), self.strata[:, 1:]])[self.is_district]
        return np.array([self.people[self.is_district] @ (strata == code) for code in range(len(self.block.strata))])

    def _in_years(self, metric: str, years: range) -> np.ndarray:
        return self.yearly[metric][:, np.searchsorted(years_needed(self.block, self.settings.years), years)]
