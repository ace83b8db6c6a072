"""Compute the share of each piece's people who are at risk of a species, from climate, Duffy negativity and a table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from malariacube.models.maps.pieces import limits_layer
from malariacube.models.preparation.limits import sporogony_days, to_spare
from malariacube.readers.rasters.layers import EVERY_YEAR
from malariacube.schemas.errors import some
from malariacube.schemas.transmission import INGREDIENTS, ingredient_layer
from malariacube.tasks.prepare.sampling import Ingested, Sampler

_POSSIBLE = {
    "temperature": (-90, 60, "°C"),
    "elevation": (-500, 9000, "a height in metres"),
    "greenness": (-1.01, 1.01, "an NDVI"),
    "duffy_negative": (-0.001, 1.001, "a share from 0 to 1"),
}


@dataclass(frozen=True)
class LimitRules:
    """One species' limits over some units."""

    species: str
    degree_days: float
    base_temperature: float
    longest_life: float
    bare: float
    temperature_cell: float
    """The side of the temperatures' cells, in pixels."""
    years: tuple[int, ...]
    free: np.ndarray
    """Units × years, with the units inside a free one."""
    cases: np.ndarray
    """Units × years, and 0 where none are known."""


def computed_limits(
    rules: LimitRules, sampler: Sampler, layers: Sequence[Ingested], people: np.ndarray
) -> Iterator[tuple[list[int], np.ndarray]]:
    """The years that share each distinct layer of limits, and that layer. `people` are the most in any year."""
    names = {ingredient_layer(rules.species, name): name for name in INGREDIENTS}
    rasters = {
        (names.get(item.layer, "finished"), item.year): item
        for item in layers
        if item.layer in (*names, limits_layer(rules.species))
    }
    climates: dict[int, list[int]] = {}
    for column, year in enumerate(rules.years):
        climates.setdefault(year if any(dated for _, dated in rasters) else EVERY_YEAR, []).append(column)
    spared = np.zeros(len(sampler.tree), bool)
    for year, columns in climates.items():
        in_year = {name: item for (name, dated), item in rasters.items() if dated in (year, EVERY_YEAR)}
        possible, susceptible = _from_rasters(rules, sampler, in_year, people)
        natural = possible * susceptible
        for lifted in (susceptible, np.ones_like(natural)):  # Duffy negativity is the last to give way
            natural = _sparing(sampler, people, natural, lifted, rules.cases[:, columns].max(axis=1), spared)
        for free, sharing in _free_units(rules, sampler, people * natural, columns, spared):
            years = [EVERY_YEAR] if len(sharing) == len(rules.years) else [rules.years[column] for column in sharing]
            yield years, natural * ~free[sampler.owner]
    if spared.any():
        named = some((f"{row.unit_id} ({row.name})" for row in sampler.units[spared].itertuples()), 20)
        sampler.findings.warn(
            f"The {rules.species} limits would leave fewer people at risk than cases in {spared.sum()} units, so they "
            f"are lifted there: {named}. Check whether those cases were caught elsewhere."
        )


def _from_rasters(
    rules: LimitRules, sampler: Sampler, rasters: Mapping[str, Ingested], people: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether transmission is possible in each piece, and the share of its people who can be infected."""
    values = {name: _checked(name, item, sampler, people) for name, item in rasters.items() if name in INGREDIENTS}
    possible = np.ones(len(people), bool)
    susceptible = np.ones(len(people), np.float32)
    if "finished" in rasters:
        possible &= sampler.zero_filled(rasters["finished"], sampler.read(rasters["finished"])) > 0
    if "elevation" in values:
        values["temperature"] -= sampler.cooling(rasters["elevation"], values.pop("elevation"), rules.temperature_cell)
    if "temperature" in values:
        days = sporogony_days(values["temperature"], rules.degree_days, rules.base_temperature)
        possible &= days <= rules.longest_life
    if "greenness" in values:
        possible &= values["greenness"] >= rules.bare
    if "duffy_negative" in values:
        susceptible -= values["duffy_negative"].clip(0, 1)
    return possible, susceptible


def _checked(ingredient: str, item: Ingested, sampler: Sampler, people: np.ndarray) -> np.ndarray:
    values = sampler.read(item)
    lowest, highest, meaning = _POSSIBLE[ingredient]
    if len(wrong := values[(values < lowest) | (values > highest)]):
        cause = f"has values such as {wrong[0]:g}, which cannot be {meaning}"
        sampler.findings.problem(f"{item.name} (limits, {ingredient})", cause, "Set its `scale`, `offset` or `nodata`")
    # Land where nobody lives needs a value too, or an empty desert would take the region's mean.
    return sampler.filled(item, values, np.maximum(people, np.finfo(np.float32).tiny))


def _sparing(
    sampler: Sampler, people: np.ndarray, limits: np.ndarray, lifted: np.ndarray, cases: np.ndarray, spared: np.ndarray
) -> np.ndarray:
    """`limits`, or `lifted` in the units whose cases need it, which are added to `spared`."""
    lifted = np.maximum(lifted, limits)
    at_risk, if_spared = (sampler.by_owner(people * share) for share in (limits, lifted))
    chosen = to_spare(sampler.tree, cases, at_risk, if_spared)
    spared |= chosen
    return np.where(sampler.tree.within(chosen)[sampler.owner], lifted, limits)


def _free_units(
    rules: LimitRules, sampler: Sampler, people: np.ndarray, columns: Sequence[int], spared: np.ndarray
) -> list[tuple[np.ndarray, list[int]]]:
    """Each distinct set of free units, with its years. Those that report cases are added to `spared` instead."""
    at_risk = sampler.by_owner(people)
    distinct: dict[bytes, tuple[np.ndarray, list[int]]] = {}
    for column in columns:
        chosen = to_spare(sampler.tree, rules.cases[:, column], at_risk * ~rules.free[:, column], at_risk)
        spared |= chosen
        free = rules.free[:, column] & ~sampler.tree.within(chosen)
        distinct.setdefault(free.tobytes(), (free, []))[1].append(column)
    return list(distinct.values())
