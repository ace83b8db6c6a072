"""The curves of prevalence in each country of a region, and each replicate's draw of their error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from malariacube.models import random
from malariacube.models.maps.curve_error import CurveError
from malariacube.models.prevalence.curves import Curves
from malariacube.models.prevalence.learning import CurveSpec
from malariacube.planning.count_errors import country_names
from malariacube.planning.plan import Plan

_AFRICA = shapely.Polygon(
    [(-26, 20), (-6, 36), (11, 38), (32.4, 31.8), (43.3, 12.5), (52, 12.5), (65, -22), (20, -48), (4, -2), (-26, 10)]
)
"""With its islands, as longitude and latitude. The line runs down the Red Sea."""


@dataclass(frozen=True)
class Countries:
    """A country is a unit of level 0. All the units that lie in none are taken as one more country."""

    plan: Plan

    @cached_property
    def _named(self) -> tuple[np.ndarray, np.ndarray]:
        units = self.plan.region.units
        names, of_unit = np.unique(country_names(units.table, units.tree), return_inverse=True)
        return names, of_unit.astype(np.int32)

    @property
    def names(self) -> np.ndarray:
        return self._named[0]

    @property
    def of_unit(self) -> np.ndarray:
        return self._named[1]

    @cached_property
    def keys(self) -> np.ndarray:
        return np.array([random.key("country", name) for name in self.names])

    @cached_property
    def surveys_alone(self) -> np.ndarray:
        """Whether each is in a joint fit, and has no count."""
        has_counts = np.zeros(len(self.names), bool)
        for counts in self.plan.observed.values():
            has_counts[self.of_unit[counts.unit]] = True
        return ~has_counts & (self.plan.route == "joint")

    @cached_property
    def is_pooled(self) -> np.ndarray:
        """Whether each starts from the pooled curve of prevalence, and not from the printed one."""
        start = self.plan.model.prevalence_curve.start
        if start != "by_continent":
            return np.full(len(self.names), start == "pooled")
        units = self.plan.region.units
        roots = np.flatnonzero(units.tree.parent < 0)
        in_africa = _AFRICA.contains(shapely.centroid(units.table["geometry"].to_numpy()[roots]))
        return np.bincount(self.of_unit[roots], in_africa) > np.bincount(self.of_unit[roots]) / 2

    def printed_errors(self, species: str) -> np.ndarray:
        """Members × countries of shifts of log incidence."""
        settings = self.plan.settings
        purpose = random.key(settings.seed, "conversion", species)
        normals = random.normal(purpose, np.arange(settings.replicates + 1), self.keys)
        normals[0] = 0
        return (getattr(self.plan.model.conversion_error, species) * normals).astype(np.float32)


def draw_curve_error(plan: Plan) -> CurveError | None:
    """Of the printed curves, for a plan that keeps them as they are."""
    sds = plan.model.conversion_error
    if plan.link.learns_prevalence or not (sds.pf or sds.pv):
        return None
    countries = Countries(plan)
    from_surveys = countries.surveys_alone[countries.of_unit] | (plan.route == "surveys")
    vivax_from_surveys = countries.surveys_alone & (plan.species == "pv")
    pf, pv = map(countries.printed_errors, ("pf", "pv"))
    return CurveError(countries.of_unit, from_surveys, pf, pv, vivax_from_surveys)


def curves_before_surveys(plan: Plan, members: int = 1) -> Curves:
    countries = Countries(plan)
    curve = plan.model.prevalence_curve
    return Curves.before_surveys(curve, countries.of_unit, countries.is_pooled, plan.settings.all_years, members)


def curve_spec(plan: Plan) -> CurveSpec | None:
    if not plan.link.learns_prevalence:
        return None
    countries = Countries(plan)
    return CurveSpec(
        settings=plan.model.prevalence_curve,
        before_surveys=curves_before_surveys(plan, plan.settings.replicates + 1),
        surveys=plan.prevalences(plan.fitted_surveys),
        keys=countries.keys,
        is_pooled=countries.is_pooled,
        surveys_alone=countries.surveys_alone,
        printed_errors=countries.printed_errors("pf"),
        is_exact=not plan.model.conversion_error.pf,
    )
