"""Where these blocks meet the pipeline: before rendering, and before and after the unit table is made."""

from collections.abc import Mapping, Sequence

import pandas as pd

from malariacube.features.ages.measure import AgeBins
from malariacube.features.classes.endemicity import Endemicity, endemicity_section
from malariacube.features.classes.estimates import class_measure, cross_check
from malariacube.features.classes.stages import class_estimates
from malariacube.features.deaths.raking import describe_deaths
from malariacube.features.deaths.stages import deaths_measure
from malariacube.features.severe.estimates import describe_severe, severe_measure, severe_rows
from malariacube.features.severe.measures import PrevalenceLevels
from malariacube.flows.stages.estimate import Ensembles
from malariacube.flows.stages.render import Shards, sum_regions
from malariacube.planning.burden.regions import with_free
from malariacube.planning.burden.review import deaths_plans
from malariacube.planning.burden.shared import age_split
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.summary import region_table
from malariacube.readers.inputs import Inputs
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint
from malariacube.store.tables import read_parquet
from malariacube.tasks.publish.consolidate import NOTABLE
from malariacube.tasks.render.measures import Measure


def burden_measures(run: Run, inputs: Inputs, plans: Plans, ensembles: Ensembles) -> list[Measure]:
    """Run the stages that come before rendering, and return what is to be rendered."""
    settings = inputs.settings
    regions = regions_of(plans)
    maps = falciparum_maps(ensembles)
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


def burden_by_region(
    run: Run, inputs: Inputs, plans: Plans, shards: Shards, measures: Sequence[Measure]
) -> pd.DataFrame | None:
    """Add the table `regions`. Return the unit table's rows of severe malaria, if it has any."""
    settings = inputs.settings
    if not (settings.ages or settings.endemicity or settings.deaths or settings.severe or settings.classes):
        return None
    sums = sum_regions(run, inputs, plans, shards)
    run.tables["regions"] = region_table(plans, sums, measures)
    if settings.endemicity:
        run.tables["regions"] = with_free(run.tables["regions"])
    if not settings.severe or inputs.burden.hospitals is None or inputs.burden.hospitals.empty:
        return None
    falciparum = [(plan.region, sums[key]) for key, plan in plans.items() if plan.species == "pf"]
    return severe_rows(run, inputs, settings.severe, falciparum)


def describe_burden(run: Run, inputs: Inputs, plans: Plans, consolidated: Mapping[PlanKey, Checkpoint]) -> None:
    """Add these blocks' warnings and their sections of the report."""
    settings = inputs.settings

    def notable_rows() -> pd.DataFrame:
        return pd.concat([read_parquet(part.folder, NOTABLE) for part in consolidated.values()], ignore_index=True)

    if settings.endemicity:
        run.sections.append(endemicity_section(run.tables["regions"]))
    if settings.deaths:
        describe_deaths(run, list(deaths_plans(inputs, plans).values()), notable_rows())
    if settings.severe and "severe" in run.tables:
        describe_severe(run, settings.severe)
    if settings.classes:
        cross_check(run, inputs, notable_rows())


def falciparum_maps(ensembles: Ensembles) -> dict[str, Checkpoint]:
    return {key.region: ensemble.checkpoint for key, ensemble in ensembles.items() if key.species == "pf"}
