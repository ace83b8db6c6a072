"""Small charts of series, side by side. They are written as SVG, as matplotlib's axes cost more than the fits."""

import html
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

_ACROSS = 4
_CELL_WIDTH = 216
_CELL_HEIGHT = 158
_LEFT = 46
_TOP = 24
_WIDTH = 158
_HEIGHT = 110
_TICK = 3.5
_LINE = "#1f6f9f"
_POINT = "#222222"
_UNPRINTABLE = re.compile("[\x00-\x1f\ufffe\uffff]")


def series_svg(panels: Sequence[pd.DataFrame]) -> bytes:
    """Each panel has one unit's rows of the table of series."""
    width = _ACROSS * _CELL_WIDTH
    height = math.ceil(len(panels) / _ACROSS) * _CELL_HEIGHT
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" viewBox="0 0 {width} {height}"'
        ' font-family="DejaVu Sans, sans-serif" font-size="10" text-anchor="middle">',
        f'<rect width="{width}" height="{height}" fill="#ffffff"/>',
    ]
    for position, rows in enumerate(panels):
        down, across = divmod(position, _ACROSS)
        name = html.escape(_UNPRINTABLE.sub(" ", str(rows["name"].iloc[0])[:32]), quote=False)
        lines.append(f'<g transform="translate({across * _CELL_WIDTH + _LEFT} {down * _CELL_HEIGHT + _TOP})">')
        lines.append(f'<g id="name-{position}"><text x="{_WIDTH / 2}" y="-7" font-size="11">{name}</text></g>')
        lines += [*_panel(rows), "</g>"]
    return "\n".join([*lines, "</svg>"]).encode()


def _panel(rows: pd.DataFrame) -> Iterator[str]:
    years = rows["year"].to_numpy(int)
    columns = ["cases", "cases_lower", "cases_upper", "reported", "reported_lower", "reported_upper"]
    values = rows[columns].to_numpy(float).T
    solid = np.nanmax(values[[0, 3, 5]])
    top = 1.05 * max(min(np.nanmax(values), 3 * solid), 1)
    margin = max(0.05 * np.ptp(years), 0.5)

    def x_of(year: np.ndarray | float) -> np.ndarray:
        return _WIDTH * (year - years.min() + margin) / (np.ptp(years) + 2 * margin)

    x = x_of(years)
    cases, lower, upper, reported, least, most = _HEIGHT * (1 - values / top)
    span = x if len(x) > 1 else x + np.array([-_TICK, _TICK])
    yield f'<svg width="{_WIDTH}" height="{_HEIGHT}">'  # which clips the band
    yield f'<polygon points="{_points(span, lower)} {_points(span[::-1], upper[::-1])}" fill="{_LINE}" opacity="0.2"/>'
    yield f'<polyline points="{_points(span, cases)}" fill="none" stroke="{_LINE}" stroke-width="1.5"/></svg>'
    for i in np.flatnonzero(np.isfinite(least + most)):
        yield f'<path d="M{x[i]:.1f} {least[i]:.1f}V{most[i]:.1f}" stroke="{_POINT}" stroke-width="0.7"/>'
    for i in np.flatnonzero(np.isfinite(reported)):
        yield f'<circle cx="{x[i]:.1f}" cy="{reported[i]:.1f}" r="2" fill="{_POINT}"/>'

    axes = f"M0 0V{_HEIGHT}H{_WIDTH}"
    for year in _ticks(years.min(), years.max()):
        axes += f"M{x_of(year):.1f} {_HEIGHT}v{_TICK}"
        yield f'<text x="{x_of(year):.1f}" y="{_HEIGHT + 15}">{year}</text>'
    for count in _ticks(0, top):
        y = _HEIGHT * (1 - count / top)
        axes += f"M0 {y:.1f}h-{_TICK}"
        yield f'<text x="{-2 * _TICK}" y="{y + _TICK:.1f}" text-anchor="end">{_short(count)}</text>'
    yield f'<path d="{axes}" fill="none" stroke="#000000" stroke-width="0.8"/>'


def _points(xs: np.ndarray, ys: np.ndarray) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in np.broadcast(xs, ys))


def _ticks(first: float, last: float) -> range:
    """Up to five round, whole numbers."""
    rough = max((last - first) / 4.9, 1)
    power = 10 ** math.floor(math.log10(rough))
    step = next(times * power for times in (1, 2, 5, 10) if times * power >= rough)
    return range(math.ceil(first / step) * step, math.floor(last) + 1, step)


def _short(count: int) -> str:
    thousands = min((len(str(count)) - 1) // 3, 3)
    return f"{count / 1000**thousands:g}{('', 'k', 'M', 'G')[thousands]}"
