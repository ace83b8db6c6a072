"""`[severe]` in a run: the paper's estimates for every member, from the maps' sums."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.features.base import Checkpoints, Feature, Reading, Rendered, member_sums, spread
from malariacube.features.severe.from_table import warn_of_excess
from malariacube.features.severe.measures import PrevalenceLevels, SevereIncidence
from malariacube.features.severe.model import PER, Hospitals, ResponseCurves
from malariacube.features.severe.reading import read_curves, read_hospitals
from malariacube.planning.keys import PlanKey
from malariacube.planning.ledger import Ledger
from malariacube.planning.plan import Plans, regions_of
from malariacube.planning.region import Prepared
from malariacube.planning.runner import Runner
from malariacube.report.section import Section
from malariacube.schemas.errors import some
from malariacube.schemas.severe import SevereSettings
from malariacube.tasks.publish.figures import with_intervals
from malariacube.tasks.publish.unit_table import BOUNDS, Additions
from malariacube.tasks.render.measures import Measure

_LABELS = ["unit_id", "level", "name", "year"]


class SevereMalaria(Feature):
    blocks = ("severe",)
    stored_kinds = {
        "prevalence_levels": PrevalenceLevels,
        "severe_incidence": SevereIncidence,
        "response_curves": ResponseCurves,
    }

    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        reading.require_falciparum("severe")
        self.block = self.settings.severe or SevereSettings()
        self.curves = reading.table(self.block.curves, lambda file, *_: read_curves(file))
        self.hospitals = reading.table(
            self.block.hospitals, lambda file, units, findings: read_hospitals(file, self.settings, units, findings)
        )

    def review(self, run: Runner, plans: Plans) -> None:
        if self.curves is None or len(self.curves.treatments) <= 1:
            return
        for region in regions_of(plans).values():
            treated = spread(region, self.hospitals, "treatment", self.settings.all_years)
            lacking = region.units.tree.coarsest((treated.source < 0) & region.people["pf"].any(axis=1))
            if lacking.any():
                cause = f"depend on `treatment`, which units {some(region.units.table['unit_id'][lacking])} lack"
                run.findings.problem("`severe.curves`", cause, "Give it in `severe.hospitals`")

    def measures(self, run: Runner, plans: Plans, ensembles: Checkpoints) -> list[Measure]:
        levels = PrevalenceLevels(self.block.levels, averaged=self.settings.preset != "published")
        if self.curves is None:
            return [levels]
        treatment = {
            name: spread(region, self.hospitals, "treatment", self.settings.all_years).filled(0).astype(np.float32)
            for name, region in regions_of(plans).items()
        }
        return [levels, SevereIncidence(self.curves, self.settings.years[0], treatment)]

    def additions(self, run: Runner, plans: Plans, shards: Rendered) -> Mapping[PlanKey, Additions]:
        if self.hospitals is None or self.hospitals.empty:
            return {}
        regions = {key: plan.region for key, plan in plans.items() if key.species == "pf"}
        hospitals = {key: region.rows_of(self.hospitals) for key, region in regions.items()}
        units = {key: np.unique(rows["unit"]) for key, rows in hospitals.items()}
        sums = member_sums(run, "hospital_sums", plans, shards, units)
        members = [self._members(hospitals[key], sums[key]) for key in regions]
        rows = pd.concat([_labelled(hospitals[key], region) for key, region in regions.items()], ignore_index=True)
        estimates = self._estimates(
            run, rows, {name: np.vstack([part[name] for part in members]) for name in members[0]}
        )
        return {key: Additions(rows=region.rows_of(estimates)) for key, region in regions.items()}

    def describe(self, run: Runner, plans: Plans, consolidated: Checkpoints) -> None:
        if "severe" not in run.tables:
            return
        odds_ratio = self.block.odds_ratio
        rows = run.tables["severe"][run.tables["severe"]["odds_ratio"] == odds_ratio]
        run.assume("severe.odds_ratio", f"A severe case has {odds_ratio:g} times the odds of dying outside hospital")
        wide = rows.pivot(index=_LABELS, columns="metric", values="value")[rows["metric"].unique()].reset_index()
        paragraph = (
            "Prediction-biased (pb) and deaths-adjusted (da) estimates (Camponovo et al. 2017), as counts a year. "
            "The second table gives the scale ρ at each odds ratio φ. The release's table `severe` has every interval."
        )
        tables = [wide.drop(columns=["unit_id", "level"]), run.tables["severe_scale"]]
        run.sections.append(Section("Severe malaria", [paragraph], tables=tables))

    def _members(self, rows: pd.DataFrame, sums: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The fields of `Hospitals` as one region's rows × members. The maps fill what the rows leave blank."""
        year_units = (
            rows["year"].to_numpy(int) - self.settings.years[0],
            np.unique(rows["unit"], return_inverse=True)[1],
        )
        people = sums["population"][year_units]
        fields = {
            "population": people,
            "deaths": rows[["deaths_reported"]].to_numpy(float),
            "severe": rows[["severe_modelled"]].to_numpy(float),
            "admitted": rows[["severe_admitted"]].to_numpy(float),
            "fatality": rows[["fatality_inpatient"]].to_numpy(float),
        }
        for field, rate in {"deaths": "mortality", "severe": "severe_incidence"}.items():
            if rate in sums:
                mapped = sums[rate][year_units] * PER / np.maximum(people, 1e-300)
                fields[field] = np.where(np.isnan(fields[field]), mapped, fields[field])
        shape = len(rows), self.settings.replicates + 1
        return {name: np.broadcast_to(values, shape) for name, values in fields.items()}

    def _estimates(self, ledger: Ledger, rows: pd.DataFrame, members: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """The unit table's rows, as counts and shares. The release's own tables have them at every odds ratio."""
        warn_of_excess(rows.assign(deaths_reported=members["deaths"][:, 0]), ledger.findings)
        tree = self.units.tree
        frames = []
        scales = []
        for odds_ratio in dict.fromkeys((self.block.odds_ratio, *self.block.sensitivity)):
            for year, chosen in rows.groupby("year").indices.items():
                units = rows["unit"].iloc[chosen]
                counted = tree.coarsest(np.isin(np.arange(len(tree)), units))[units]
                fields = {name: values[chosen] for name, values in members.items()}
                scale, estimates = _estimate(fields, counted, odds_ratio, self.block.scale)
                if not scale[0]:
                    cause = f"`severe.hospitals` has no deaths or no modelled severe cases in {year}"
                    ledger.findings.warn(f"{cause}, so ρ is 0.")
                scales.append(with_intervals(pd.DataFrame({"odds_ratio": [odds_ratio], "year": year}), scale[None]))
                for name, values in estimates.items():
                    labels = rows[[*_LABELS, "unit"]].iloc[chosen].assign(odds_ratio=odds_ratio, metric=name)
                    frames.append(with_intervals(labels, values))
        table = pd.concat(frames, ignore_index=True)
        ledger.tables |= {"severe": table.drop(columns="unit"), "severe_scale": pd.concat(scales, ignore_index=True)}
        return table.loc[table["odds_ratio"] == self.block.odds_ratio, ["unit", "year", "metric", *BOUNDS]]


def _labelled(rows: pd.DataFrame, region: Prepared) -> pd.DataFrame:
    """With each unit's level and name, and its position among all the run's units."""
    labels = {name: region.units.table[name].to_numpy()[rows["unit"]] for name in ("level", "name")}
    return rows.assign(unit=rows["unit"] + region.first_unit, **labels)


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
    estimates = Hospitals(**fields).estimates(odds_ratio, scale)
    people = fields["population"] / PER
    return scale, {
        name.replace("severe_", "severe_cases_").replace("avertable_", "deaths_avertable_"): values
        * (1 if "share" in name else people)
        for name, values in estimates.items()
    }
