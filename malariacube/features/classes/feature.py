"""`[classes]` in a run: the class estimate beside the maps, and as a total where there are no reports."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.features.ages import Ages
from malariacube.features.base import Checkpoints, Feature, Reading, Rendered, falciparum_maps, notable_rows
from malariacube.features.classes.estimates import RegionEstimate, cross_check, note_assumptions, with_fallback_totals
from malariacube.features.classes.jobs import CODES, Classifier, ClassIncidence, ingest_classes, tally_classes
from malariacube.features.classes.model import base_rates
from malariacube.features.classes.reading import ClassTables
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.region import Regions
from malariacube.planning.runner import Runner
from malariacube.schemas.classes import FALLBACK, ClassSettings, EndemicitySettings
from malariacube.tasks.job import Job
from malariacube.tasks.publish.unit_table import Additions, Marked
from malariacube.tasks.render.measures import Measure
from malariacube.tasks.render.member_sums import SUMS


class ClassEstimates(Feature):
    blocks = ("classes",)
    ingest_jobs = {"classes": ingest_classes}
    stored_kinds = {"class_incidence": ClassIncidence, "classifier": Classifier}

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self.block = self.settings.classes or ClassSettings()
        if not self.block.raster:
            reading.require_falciparum("classes")
        self.tables = ClassTables.read(reading, self.block)
        self.ages = Ages.of(reading)
        self.grid = reading.grid

    @property
    def classifier(self) -> Classifier:
        assert self.grid is not None
        breaks = None if self.block.raster else (self.settings.endemicity or EndemicitySettings()).pf_breaks
        urban_density = None if self.block.urban else self.block.urban_density
        return Classifier(breaks, urban_density, self.grid.step, self.settings.preset != "published")

    def counts(self, run: Runner, regions: Regions, cases: pd.DataFrame, hidden: pd.DataFrame | None) -> pd.DataFrame:
        if not self.block.raster:
            return cases
        estimates = self.estimates(run, regions, {})  # even without a fallback, to check the rasters
        by_cases = [estimate for name, estimate in estimates.items() if self.settings.route_of(name) != "surveys"]
        return with_fallback_totals(run, by_cases if self.block.fallback else [], cases)

    def measures(self, run: Runner, plans: Plans, ensembles: Checkpoints) -> list[Measure]:
        estimates = self.estimates(run, regions_of(plans), ensembles)
        run.tables["class_estimate"] = as_table(estimates)
        multipliers = {
            species: {name: estimate.multipliers[species] for name, estimate in estimates.items()}
            for species in next(iter(estimates.values())).people
        }
        ages = {name: estimate.ages for name, estimate in estimates.items()}
        return [ClassIncidence(self.classifier, base_rates(self.block), ages, multipliers)]

    def additions(self, run: Runner, plans: Plans, shards: Rendered) -> Mapping[PlanKey, Additions]:
        additions = {}
        for key, plan in plans.items():
            tree = plan.region.units.tree
            is_fallback = np.isin(np.arange(len(tree)), plan.rows["unit"][plan.rows["where"] == FALLBACK])
            unit_years = np.broadcast_to(tree.within(is_fallback)[:, None], plan.masked.shape)
            additions[key] = Additions([Marked("class_estimate", unit_years)])
        return additions

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        cross_check(run, self.units, notable_rows(consolidated))

    def estimates(self, run: Runner, regions: Regions, ensembles: Checkpoints) -> dict[str, RegionEstimate]:
        """By region. Classes from mapped prevalence need the `ensembles`, and give P. falciparum alone."""
        years = self.settings.all_years
        maps = {} if self.block.raster else falciparum_maps(ensembles)
        species = self.settings.species if self.block.raster else ["pf"]
        shared = {"classifier": self.classifier, "species": species, "years": years}
        jobs = {}
        people = {}
        for name, region in regions.items():
            people[name] = {one: np.zeros((len(years), len(region.units.tree), len(CODES), 2)) for one in species}
            for tile, size in region.tiles.items():
                arguments = shared | {"region": region.checkpoint, "ensemble": maps.get(name), "tile": tile}
                jobs[name, tile] = Job(f"{name}, shard {tile}", tally_classes, arguments, size)
        tallies = run.stage("classes", jobs)
        for name, tile in jobs:
            shard_sums = tallies[name, tile].checkpoint.folder.read_npz(SUMS)
            for one, sums in people[name].items():
                sums[:, shard_sums["units"]] += shard_sums[one]
        estimates = {}
        for name, region in regions.items():
            ages = self.ages.split(run, region, risks=False)
            estimates[name] = RegionEstimate(self.block, self.tables, years, region, ages, people[name])
        for estimate in estimates.values():
            note_assumptions(run, estimate)
        return estimates


def as_table(estimates: Mapping[str, RegionEstimate]) -> pd.DataFrame:
    return pd.concat([estimate.table() for estimate in estimates.values()], ignore_index=True)
