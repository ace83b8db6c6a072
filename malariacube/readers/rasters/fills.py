"""Stored values that are no data, though the file does not say so: fills far from the rest, and negative people."""

from dataclasses import dataclass, field

import numpy as np

from malariacube.schemas.errors import Findings, InputError, Problem

_SAMPLE_PER_READ = 20_000
_MOST_SAMPLED = 1_000_000
_MOST_FILLS = 8  # on each side; MODIS's leaf area has seven
_LEAST_REAL_VALUES = 10
_MOST_ZONES = 200  # such as provinces, each with one coverage of nets, which may be none
_LEAST_CELLS = 3
_LEAST_SHARE = 0.01
_CUSTOMARY = (-32767, -28672, -9998, -8888, -3000, -1000, -999.9, -999, -128, -99.9, -99, 255, 9999, 32767, 99999)
_SLIGHT = 0.02  # of the people in the cells that are read with them
_FEW_PEOPLE = 10


@dataclass
class Histogram:
    """A sample of the stored values that were read."""

    samples: list[np.ndarray] = field(default_factory=list)

    def add(self, stored: np.ndarray) -> None:
        if sum(map(len, self.samples)) > _MOST_SAMPLED:
            self.samples = [sample[::2] for sample in self.samples]
        sample = stored.ravel()[:: (stored.size // _SAMPLE_PER_READ) | 1]
        self.samples.append(sample[np.isfinite(sample)])

    def review(self, name: str, findings: Findings, *, customary_only: bool) -> None:
        values, counts = np.unique(np.concatenate([[], *self.samples]), return_counts=True)
        is_customary = np.isin(values.astype(np.float32), np.array(_CUSTOMARY, np.float32))
        is_fill = _spikes(values, counts, is_customary, customary_only)
        if is_fill.any():
            fills = ", ".join(f"{value:g}" for value in values[is_fill])
            remedy = f"If that means no data, set `nodata = [{fills}]`, and otherwise `nodata = []`"
            findings.doubt(f"{name}: many cells store {fills}, far from all its other values. {remedy}.")


def _spikes(values: np.ndarray, counts: np.ndarray, is_customary: np.ndarray, customary_only: bool) -> np.ndarray:
    """Which of the sorted values are repeated, and lie farther from the others than those span.

    A customary fill need only leave a gap of a twentieth of that span, and of ten usual steps.
    """
    could_be_fill = is_customary if customary_only else (values % 1 == 0) | (values < 0)
    is_share_by_zone = len(values) < _MOST_ZONES and ((values >= 0) & (values <= 1)).all()
    is_spike = (counts >= _LEAST_CELLS) & could_be_fill & (not is_share_by_zone)

    def stands_apart(side: slice, gap: float, rest: np.ndarray) -> bool:
        span = rest[-1] - rest[0]
        if is_customary[side].all():
            return is_spike[side].all() and gap > max(span / 20, 10 * span / len(rest))
        return is_spike[side].all() and gap > span and counts[side].sum() >= _LEAST_SHARE * counts.sum()

    is_fill = np.zeros(len(values), bool)
    for low, high in np.ndindex(_MOST_FILLS + 1, _MOST_FILLS + 1):
        stop = len(values) - high
        if stop - low < _LEAST_REAL_VALUES or low + high <= is_fill.sum():
            continue
        rest = values[low:stop]
        below = not low or stands_apart(slice(low), rest[0] - values[low - 1], rest)
        if below and (not high or stands_apart(slice(stop, None), values[stop] - rest[-1], rest)):
            is_fill[:] = True
            is_fill[low:stop] = False
    return is_fill


@dataclass
class NegativePeople:
    """Resampling leaves a few, beside towns. They are taken as nobody."""

    name: str
    cells: dict[tuple[int, int], float] = field(default_factory=dict)

    def emptied(self, people: np.ndarray, rows: slice, columns: slice) -> np.ndarray:
        is_negative = people < 0
        if not is_negative.any():
            return people
        negative = people[is_negative]
        if -negative.sum() > max(_SLIGHT * np.nansum(people[~is_negative]), _FEW_PEOPLE):
            values = ", ".join(f"{value:g}" for value in np.unique(negative)[:3])
            remedy = "If that means no data, say so with `nodata`, which takes a list too"
            raise InputError(Problem(self.name, f"has negative people ({values})", remedy))
        places = map(tuple, (np.argwhere(is_negative) + (rows.start, columns.start)).tolist())
        self.cells.update(zip(places, negative.tolist(), strict=True))
        return np.where(is_negative, 0, people)

    def review(self, findings: Findings) -> None:
        if self.cells:
            cells = f"{len(self.cells):,} cells have negative people, down to {min(self.cells.values()):g}"
            findings.warn(f"{self.name}: {cells}, as resampling can leave. They are taken as empty.")
