"""People by class of endemicity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.features.base import Checkpoints, Feature
from malariacube.models.maps.bands import in_bands
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import POPULATION
from malariacube.planning.plan import Plans
from malariacube.planning.runner import Runner
from malariacube.report.section import Section
from malariacube.schemas.classes import CLASSES_OF, EndemicitySettings
from malariacube.store.places import TOTAL
from malariacube.tasks.publish.unit_table import BOUNDS
from malariacube.tasks.render.measures import Measure, Quantity, RatesOnly, Values, by_name, head_count


@dataclass(frozen=True)
class Endemicity(RatesOnly):
    """People by class (Weiss et al. 2019, Table S10) and by stability of risk (Battle et al. 2019, Table S11)."""

    settings: EndemicitySettings
    averaged: bool = False
    """Whether the estimate is the mean of the replicates. Before format 3 it was always the central map's."""

    def quantities(self, species: str) -> Sequence[Quantity]:
        names = CLASSES_OF[species]
        return [
            head_count("population_any_risk", rest="population_free"),
            *(head_count(f"{POPULATION}_{name}") for name in names),
        ]

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        if rates.species == "pf":
            rate = rates.prevalence
            breaks = list(self.settings.pf_breaks)
        else:
            rate = rates.incidence
            breaks = [float(np.nextafter(np.float32(self.settings.pv_stable), np.float32(0)))]  # the last unstable one
        values = [*in_bands(rate, [], self.averaged), *in_bands(rate, breaks, self.averaged)]
        return by_name(self.quantities(rates.species), values)


class EndemicityCounts(Feature):
    blocks = ("endemicity",)
    stored_kinds = {"endemicity": Endemicity, "endemicity_settings": EndemicitySettings}

    def measures(self, run: Runner, plans: Plans, ensembles: Checkpoints) -> list[Measure]:
        return [Endemicity(self.settings.endemicity or EndemicitySettings(), self.settings.preset != "published")]

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        run.sections.append(_section(run.tables["summary"]))


def _section(summary: pd.DataFrame) -> Section:
    """Every year of the total, and the last of each region and group."""
    keys = ["name", "year", "species"]
    shown = summary[(summary["kind"] == TOTAL) | (summary["year"] == summary["year"].max())]
    figures = shown.set_index(["kind", *keys])
    tables = []
    for species in (species for species in CLASSES_OF if species in set(summary["species"])):
        rows = figures.query("species == @species")
        people = rows[rows["metric"] == POPULATION]["value"].clip(lower=1e-300)
        columns = {}
        for name in ("free", *CLASSES_OF[species]):
            shares = rows[rows["metric"] == f"{POPULATION}_{name}"][BOUNDS].to_numpy() / people.to_numpy()[:, None]
            columns[name] = ["{:.1%} ({:.1%}–{:.1%})".format(*row) for row in shares]
        tables.append(pd.DataFrame(columns, people.index).reset_index(keys).reset_index(drop=True))
    paragraph = "Shares of the people by P. falciparum endemicity and by P. vivax risk, with their 95% intervals."
    return Section("People by endemicity", [paragraph], tables=tables)
