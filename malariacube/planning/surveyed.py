"""A plan's surveys, as they are set beside its maps."""

import numpy as np
import pandas as pd

from malariacube.models.joint.evidence import AREA
from malariacube.planning.curve_error import Countries
from malariacube.planning.plan import Plan
from malariacube.tasks.estimate.predict import predict_surveys
from malariacube.tasks.job import Done, Job


def prevalence_job(name: str, plan: Plan, ensemble: Done, surveys: pd.DataFrame) -> Job:
    sources = {"region": plan.region.checkpoint, "ensemble": ensemble.checkpoint}
    return Job(name, predict_surveys, sources | {"surveys": plan.prevalences(surveys)})


def with_country_and_people(plan: Plan, surveys: pd.DataFrame) -> pd.DataFrame:
    """A point has no `people`. Land that lies in no country goes by its region's name."""
    countries = Countries(plan)
    names = np.where(countries.names == "", plan.region.name, countries.names)
    unit = surveys["unit"].to_numpy(int)
    step = surveys["year"].clip(*plan.settings.years).to_numpy(int) - plan.settings.years[0]
    people = plan.region.units.tree.total(plan.region.people["population"])[unit, step]
    return surveys.assign(
        country=names[countries.of_unit[unit]], people=np.where(surveys["piece"] == AREA, people, np.nan)
    )
