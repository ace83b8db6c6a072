"""Which evidence each plan has for each unit and year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.planning.cartographic_plan import FalciparumPlan, SurveyPlan, VivaxPlan
from malariacube.planning.joint_plan import JointPlan
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plan, Plans
from malariacube.report.evidence import evidence_section
from malariacube.schemas.evidence import EVIDENCE, NEARBY_YEARS, Evidence
from malariacube.tasks.render.evidence import EvidenceLayer, Support


def evidence_layer(plans: Plans) -> EvidenceLayer:
    support: dict[str, dict[str, Support]] = {}
    for key, plan in plans.items():
        step = plan.settings.grid.resolution_arcmin / 60
        of_plan = Support(plan.settings.years[0], _codes_of_units(plan), _survey_points(plan), step)
        support.setdefault(key.species, {})[key.region] = of_plan
    return EvidenceLayer(support)


def _codes_of_units(plan: Plan) -> np.ndarray:
    tree = plan.region.units.tree
    years = np.array(plan.settings.all_years)
    is_local = (plan.region.units.table["level"].to_numpy() > 0)[:, None]
    counted, reported, surveyed = np.zeros((3, len(tree), len(years)), bool)
    for column, (year, counts) in enumerate(plan.counts.items()):
        used = counts.raked | (not isinstance(plan, SurveyPlan))
        counted[counts.unit[used], column] = True
        of_year = plan.rows["year"] == year
        reported[plan.rows["unit"][of_year & plan.reported.notna()], column] = True
    reported &= counted  # a year that a series filled in has a count, but no report
    source = plan.falciparum if isinstance(plan, VivaxPlan) else plan
    if isinstance(source, JointPlan | FalciparumPlan):
        for unit, year in zip(source.areas["unit"], source.areas["year"], strict=True):
            surveyed[unit] |= np.abs(years - year) <= NEARBY_YEARS
    in_any_year = np.broadcast_to((counted | surveyed).any(axis=1, keepdims=True), counted.shape)
    kinds = {
        Evidence.LOCAL_COUNTS: reported & is_local,
        Evidence.SURVEYS_NEARBY: surveyed & is_local,
        Evidence.LOCAL_DATA_OF_OTHER_YEARS: in_any_year & is_local,
        Evidence.NATIONAL_TOTAL_ONLY: counted | surveyed,
    }
    return np.select([tree.within(chosen) for chosen in kinds.values()], list(kinds)).astype(np.uint8)


def _survey_points(plan: Plan | None) -> np.ndarray:
    if isinstance(plan, VivaxPlan):  # which is a ratio of the P. falciparum map
        return _survey_points(plan.falciparum)
    points = plan.points if isinstance(plan, JointPlan) else plan.surveys if isinstance(plan, FalciparumPlan) else None
    if points is None or points.empty:
        return np.empty((0, 3))
    return np.unique(points[["latitude", "longitude", "year"]].to_numpy(float), axis=0)


def evidence_of_units(
    ledger: Ledger, plans: Plans, layer: EvidenceLayer, people: Mapping[PlanKey, np.ndarray]
) -> dict[PlanKey, np.ndarray]:
    """Units × years of codes. `people` are units × years × codes, on each unit's own land."""
    codes = {}
    shares = []
    for key, plan in plans.items():
        table = plan.region.units.table
        years = plan.settings.all_years
        by_code = plan.region.units.tree.total(people[key].reshape(len(table), -1)).reshape(people[key].shape)
        codes[key] = _of_most_people(by_code, layer.support[key.species][key.region].by_unit)
        shares.append(pd.DataFrame(people[key].sum(axis=0), columns=EVIDENCE).assign(species=key.species, year=years))
    ledger.sections.append(evidence_section(pd.concat(shares)))
    return codes


def _of_most_people(people: np.ndarray, if_empty: np.ndarray) -> np.ndarray:
    """The strongest code that at least half of a unit's people reach."""
    reaching = np.cumsum(people[..., ::-1], axis=-1)[..., ::-1]
    return np.where(reaching[..., 0] > 0, (reaching >= reaching[..., :1] / 2).sum(axis=-1) - 1, if_empty)
