"""The table of whole regions, and the people in each class of endemicity."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.planning.burden.shared import with_intervals
from malariacube.planning.keys import PlanKey
from malariacube.planning.plan import Plans
from malariacube.report.section import Section
from malariacube.schemas.burden import CLASSES
from malariacube.tasks.burden.measures import ANY_RISK
from malariacube.tasks.publish.unit_table import BOUNDS, FREE, free_people
from malariacube.tasks.render.measures import Measure, quantities_of

_EVERYWHERE = "(all regions)"


def region_table(
    plans: Plans, sums: Mapping[PlanKey, Mapping[str, np.ndarray]], measures: Sequence[Measure]
) -> pd.DataFrame:
    """Every count of each region, and of all together. Members are summed before any quantile is taken."""
    settings = next(iter(plans.values())).settings
    frames = []
    for species in settings.species:
        metrics = {layer.name: layer.name for measure in measures for layer in measure.layers()}
        metrics |= {quantity.name: quantity.total for quantity in quantities_of(measures, species) if quantity.total}
        regions = {key.region: region_sums for key, region_sums in sums.items() if key.species == species}
        for name, metric in metrics.items():
            members = {region: region_sums[name][:, -1] for region, region_sums in regions.items()}
            if len(members) > 1:
                members[_EVERYWHERE] = sum(members.values(), np.zeros(1))
            for region, values in members.items():
                labels = pd.DataFrame(
                    {"region": region, "year": settings.all_years, "species": species, "metric": metric}
                )
                frames.append(with_intervals(labels, values))
    return pd.concat(frames, ignore_index=True)


def with_free(table: pd.DataFrame) -> pd.DataFrame:
    at_risk = table[table["metric"] == ANY_RISK]
    keys = ["region", "year", "species"]
    people = at_risk[keys].merge(table[table["metric"] == "population"], how="left")["value"].to_numpy()
    free = dict(zip(BOUNDS, free_people(people, at_risk[BOUNDS].to_numpy().T), strict=True))
    return pd.concat([table, at_risk.assign(metric=FREE, **free)], ignore_index=True)


def endemicity_section(regions: pd.DataFrame) -> Section:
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
