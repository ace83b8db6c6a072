"""People by class of endemicity."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from malariacube.features.base import Checkpoints, Feature
from malariacube.models.maps.ensemble import Rates
from malariacube.models.maps.pieces import POPULATION
from malariacube.planning.plan import Plans
from malariacube.planning.runner import Runner
from malariacube.report.section import Section
from malariacube.schemas.classes import CLASSES, EndemicitySettings
from malariacube.tasks.render.measures import Measure, Quantity, RatesOnly, Values, by_name, head_count, in_bands


@dataclass(frozen=True)
class Endemicity(RatesOnly):
    """People by class (Weiss et al. 2019, Table S10) and by stability of risk (Battle et al. 2019, Table S11)."""

    settings: EndemicitySettings

    def quantities(self, species: str) -> Sequence[Quantity]:
        names = CLASSES if species == "pf" else ("unstable", "stable")
        return [
            head_count("population_any_risk", rest="population_free"),
            *(head_count(f"{POPULATION}_{name}") for name in names),
        ]

    def derive(self, region: str, rates: Rates, earlier: Values) -> dict[str, np.ndarray]:
        if rates.species == "pf":
            bands = in_bands(rates.prevalence, self.settings.pf_breaks)
        else:
            bands = in_bands(rates.incidence, [np.nextafter(np.float32(self.settings.pv_stable), np.float32(0))])
        values = [np.sum(bands, axis=0), *bands]
        return by_name(self.quantities(rates.species), values)


class EndemicityCounts(Feature):
    blocks = ("endemicity",)
    stored_kinds = {"endemicity": Endemicity, "endemicity_settings": EndemicitySettings}

    def measures(self, run: Runner, plans: Plans, ensembles: Checkpoints) -> list[Measure]:
        return [Endemicity(self.settings.endemicity or EndemicitySettings())]

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        run.sections.append(_section(run.tables["regions"]))


def _section(regions: pd.DataFrame) -> Section:
    tables = []
    keys = ["region", "year", "species"]
    people = regions[regions["metric"] == "population"].set_index(keys)["value"].clip(lower=1e-300)
    for species, names in (("pf", CLASSES), ("pv", ("unstable", "stable"))):
        shown = {}
        for name in ("free", *names):
            rows = regions[(regions["metric"] == f"population_{name}") & (regions["species"] == species)].set_index(
                keys
            )
            shares = rows[["value", "lower", "upper"]].div(people.reindex(rows.index), axis=0)
            shown[name] = pd.Series(["{:.1%} ({:.1%}–{:.1%})".format(*row) for row in shares.to_numpy()], rows.index)
        tables += [pd.DataFrame(shown).reset_index()] if len(shown["free"]) else []
    paragraph = "Shares of the people by P. falciparum endemicity and by P. vivax risk, with their 95% intervals."
    return Section("People by endemicity", [paragraph], tables=tables)
