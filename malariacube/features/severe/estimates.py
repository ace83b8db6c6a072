"""Severe malaria in a run: the paper's estimates for every member, from the maps' sums."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.features.severe.from_table import warn_of_excess
from malariacube.features.severe.measures import SevereIncidence
from malariacube.features.severe.model import PER, Hospitals
from malariacube.planning.burden.shared import spread
from malariacube.planning.ledger import Ledger
from malariacube.planning.region import Prepared
from malariacube.readers.inputs import Inputs
from malariacube.report.section import Section
from malariacube.schemas.errors import Findings, some
from malariacube.schemas.severe import SevereSettings
from malariacube.tasks.publish.figures import with_intervals
from malariacube.tasks.publish.unit_table import BOUNDS

_LABELS = ["unit_id", "level", "name", "year"]


def severe_measure(inputs: Inputs, regions: Sequence[Prepared], findings: Findings) -> SevereIncidence | None:
    if (curves := inputs.burden.curves) is None:
        return None
    treatment = {}
    for region in regions:
        treated = spread(inputs, region, inputs.burden.hospitals, "treatment")
        lacking = region.units.tree.coarsest((treated.source < 0) & region.people["pf"].any(axis=1))
        if len(curves.treatments) > 1 and lacking.any():
            cause = f"depend on `treatment`, which units {some(region.units.table['unit_id'][lacking])} lack"
            findings.problem("`severe.curves`", cause, "Give it in `severe.hospitals`")
        treatment[region.name] = treated.filled(0).astype(np.float32)
    return SevereIncidence(curves, inputs.settings.years[0], treatment)


def hospital_units(inputs: Inputs, region: Prepared) -> np.ndarray:
    table = inputs.burden.hospitals
    return np.empty(0, int) if table is None else np.unique(region.rows_of(table)["unit"])


def severe_rows(
    ledger: Ledger, inputs: Inputs, settings: SevereSettings, sums: Sequence[tuple[Prepared, Mapping[str, np.ndarray]]]
) -> pd.DataFrame:
    """The unit table's rows, as counts and shares. `sums` holds each region's members on its `hospital_units`."""
    rows, members = _inputs(inputs, sums)
    warn_of_excess(rows.assign(deaths_reported=members["deaths"][:, 0]), ledger.findings)
    frames = []
    scales = []
    for odds_ratio in dict.fromkeys((settings.odds_ratio, *settings.sensitivity)):
        for year, chosen in rows.groupby("year").indices.items():
            tree = inputs.units.tree
            counted = tree.coarsest(np.isin(np.arange(len(tree)), rows["unit"].iloc[chosen]))[rows["unit"].iloc[chosen]]
            scale, found = _estimate(
                {name: values[chosen] for name, values in members.items()}, counted, odds_ratio, settings.scale
            )
            if not scale[0]:
                ledger.findings.warn(
                    f"`severe.hospitals` has no deaths or no modelled severe cases in {year}, so ρ is 0."
                )
            scales.append(with_intervals(pd.DataFrame({"odds_ratio": [odds_ratio], "year": year}), scale[None]))
            for name, values in found.items():
                labels = rows[[*_LABELS, "unit"]].iloc[chosen].assign(odds_ratio=odds_ratio, metric=name)
                frames.append(with_intervals(labels, values))
    table = pd.concat(frames, ignore_index=True)
    ledger.tables |= {"severe": table.drop(columns="unit"), "severe_scale": pd.concat(scales, ignore_index=True)}
    return table.loc[table["odds_ratio"] == settings.odds_ratio, ["unit", "year", "metric", *BOUNDS]]


def _inputs(
    inputs: Inputs, sums: Sequence[tuple[Prepared, Mapping[str, np.ndarray]]]
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The table's rows, and the fields of `Hospitals` as rows × members."""
    assert inputs.burden.hospitals is not None
    frames = []
    parts = []
    for region, region_sums in sums:
        rows = region.rows_of(inputs.burden.hospitals)
        year_units = (
            rows["year"].to_numpy(int) - inputs.settings.years[0],
            np.searchsorted(hospital_units(inputs, region), rows["unit"]),
        )
        people = region_sums["population"][year_units]
        fields = {"population": people}
        for field, column, mapped in (
            ("deaths", "deaths_reported", "mortality"),
            ("severe", "severe_modelled", "severe_incidence"),
        ):
            given = rows[[column]].to_numpy(float)
            fields[field] = (
                np.where(np.isnan(given), region_sums[mapped][year_units] * PER / np.maximum(people, 1e-300), given)
                if mapped in region_sums
                else given
            )
        fields |= {
            "admitted": rows[["severe_admitted"]].to_numpy(float),
            "fatality": rows[["fatality_inpatient"]].to_numpy(float),
        }
        parts.append(
            {
                name: np.broadcast_to(values, (len(rows), inputs.settings.replicates + 1))
                for name, values in fields.items()
            }
        )
        labels = {name: region.units.table[name].to_numpy()[rows["unit"]] for name in ("level", "name")}
        frames.append(rows.assign(unit=rows["unit"] + region.first_unit, **labels))
    return pd.concat(frames, ignore_index=True), {name: np.vstack([part[name] for part in parts]) for name in parts[0]}


def _estimate(
    fields: Mapping[str, np.ndarray], counted: np.ndarray, odds_ratio: float, fixed: float | None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each member's ρ, from the units that lie in no other, and its estimates."""
    members = range(fields["deaths"].shape[1])
    scale = np.array(
        [
            fixed or Hospitals(**{name: values[counted, k] for name, values in fields.items()}).solve_scale(odds_ratio)
            for k in members
        ]
    )
    found = Hospitals(**fields).estimates(odds_ratio, scale)
    people = fields["population"] / PER
    return scale, {
        name.replace("severe_", "severe_cases_").replace("avertable_", "deaths_avertable_"): values
        * (1 if "share" in name else people)
        for name, values in found.items()
    }


def describe_severe(ledger: Ledger, settings: SevereSettings) -> None:
    rows = ledger.tables["severe"][ledger.tables["severe"]["odds_ratio"] == settings.odds_ratio]
    ledger.assume(
        "severe.odds_ratio", f"A severe case has {settings.odds_ratio:g} times the odds of dying outside hospital"
    )
    wide = rows.pivot(index=_LABELS, columns="metric", values="value")[rows["metric"].unique()].reset_index()
    paragraph = (
        "Prediction-biased (pb) and deaths-adjusted (da) estimates (Camponovo et al. 2017), as counts a year. "
        "The second table gives the scale ρ at each odds ratio φ. The release's table `severe` has every interval."
    )
    tables = [wide.drop(columns=["unit_id", "level"]), ledger.tables["severe_scale"]]
    ledger.sections.append(Section("Severe malaria", [paragraph], tables=tables))
