"""A synthetic disaggregation problem of any size, held in memory, whose true slopes are known."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from malariacube.demo.world import smooth_field
from malariacube.geo.mesh import Mesh
from malariacube.geo.tree import Tree
from malariacube.models.conversion import Link
from malariacube.models.maps.counts import Counts
from malariacube.models.maps.pieces import POPULATION, Pieces, limits_layer
from malariacube.models.yearly.model import YearlyModel
from malariacube.schemas.model import ModelSettings

_STEP = 2.5 / 60


@dataclass(frozen=True)
class SyntheticProblem:
    model: YearlyModel
    slopes: np.ndarray


def synthetic_problem(
    side: int,
    districts: int,
    covariates: int,
    settings: ModelSettings,
    link: Link,
    *,
    countries: int = 4,
    seed: int = 0,
) -> SyntheticProblem:
    """`side` × `side` pixels. Countries are strips of districts; with none, districts are the raking units."""
    rng = np.random.default_rng(seed)
    shape = (side, side)
    rows, columns = np.indices(shape, np.int32).reshape(2, -1)
    seeds = np.sort(rng.choice(side * side, districts, replace=False))
    district = KDTree(np.column_stack(np.divmod(seeds, side))).query(np.column_stack([rows, columns]))[1]
    tree, levels, unit_of = _hierarchy(districts, countries)
    order = np.argsort(district, kind="stable")
    owner = unit_of[district[order]].astype(np.int32)

    names = [f"x{index}" for index in range(covariates)]
    maps = {name: smooth_field(rng, shape, 2 + index % 4) for index, name in enumerate(names)}
    slopes = np.linspace(-0.4, 0.4, covariates) / link.power
    predictor = (0.6 * smooth_field(rng, shape, side / 15) - 3.5) / link.power + np.tensordot(
        slopes, list(maps.values()), 1
    )
    maps |= {POPULATION: np.exp(rng.normal(6, 1, shape)), limits_layer(link.species): np.ones(shape)}
    layers = {name: values.ravel()[order].astype(np.float32) for name, values in maps.items()}
    expected = np.bincount(
        owner, link.incidence(link.intensity(predictor.ravel()[order])) * layers[POPULATION], len(tree)
    )
    cases = tree.total(rng.poisson(expected * np.exp(rng.normal(0, 0.1, len(tree)))).astype(float))

    lon, lat = columns[order] * _STEP, rows[order] * -_STEP
    mesh = Mesh.over(lon, lat, settings.mesh_nodes, _STEP)
    share = np.ones(len(owner), np.float32)
    pieces = Pieces(rows[order], columns[order], owner, share, *mesh.locate(lon, lat), lambda name, _: layers[name])
    none = np.full(len(tree), np.nan)
    counts = Counts(np.arange(len(tree)), cases, none, none, tree.parent < 0, np.empty((len(tree), 0)))
    return SyntheticProblem(YearlyModel(settings, link, 2020, names, pieces, mesh, tree, levels, counts), slopes)


def _hierarchy(districts: int, countries: int) -> tuple[Tree, np.ndarray, np.ndarray]:
    """The tree, each unit's level, and each district's position among the units."""
    parent = np.full(districts + countries, -1)
    if not countries:
        return Tree(parent), np.ones(districts, int), np.arange(districts)
    country = np.arange(districts) * countries // districts
    position = np.arange(districts) + country + 1
    parent[position] = (np.searchsorted(country, np.arange(countries)) + np.arange(countries))[country]
    return Tree(parent), (parent >= 0).astype(int), position
