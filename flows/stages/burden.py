"""Where these blocks meet the pipeline: before fitting, before rendering, and after the unit table is made."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariacube.flows.stages.assemble import Ensembles
from malariacube.flows.stages.classes import class_estimates
from malariacube.flows.stages.deaths import deaths_measure
from malariacube.flows.stages.regions import sum_regions
from malariacube.flows.stages.render import Shards
from malariacube.planning.burden.classes import FALLBACK, class_measure, cross_check
from malariacube.planning.burden.deaths import flag_deaths
from malariacube.planning.burden.regions import endemicity_section, region_table, with_free
from malariacube.planning.burden.review import deaths_plans
from malariacube.planning.burden.severe import severe_measure, severe_rows
from malariacube.planning.burden.shared import age_split
from malariacube.planning.plan import Plans, regions_of
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.schemas.tables import UNIT_TABLE
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.burden.measures import AgeBins, Endemicity, PrevalenceLevels
from malariacube.tasks.measures import Measure


def burden_measures(run: Run, inputs: Inputs, plans: Plans, ensembles: Ensembles) -> list[Measure]:
    """Run the stages that come before rendering, and return what is to be rendered."""
    settings, regions, maps = inputs.settings, regions_of(plans), falciparum_maps(ensembles)
    measures: list[Measure] = []
    if settings.ages:
        measures.append(AgeBins({name: age_split(run, inputs, region) for name, region in regions.items()}))
    if settings.endemicity:
        measures.append(Endemicity(settings.endemicity))
    if settings.deaths:
        measures.append(deaths_measure(run, deaths_plans(inputs, plans), maps))
    if settings.severe:
        measures.append(PrevalenceLevels(settings.severe.levels))
    if severe := severe_measure(inputs, list(regions.values()), run.findings):
        measures.append(severe)
    if settings.classes:
        measures.append(class_measure(run, list(class_estimates(run, inputs, regions, maps).values())))
    return measures


def complete_units(
    run: Run,
    inputs: Inputs,
    plans: Plans,
    shards: Shards,
    measures: Sequence[Measure],
    units: pd.DataFrame,
) -> pd.DataFrame:
    """The unit table with these blocks' rows and flags. Their tables and report sections go to `run`."""
    settings = inputs.settings
    if not (settings.ages or settings.endemicity or settings.deaths or settings.severe or settings.classes):
        return units
    sums = sum_regions(run, inputs, plans, shards)
    run.tables["regions"] = region_table(plans, sums, measures)
    if settings.endemicity:
        units, run.tables["regions"] = with_free(units), with_free(run.tables["regions"])
        run.sections.append(endemicity_section(run.tables["regions"]))
    if settings.deaths:
        units = flag_deaths(run, list(deaths_plans(inputs, plans).values()), units)
    if settings.severe and inputs.burden.hospitals is not None and len(inputs.burden.hospitals):
        falciparum = [(plan.region, sums[key]) for key, plan in plans.items() if plan.species == "pf"]
        units = pd.concat([units, severe_rows(run, inputs, settings.severe, falciparum)], ignore_index=True)
    if settings.classes:
        rows = pd.concat(plan.rows.assign(unit=plan.rows["unit"] + plan.region.first_unit) for plan in plans.values())
        units = cross_check(run, inputs, units, rows[rows["where"] == FALLBACK])
    order = units.groupby(["species", "level", "unit_id"], sort=False).ngroup().to_numpy()
    units = units.iloc[np.lexsort((units["year"], order))].reset_index(drop=True)
    return UNIT_TABLE.validate(units[list(UNIT_TABLE.columns)])


def falciparum_maps(ensembles: Ensembles) -> dict[str, Checkpoint]:
    return {key.region: ensemble.checkpoint for key, ensemble in ensembles.items() if key.species == "pf"}
