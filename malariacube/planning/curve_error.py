"""Each replicate's draw of the conversion's error, for each country of a region."""

import numpy as np

from malariacube.models import random
from malariacube.models.maps.curve_error import CurveError
from malariacube.planning.count_errors import country_names
from malariacube.planning.plan import Plan


def draw_curve_error(plan: Plan) -> CurveError | None:
    """A country is a unit of level 0. All the units that lie in none are taken as one more country."""
    sds = plan.model.conversion_error
    units = plan.region.units
    if not (sds.pf or sds.pv):
        return None
    names, country = np.unique(country_names(units.table, units.tree), return_inverse=True)
    country = country.astype(np.int32)
    keys = np.array([random.key("country", name) for name in names])
    members = np.arange(plan.settings.replicates + 1)

    def shifts(species: str, sd: float) -> np.ndarray:
        drawn = sd * random.normal(random.key(plan.settings.seed, "conversion", species), members, keys)
        drawn[0] = 0
        return drawn.astype(np.float32)

    has_counts = np.zeros(len(names), bool)
    for counts in plan.observed.values():
        has_counts[country[counts.unit]] = True
    surveys_alone = ~has_counts & (plan.route == "joint")
    from_surveys = surveys_alone[country] | (plan.route == "surveys")
    vivax_from_surveys = surveys_alone & (plan.species == "pv")
    return CurveError(country, from_surveys, shifts("pf", sds.pf), shifts("pv", sds.pv), vivax_from_surveys)
