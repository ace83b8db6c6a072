"""Fit the outlines that units once had into the hierarchy of today's units.

A unit that has been split becomes a parent of today's units, and one that has been merged becomes a child. One
whose land has gone to parts of several units fits nowhere whole, so it is given a place for each part.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import shapely

from malariacube.geo.pieces import PRECISION, polygonal, same_outlines, without
from malariacube.geo.tree import Tree

SLIVER = 0.02
"""Two outlines that share less than this much of the smaller one were only drawn differently."""
_ROUGH = 0.1  # of a unit's area: what a coarser or an older coastline may leave uncovered


@dataclass(eq=False)
class Place:
    """One of today's units, or land that is needed to hold a former one."""

    shape: shapely.Geometry
    level: int
    region: str
    unit: int = -1
    """Its position among today's units, or -1."""
    parent: "Place | None" = None
    plots: set["_Plot"] = field(default_factory=set)


@dataclass(eq=False)
class _Plot:
    """Land that no former outline cuts."""

    shape: shapely.Geometry
    place: Place
    former: frozenset[int] = frozenset()
    """The former units that held it."""
    is_remainder: bool = False


@dataclass(frozen=True)
class Lineage:
    places: list[Place]
    """Today's units in their order, and then those added."""
    of_former: list[list[Place]]
    """The places that make up each former unit: one, unless it fits nowhere whole."""
    lost: np.ndarray
    """The share of each former outline that its places do not cover."""
    gained: np.ndarray
    """The land that they cover besides, as a share of the outline."""


def overlaps(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The pairs of polygons that share land, and its area."""
    left, right = shapely.STRtree(second).query(first, predicate="intersects")
    area = shapely.area(shapely.intersection(first[left], second[right], grid_size=PRECISION))
    return left[area > 0], right[area > 0], area[area > 0]


def trace(
    today: Sequence[Place], tree: Tree, shapes: np.ndarray, levels: np.ndarray, vintages: Sequence[np.ndarray]
) -> Lineage:
    """`shapes` and `levels` are the former units'. Each of `vintages` lists some that do not overlap, newest first."""
    places = list(today)
    of_former = _twins(today, shapes, levels)
    plots = list(_first_plots(today, tree))
    changed = [np.array([former for former in vintage if not of_former[former]], int) for vintage in vintages]
    for vintage in changed:
        plots = list(_cut(plots, shapes, vintage))
    places += _attach(plots)
    plots_of_former = defaultdict(set)
    for plot in plots:
        for former in plot.former:
            plots_of_former[former].add(plot)
    lost, gained = np.zeros((2, len(shapes)))
    for former in np.concatenate(changed):
        level = int(levels[former])
        land = {
            plot
            for plot in plots_of_former[former]
            if not plot.is_remainder or _fits(plot.place, plots_of_former[former], level)
        }
        of_former[former] = _insert([plot for plot in plots if plot in land], level, places)
        outlines = np.array([plot.shape for plot in land], dtype=object)
        shared = shapely.area(shapely.intersection(outlines, shapes[former], grid_size=PRECISION)).sum()
        lost[former] = 1 - shared / shapes[former].area
        gained[former] = (shapely.area(outlines).sum() - shared) / shapes[former].area
    return Lineage(places, of_former, lost, gained)


def _twins(today: Sequence[Place], shapes: np.ndarray, levels: np.ndarray) -> list[list[Place]]:
    """For each former unit, the one of today that has its level and its outline, if any."""
    twins: list[list[Place]] = [[] for _ in shapes]
    for former, unit in zip(*same_outlines(shapes, np.array([place.shape for place in today])), strict=True):
        if levels[former] == today[unit].level:
            twins[former] = [today[unit]]
    return twins


def _first_plots(today: Sequence[Place], tree: Tree) -> Iterator[_Plot]:
    """Each finest unit, and each parent's remainder that is more than a difference in drawing."""
    outlines = np.array([place.shape for place in today])
    area = shapely.area(outlines)
    is_child = tree.parent >= 0
    in_children = np.bincount(tree.parent[is_child], area[is_child], len(tree))
    for unit, place in enumerate(today):
        if tree.is_finest[unit]:
            yield _Plot(place.shape, place)
        elif in_children[unit] < (1 - _ROUGH) * area[unit]:
            yield _Plot(without(place.shape, outlines[tree.parent == unit]), place, is_remainder=True)


def _cut(plots: list[_Plot], shapes: np.ndarray, vintage: np.ndarray) -> Iterator[_Plot]:
    """The plots, divided among the former units of one vintage. A remainder is never divided."""
    overlapping = defaultdict(list)
    for index, former, area in zip(*overlaps(np.array([plot.shape for plot in plots]), shapes[vintage]), strict=True):
        overlapping[index].append((area, int(vintage[former])))
    for index, plot in enumerate(plots):
        whole = plot.shape.area
        shared = sorted(overlapping[index])
        holders = [former for area, former in shared if area >= SLIVER * min(whole, shapes[former].area)]
        is_covered = sum(area for area, _ in shared) >= (1 - _ROUGH) * whole
        if not holders or (plot.is_remainder and not (is_covered and len(holders) == 1)):
            yield plot
            continue
        rest = plot.shape
        last = [holders.pop()] if is_covered else []
        for former in holders:
            [part] = polygonal(np.array([shapely.intersection(rest, shapes[former], grid_size=PRECISION)]))
            rest = without(rest, shapes[[former]])
            if part.area > 0:
                yield _Plot(part, plot.place, plot.former | {former})
        if rest.area > 0:
            yield _Plot(rest, plot.place, plot.former.union(last), plot.is_remainder)


def _attach(plots: list[_Plot]) -> list[Place]:
    """Give each plot of a divided unit a place of its own, and tell every place which plots it holds."""
    by_place = defaultdict(list)
    added = []
    for plot in plots:
        by_place[plot.place].append(plot)
    for place, parts in by_place.items():
        for plot in parts if len(parts) > 1 else ():
            plot.place = Place(plot.shape, place.level, place.region, parent=place)
            added.append(plot.place)
    for plot in plots:
        holder: Place | None = plot.place
        while holder:
            holder.plots.add(plot)
            holder = holder.parent
    return added


def _insert(plots: list[_Plot], level: int, places: list[Place]) -> list[Place]:
    """The fewest places that hold just these plots. Those that are new are added to `places`."""
    land = set(plots)
    siblings: dict[tuple[Place | None, str], list[Place]] = defaultdict(list)
    for place in dict.fromkeys(_largest_within(plot.place, land, level) for plot in plots):
        siblings[place.parent, place.region].append(place)
    holders = []
    for (parent, region), group in siblings.items():
        if len(group) == 1 and group[0].level == level:
            holders.append(group[0])
            continue
        shape = shapely.union_all([place.shape for place in group], grid_size=PRECISION)
        places.append(Place(shape, level, region, -1, parent, set().union(*(place.plots for place in group))))
        holders.append(places[-1])
        for place in group:
            place.parent = places[-1]
    return holders


def _largest_within(place: Place, land: set[_Plot], level: int) -> Place:
    while place.parent and _fits(place.parent, land, level):
        place = place.parent
    return place


def _fits(place: Place, land: set[_Plot], level: int) -> bool:
    """Whether it can go under a unit of that land and level. A province stays above its only district."""
    return place.plots <= land and (place.level >= level or place.plots != land)
