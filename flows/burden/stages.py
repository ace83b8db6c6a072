"""Where these blocks meet the pipeline: before fitting, before rendering, and after the unit table is made."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariacube.flows.burden.cells import DeathsPlan
from malariacube.flows.burden.classes import FALLBACK, class_estimates, class_measure, cross_check
from malariacube.flows.burden.deaths import deaths_measure, flag_deaths
from malariacube.flows.burden.severe import hospital_units, severe_measure, severe_rows
from malariacube.flows.burden.shared import age_split, with_intervals
from malariacube.flows.context import Run
from malariacube.flows.draw import Shards, shards_of
from malariacube.flows.plan import Plan
from malariacube.flows.prepare import Prepared
from malariacube.readers.inputs import Inputs
from malariacube.report.section import Section
from malariacube.schemas.burden import CLASSES
from malariacube.schemas.tables import UNIT_TABLE
from malariacube.store.checkpoint import Checkpoint
from malariacube.tasks.burden.measures import ANY_RISK, AgeBins, Endemicity, PrevalenceLevels
from malariacube.tasks.burden.sums import SUMS, sum_members
from malariacube.tasks.job import Done, Job
from malariacube.tasks.measures import Measure, quantities_of

_FREE = "population_free"
_EVERYWHERE = "(all regions)"


def review_burden(run: Run, inputs: Inputs, plans: Sequence[Plan]) -> None:
    """Report what is wrong before any map is fitted."""
    if not run.findings.problems:  # a faulty row would be reported again as a missing one
        for own in _deaths_plans(inputs, plans):
            own.review(run.findings)
        severe_measure(inputs, regions_of(plans), run.findings)


def burden_measures(run: Run, inputs: Inputs, plans: Sequence[Plan], ensembles: Sequence[Done | None]) -> list[Measure]:
    """Run the stages that come before rendering, and return what is to be rendered."""
    settings, regions, maps = inputs.settings, regions_of(plans), falciparum_maps(plans, ensembles)
    measures: list[Measure] = []
    if settings.ages:
        measures.append(AgeBins({region.name: age_split(run, inputs, region) for region in regions}))
    if settings.endemicity:
        measures.append(Endemicity(settings.endemicity))
    if settings.deaths:
        measures.append(deaths_measure(run, _deaths_plans(inputs, plans), maps))
    if settings.severe:
        measures.append(PrevalenceLevels(settings.severe.levels))
    if severe := severe_measure(inputs, regions, run.findings):
        measures.append(severe)
    if settings.classes:
        measures.append(class_measure(run, class_estimates(run, inputs, regions, maps)))
    return measures


def complete_units(
    run: Run,
    inputs: Inputs,
    plans: Sequence[Plan],
    shards: Shards,
    measures: Sequence[Measure],
    units: pd.DataFrame,
) -> pd.DataFrame:
    """The unit table with these blocks' rows and flags. Their tables and report sections go to `run`."""
    settings = inputs.settings
    if not (settings.ages or settings.endemicity or settings.deaths or settings.severe or settings.classes):
        return units
    sums = _member_sums(run, inputs, plans, shards)
    run.tables["regions"] = _region_table(plans, sums, measures)
    if settings.endemicity:
        units, run.tables["regions"] = _with_free(units), _with_free(run.tables["regions"])
        run.sections.append(_endemicity_section(run.tables["regions"]))
    if settings.deaths:
        units = flag_deaths(run, _deaths_plans(inputs, plans), units)
    if settings.severe and inputs.burden.hospitals is not None and len(inputs.burden.hospitals):
        falciparum = [(plan.region, own) for plan, own in zip(plans, sums, strict=True) if plan.species == "pf"]
        units = pd.concat([units, severe_rows(run, inputs, settings.severe, falciparum)], ignore_index=True)
    if settings.classes:
        rows = pd.concat(plan.rows.assign(unit=plan.rows["unit"] + plan.region.first_unit) for plan in plans)
        units = cross_check(run, inputs, units, rows[rows["where"] == FALLBACK])
    order = units.groupby(["species", "level", "unit_id"], sort=False).ngroup().to_numpy()
    units = units.iloc[np.lexsort((units["year"], order))].reset_index(drop=True)
    return UNIT_TABLE.validate(units[list(UNIT_TABLE.columns)])


def regions_of(plans: Sequence[Plan]) -> list[Prepared]:
    return list({plan.region.name: plan.region for plan in plans}.values())


def falciparum_maps(plans: Sequence[Plan], ensembles: Sequence[Done | None]) -> dict[str, Checkpoint]:
    fitted = zip(plans, ensembles, strict=True)
    return {plan.region.name: done.checkpoint for plan, done in fitted if done and plan.species == "pf"}


def _deaths_plans(inputs: Inputs, plans: Sequence[Plan]) -> list[DeathsPlan]:
    return [DeathsPlan(inputs, plan) for plan in plans if plan.species == "pf" and inputs.settings.deaths]


def _member_sums(run: Run, inputs: Inputs, plans: Sequence[Plan], shards: Shards) -> list[dict[str, np.ndarray]]:
    jobs = []
    for plan in plans:
        arguments = {
            "region": plan.region.checkpoint,
            "species": plan.species,
            "shards": shards_of(plan, shards),
            "units": hospital_units(inputs, plan.region),
        }
        jobs.append(Job(str(plan), sum_members, arguments, len(plan.region.units.table)))
    return [done.checkpoint.folder.read_npz(SUMS) for done in run.stage("regions", jobs)]


def _region_table(
    plans: Sequence[Plan], sums: Sequence[Mapping[str, np.ndarray]], measures: Sequence[Measure]
) -> pd.DataFrame:
    """Every count of each region, and of all together. Members are summed before any quantile is taken."""
    settings, frames = plans[0].settings, []
    for species in settings.species:
        metrics = {layer.name: layer.name for measure in measures for layer in measure.layers()}
        metrics |= {own.name: own.total for own in quantities_of(measures, species) if own.total}
        regions = {plan.region.name: own for plan, own in zip(plans, sums, strict=True) if plan.species == species}
        for name, metric in metrics.items():
            members = {region: own[name][:, -1] for region, own in regions.items()}
            if len(members) > 1:
                members[_EVERYWHERE] = sum(members.values(), np.zeros(1))
            for region, values in members.items():
                labels = pd.DataFrame(
                    {"region": region, "year": settings.all_years, "species": species, "metric": metric}
                )
                frames.append(with_intervals(labels, values))
    return pd.concat(frames, ignore_index=True)


def _with_free(table: pd.DataFrame) -> pd.DataFrame:
    """Land that is never at risk is not rendered, so the free are counted as all the people less those at any risk."""
    at_risk = table[table["metric"] == ANY_RISK]
    keys = [name for name in ("region", "unit_id", "level", "year", "species") if name in table]
    people = at_risk[keys].merge(table[table["metric"] == "population"], how="left")["value"].to_numpy()
    free = {new: people - at_risk[old] for new, old in (("value", "value"), ("lower", "upper"), ("upper", "lower"))}
    free = {name: values.where(values > 1e-6 * people, 0) for name, values in free.items()}  # sums were float32
    return pd.concat([table, at_risk.assign(metric=_FREE, **free)], ignore_index=True)


def _endemicity_section(regions: pd.DataFrame) -> Section:
    tables, keys = [], ["region", "year", "species"]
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
