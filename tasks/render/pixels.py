"""From a shard's pieces to its pixels: their people, their codes, and the summaries of their members."""

from collections.abc import Mapping, Sequence

import numpy as np

from malariacube.models.maps.multiples import Multiple, as_multiple
from malariacube.models.maps.rounding import Precision
from malariacube.models.maps.summary import add_to_pixels, add_to_units, exceedance, statistics, widen
from malariacube.schemas.cube import ROUTE, SHARD
from malariacube.schemas.metrics import describe
from malariacube.tasks.render.measures import Coded, Measure, Quantity
from malariacube.tasks.render.plots import Plot, batches_of


class Land:
    """The shard's pixels that lie in any unit, and their people."""

    def __init__(self, plots: Sequence[Plot]) -> None:
        self.pieces_in = np.bincount(np.concatenate([plot.pixel for plot in plots]), minlength=SHARD * SHARD)
        self.pixels, self.slot = np.flatnonzero(self.pieces_in), np.cumsum(self.pieces_in > 0) - 1
        self.shape = len(plots[0].years), len(self.pixels)
        self.people = {name: np.zeros(self.shape, np.float32) for name in plots[0].people}
        for plot in plots:
            slots = self.slot[plot.pixel]
            for name, people in plot.people.items():
                self.people[name] += [np.bincount(slots, row, len(self.pixels)) for row in people]

    def codes(self, plots: Sequence[Plot], measures: Sequence[Measure], species: str) -> dict[str, np.ndarray]:
        """The route, and each coded variable, in which a pixel has the code of its piece with the most people."""
        routes = np.zeros(len(self.pixels), np.uint8)
        maps = {}
        for plot in plots:
            routes[self.slot[plot.pixel]] |= plot.part.route
        if routes.any():
            maps[ROUTE.name] = np.tile(routes.astype(np.float32), (self.shape[0], 1))
        for measure in (measure for measure in measures if isinstance(measure, Coded)):
            largest = self._largest_pieces(plots)
            by_plot = [measure.codes(plot.name, plot.pieces, species, plot.years) for plot in plots]
            for variable in measure.code_variables(species):
                by_piece = np.concatenate([codes[variable.name] for codes in by_plot], axis=1)
                maps[variable.name] = by_piece.take(largest, axis=1).astype(np.float32)
        return maps

    def _largest_pieces(self, plots: Sequence[Plot]) -> np.ndarray:
        pixel = np.concatenate([p.pixel for p in plots])
        share = np.concatenate([p.pieces.share for p in plots])
        return np.lexsort((share, pixel))[np.cumsum(self.pieces_in[self.pixels]) - 1]


class _Rows:
    """One plot's pieces in a batch. A pixel of one piece has that piece's values; a split pixel, its people's mean."""

    def __init__(self, plot: Plot, chosen: np.ndarray, land: Land, split: np.ndarray) -> None:
        self.plot = plot
        self.chosen = chosen
        self.unit = plot.unit[chosen]
        self.people = {name: counts.take(chosen, axis=1) for name, counts in plot.people.items()}
        pixel = plot.pixel[chosen]
        self.whole = np.flatnonzero(land.pieces_in[pixel] == 1)
        self.whole_pixels = pixel[self.whole]
        self.parts = np.flatnonzero(land.pieces_in[pixel] > 1)
        self.slots = np.searchsorted(split, pixel[self.parts])
        self.shares = {
            name: self.people[name].take(self.parts, axis=1)
            / np.maximum(everyone.take(land.slot[pixel[self.parts]], axis=1), np.float32(1e-30))
            for name, everyone in land.people.items()
        }

    @property
    def zeros(self) -> dict[str, Multiple]:
        """Every quantity in a year in which all these pieces are masked."""
        assert self.plot.ensemble is not None
        blank = as_multiple(np.zeros((self.plot.ensemble.size, len(self.chosen)), np.float32))
        return {quantity.name: blank for quantity in self.plot.quantities}

    def add_to_units(self, quantity: Quantity, position: int, values: Multiple) -> None:
        weights = self.people[quantity.people][position] * values.factor
        add_to_units(values.source, self.unit, weights, self.plot.sums[quantity.name][position])

    def add_to_split(self, quantity: Quantity, position: int, values: Multiple, merged: np.ndarray) -> None:
        factor = values.factor[self.parts] if isinstance(values.factor, np.ndarray) else values.factor
        add_to_pixels(values.source, self.parts, self.slots, self.shares[quantity.people][position] * factor, merged)


class _Batch:
    """Some pieces at risk, whose members stay in the processor's cache while all that is wanted is taken from them."""

    def __init__(self, chosen: Sequence[tuple[Plot, np.ndarray]], land: Land) -> None:
        on_pixel = np.concatenate([plot.pixel[rows] for plot, rows in chosen])
        self.split = np.unique(on_pixel[land.pieces_in[on_pixel] > 1])
        self.rows = [_Rows(plot, rows, land, self.split) for plot, rows in chosen]
        self.pixels = np.concatenate([*(rows.whole_pixels for rows in self.rows), self.split])

    def render(self, stacks: Mapping[Quantity, np.ndarray], first: int) -> None:
        """Add to the units' sums, and fill each mapped quantity's variables × years × pixels from pixel `first`."""
        quantities = [(quantity, stacks.get(quantity)) for quantity in self.rows[0].plot.quantities]
        for position, rebuilt in enumerate(zip(*(rows.plot.rebuild(rows.chosen) for rows in self.rows), strict=True)):
            if all(values is None for values in rebuilt):
                for of_quantity in stacks.values():
                    of_quantity[:, position, first : first + len(self.pixels)] = 0
                continue
            by_plot = [values or rows.zeros for rows, values in zip(self.rows, rebuilt, strict=True)]
            of_sources: dict[int, np.ndarray] = {}
            for quantity, stack in sorted(quantities, key=lambda pair: id(by_plot[0][pair[0].name].source)):
                values = [of_plot[quantity.name] for of_plot in by_plot]
                if stack is not None:
                    self._summarise(quantity, position, values, of_sources, stack, first)
                for rows, multiple in zip(self.rows, values, strict=True):
                    rows.add_to_units(quantity, position, multiple)

    def _summarise(
        self,
        quantity: Quantity,
        position: int,
        values: Sequence[Multiple],
        of_sources: dict[int, np.ndarray],
        stack: np.ndarray,
        first: int,
    ) -> None:
        """`of_sources` keeps the statistics that several quantities share."""
        merged = np.zeros((len(values[0].source), len(self.split)), np.float32)
        for rows, multiple in zip(self.rows, values, strict=True):
            if quantity.thresholds:
                summaries = _summaries(np.asarray(multiple), quantity)
            else:
                if id(multiple.source) not in of_sources:
                    of_sources[id(multiple.source)] = statistics(multiple.source)
                summaries = of_sources[id(multiple.source)] * multiple.factor
            stack[:, position, first : first + len(rows.whole)] = summaries.take(rows.whole, axis=1, mode="clip")
            first += len(rows.whole)
            if len(rows.parts):
                rows.add_to_split(quantity, position, multiple, merged)
        if len(self.split):
            stack[:, position, first : first + len(self.split)] = _summaries(merged, quantity)


def _summaries(members: np.ndarray, quantity: Quantity) -> np.ndarray:
    above = [exceedance(members.T, threshold) for threshold in quantity.thresholds]
    return np.vstack([statistics(members), *above]) if above else statistics(members)


def square_rates(
    plots: Sequence[Plot], land: Land, square: range, species: str, precision: Precision | None
) -> tuple[np.ndarray, dict[str, np.ndarray], int]:
    """A square's pixels at risk, years × those of each variable, and how many intervals were widened."""
    mapped = [quantity for quantity in plots[0].quantities if quantity.mapped]
    batches = [_Batch(rows, land) for rows in batches_of(plots, square)]
    pixels = np.concatenate([np.empty(0, int), *(batch.pixels for batch in batches)])
    stacks = {q: np.empty((len(q.variables(species)), land.shape[0], len(pixels)), np.float32) for q in mapped}
    first = 0
    for batch in batches:
        batch.render(stacks, first)
        first += len(batch.pixels)

    inhabited = {name: people.take(land.slot[pixels], axis=1) > 0 for name, people in land.people.items()}
    widened = 0
    for quantity, stack in stacks.items():
        if not inhabited[quantity.people].all():
            stack *= inhabited[quantity.people]
        widened += widen(*stack[:3])
    if precision and len(pixels):
        _round(stacks, precision)
    maps = {
        variable.name: values
        for quantity, stack in stacks.items()
        for variable, values in zip(quantity.variables(species), stack, strict=True)
    }
    return pixels, maps, widened


def _round(stacks: Mapping[Quantity, np.ndarray], precision: Precision) -> None:
    """A rate that never exceeds another, as mortality does incidence, stays under it in its bounds too."""
    for quantity, stack in stacks.items():
        precision.apply(stack, is_counted=bool(quantity.total))
    by_name = {quantity.name: stack for quantity, stack in stacks.items()}
    for name, stack in by_name.items():
        rate = name.partition("_")[0]
        if (limit := describe(rate).at_most) and (highest := by_name.get(name.replace(rate, limit))) is not None:
            np.minimum(stack[1:3], highest[1:3], out=stack[1:3])
            np.maximum(stack[2], stack[0], out=stack[2])
