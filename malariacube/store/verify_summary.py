"""What a release promises of its summary and its tables of change: that they say what the unit table and cube say."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from malariacube.schemas.classes import CLASSES_OF
from malariacube.schemas.errors import some
from malariacube.schemas.metrics import HEADLINE_RATES, RATE_OF
from malariacube.schemas.tables import ALL_SPECIES
from malariacube.store.places import TOTAL, ReleasePlaces, tree_of
from malariacube.store.release import Release

_COLUMNS = ["species", "metric", "year"]
_PEOPLE_AT_RISK_BY_CLASS = [f"population_{name}" for names in CLASSES_OF.values() for name in names]


def summary_faults(
    release: Release, wide: pd.DataFrame, cube_sums: Mapping[str, np.ndarray], tolerance: float
) -> Iterator[str]:
    """`wide` has the unit table's values, by level, unit, year and species. Format 1 has no summary to check."""
    if "summary" not in release.tables:
        return
    classes = [name for name in release.summary["metric"].unique() if name in _PEOPLE_AT_RISK_BY_CLASS]
    by_unit = (
        wide.filter([*RATE_OF, "population", "population_at_risk", *HEADLINE_RATES, *classes])
        .rename_axis(columns="metric")
        .unstack(["species", "year"])
    )
    unit_values = _with_all_species(by_unit.reorder_levels(_COLUMNS, axis=1).dropna(axis=1, how="all"))
    place_values = _by_place(release, unit_values)
    summary = release.summary.set_index(["kind", "name", *_COLUMNS])
    rows, columns = np.nonzero(place_values.notna().to_numpy())
    cells = place_values.index[rows].to_frame(index=False).join(place_values.columns[columns].to_frame(index=False))
    expected = pd.Series(place_values.to_numpy()[rows, columns], pd.MultiIndex.from_frame(cells[summary.index.names]))
    published = summary["value"].reindex(expected.index)
    yield from _where(
        "the summary disagrees with the unit table", ~_close(published, expected, tolerance), expected.index
    )
    yield from _where("a value of the summary lies outside its interval", ~_ordered(summary), summary.index)
    yield from _class_faults(summary["value"].unstack("metric"), tolerance)
    yield from _cube_faults(release, summary["value"], cube_sums, tolerance)
    for name, values in {"change": unit_values, "summary_change": place_values}.items():
        yield from _change_faults(name, release.table(name), values, tolerance)


def _with_all_species(values: pd.DataFrame) -> pd.DataFrame:
    """Places × (species, metric, year), with the species added wherever each has the count."""
    species = values.columns.unique("species")
    metrics = values.columns.get_level_values("metric")
    added = values.loc[:, metrics.isin([*RATE_OF, *RATE_OF.values()])].T.groupby(["metric", "year"])
    every = added.sum(min_count=len(species)).T.dropna(axis=1, how="all")
    every = pd.concat([every, values[species[0]][["population"]]], axis=1)
    return pd.concat([values, pd.concat({ALL_SPECIES: every}, axis=1, names=["species"])], axis=1).sort_index(axis=1)


def _by_place(release: Release, unit_values: pd.DataFrame) -> pd.DataFrame:
    """A place's count is the sum of its coarsest units', and its rate their mean, weighted by their people."""
    units = release.boundaries
    tree = tree_of(release.boundaries)
    places = ReleasePlaces.of(units, tree, release.manifest.settings.get("groups", {}))
    heads = np.array([tree.coarsest(land) for land in places.land], float)
    table = unit_values.reindex(pd.MultiIndex.from_frame(units[["level", "unit_id"]]))
    people = table[ALL_SPECIES]["population"][table.columns.get_level_values("year")].to_numpy()
    is_rate = table.columns.get_level_values("metric").isin(HEADLINE_RATES)
    sums = heads @ (table.to_numpy() * np.where(is_rate, people, 1))
    values = sums / np.where(is_rate, np.maximum(heads @ people, 1e-300), 1)
    return pd.DataFrame(values, pd.MultiIndex.from_frame(places.labels), table.columns)


def _class_faults(summary: pd.DataFrame, tolerance: float) -> Iterator[str]:
    """Before format 3, the summary had no classes of endemicity."""
    if "population_free" in summary:
        classed = summary.dropna(subset="population_free")
        people = classed.filter(["population_free", *_PEOPLE_AT_RISK_BY_CLASS]).sum(axis=1)
        amiss = ~_close(people, classed["population"], tolerance)
        yield from _where("the classes of endemicity do not add up to the people", amiss, classed.index)


def _cube_faults(
    release: Release, summary: pd.Series, cube_sums: Mapping[str, np.ndarray], tolerance: float
) -> Iterator[str]:
    years = release.cube["year"].to_numpy()
    for species in release.manifest.settings["species"]:
        variables = {"population": "population"} | {count: f"{species}_{rate}" for count, rate in RATE_OF.items()}
        for metric, variable in variables.items():
            if variable in cube_sums:
                totals = summary.reindex([(TOTAL, TOTAL, species, metric, year) for year in years])
                for year in years[~_close(totals, cube_sums[variable], tolerance)]:
                    yield f"{variable} in the cube does not add up to the summary's {metric} in {year}"


def _change_faults(name: str, table: pd.DataFrame, values: pd.DataFrame, tolerance: float) -> Iterator[str]:
    if table.empty:
        return
    places = pd.MultiIndex.from_frame(table[list(values.index.names)])
    rows = values.index.get_indexer(places)
    before, after = (
        values.to_numpy()[rows, values.columns.get_indexer(pd.MultiIndex.from_frame(table[["species", "metric", end]]))]
        for end in ("from_year", "to_year")
    )
    ratio = table["value"].to_numpy()
    from_zero = np.where(after > 0, np.isinf(ratio), np.isnan(ratio) | (ratio == 1))
    agrees = np.where(before > 0, _close(np.where(before > 0, ratio, 0) * before, after, 2 * tolerance), from_zero)
    agrees |= np.isinf(ratio) & (after > 1e19 * before)
    chances = table[["probability_of_fall", "probability_of_rise"]]
    possible = (chances >= 0).all(axis=1) & (chances.sum(axis=1) <= 1 + 1e-9)
    labels = pd.MultiIndex.from_frame(table[[*values.index.names, "species", "metric", "from_year", "to_year"]])
    yield from _where(f"a ratio in {name} disagrees with the two years' values", ~agrees, labels)
    yield from _where(f"a ratio in {name} lies outside its interval", ~_ordered(table) & ~np.isnan(ratio), labels)
    yield from _where(f"a probability in {name} is impossible", ~possible.to_numpy(), labels)


def _close(first: pd.Series | np.ndarray, second: pd.Series | pd.DataFrame | np.ndarray, rtol: float) -> np.ndarray:
    return np.isclose(first, second, rtol=rtol, atol=1e-9)


def _ordered(table: pd.DataFrame) -> np.ndarray:
    return ((table["lower"] <= table["value"]) & (table["value"] <= table["upper"])).to_numpy()


def _where(cause: str, bad: np.ndarray, labels: pd.Index) -> Iterator[str]:
    if bad.any():
        yield f"{cause} for ({', '.join(map(str, labels.names))}) {some(labels[bad], 4)}"
