"""One place's months and season, drawn as SVG: matplotlib would take minutes over a country's facilities."""

import calendar
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

_WIDTH = 1160
_HEIGHT = 150
_TOP = 12
_BASE = 128
_LEFT = 56
_RIGHT = 900
_SEASON_LEFT = 968
_SEASON_STEP = 16
_LEAST_FILLED = 0.05  # a month of which less was filled is drawn as reported
_STYLE = (
    "text{font:11px sans-serif;fill:#566170}path{fill:none;stroke-linecap:round;stroke-linejoin:round}"
    ".grid{stroke:#e3e7eb}.counted{stroke:#1c2430;stroke-width:1.3}.ahead{stroke:#14507a;stroke-width:2}"
    ".band{fill:#14507a;opacity:.18}.filled{stroke:#1b9e77;stroke-width:1.5}.dot{stroke-width:6}"
    ".suspect{stroke:#e69f00;stroke-width:2}.alert{fill:#c1121f}.bar{stroke:#a9bfd0;stroke-width:12;"
    "stroke-linecap:butt}.peak{stroke:#14507a}.rain{stroke:#00a6d6;stroke-width:2}.bounds{stroke:#1c2430}"
)
KEY = (
    "The black line is the reported cases. An orange cross is a suspect count, with a line to what was expected, and "
    "lies on the top edge if it is off the scale. Green marks a filled month and its 95% interval. The blue line and "
    "band are the forecast, and a red triangle is an alert. On the right is each month's share of a year's cases, "
    "with the best four months dark, and any rain as a light blue line."
)


@dataclass(frozen=True)
class _Axes:
    first: int
    last: int
    """Months, counted from the year 0."""
    top: float

    def x(self, months: np.ndarray) -> np.ndarray:
        return _LEFT + (months - self.first) * (_RIGHT - _LEFT) / (self.last - self.first)

    def y(self, values: np.ndarray) -> np.ndarray:
        return _heights(values, self.top)


def month_numbers(months: pd.DataFrame) -> np.ndarray:
    return 12 * months["year"].to_numpy() + months["month"].to_numpy() - 1


def chart(months: pd.DataFrame, season: pd.DataFrame, peak_start: int, span: tuple[int, int]) -> bytes:
    """`months` and `season` are one place's rows, and `span` the first and last of `month_numbers` to show."""
    shapes = "".join([*_series(months, span), *_season(season, peak_start)])
    size = f'width="{_WIDTH}" height="{_HEIGHT}" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return f'<svg xmlns="http://www.w3.org/2000/svg" {size}><style>{_STYLE}</style>{shapes}</svg>'.encode()


def _series(months: pd.DataFrame, span: tuple[int, int]) -> Iterator[str]:
    value, lower, upper, reported, expected = (
        months[name].to_numpy() for name in ("value", "lower", "upper", "reported", "expected")
    )
    status = months["status"].to_numpy(object)
    ahead = status == "forecast"
    filled = ~ahead & (upper > lower) & ~(np.abs(value - reported) < _LEAST_FILLED * value)
    suspect = months["reason"].to_numpy(object) != ""
    usual = np.where(suspect, expected, value).max()
    axes = _Axes(*span, _round_up(min(max(upper.max(), usual), 1.6 * usual)))
    x = axes.x(month_numbers(months))
    years = np.arange(-(-axes.first // 12), axes.last // 12 + 1)
    labelled = years[:: len(years) // 20 + 1]
    ticks = np.array([0, axes.top / 2, axes.top])
    yield _path(
        "grid", _uprights(axes.x(12 * years), _TOP, _BASE + 4), *(f"M{_LEFT} {y:.0f}H{_RIGHT}" for y in axes.y(ticks))
    )
    yield from (_text(float(axes.x(12 * year)) + 3, _BASE + 15, str(year), "start") for year in labelled)
    yield from (_text(_LEFT - 5, y + 4, f"{tick:,.0f}", "end") for tick, y in zip(ticks, axes.y(ticks), strict=True))
    outline = np.append(x[ahead], x[ahead][::-1]), axes.y(np.append(upper[ahead], lower[ahead][::-1]))
    yield _path("band", _line(*outline))
    yield _path("ahead", _line(x[ahead], axes.y(value[ahead])))
    yield _path("counted", _line(x, axes.y(np.where(suspect | filled, np.nan, reported))))
    yield _path("filled", _uprights(x[filled], axes.y(lower[filled]), axes.y(upper[filled])))
    yield _path("filled dot", _marks(x[filled], axes.y(value[filled]), "h0"))
    crosses = _marks(x[suspect], axes.y(reported[suspect]), "m-4-4l8 8m0-8l-8 8")
    yield _path("suspect", crosses, _uprights(x[suspect], axes.y(reported[suspect]), axes.y(expected[suspect])))
    alert = months["alert"].to_numpy()
    yield _path("alert", _marks(x[alert], axes.y(reported[alert]), "m0-12l5 8h-10z"))


def _season(season: pd.DataFrame, peak_start: int) -> Iterator[str]:
    month, share, lower, upper, rain = (
        season[name].to_numpy() for name in ("month", "share", "lower", "upper", "rain_share")
    )
    top = np.ceil(10 * np.nanmax([upper, rain])) / 10
    x = _SEASON_LEFT + _SEASON_STEP * np.arange(12)
    in_peak = (month - peak_start) % 12 < 4
    yield _path("grid", *(f"M{_SEASON_LEFT - 8} {y}H{_WIDTH - 8}" for y in (_TOP, _BASE)))
    yield _text(_SEASON_LEFT - 12, _TOP + 4, f"{top:.0%}", "end")
    for left, number in zip(x.tolist(), month, strict=True):
        yield _text(left, _BASE + 15, calendar.month_name[number][0], "middle")
    for style, shown in (("bar", ~in_peak), ("bar peak", in_peak)):
        yield _path(style, _uprights(x[shown], _BASE, _heights(share[shown], top)))
    yield _path("bounds", _uprights(x, _heights(lower, top), _heights(upper, top)))
    yield _path("rain", _line(x, _heights(rain, top)))


def _heights(values: np.ndarray, top: float) -> np.ndarray:
    return _BASE - (_BASE - _TOP) * np.minimum(values / top, 1)


def _round_up(value: float) -> float:
    """To a round number whose half is whole."""
    step = 2 * 10 ** np.floor(np.log10(max(value, 4) / 4))
    return float(step * np.ceil(max(value, 1) / step))


def _line(x: np.ndarray, y: np.ndarray) -> str:
    """Broken at each NaN. A lone point shows as a dot."""
    known = np.isfinite(y)
    starts = known & ~np.append(False, known[:-1])
    points = zip(x[known].tolist(), y[known].tolist(), starts[known].tolist(), strict=True)
    return "".join(f"M{left:.0f} {top:.0f}h0" if start else f"L{left:.0f} {top:.0f}" for left, top, start in points)


def _marks(x: np.ndarray, y: np.ndarray, shape: str) -> str:
    return "".join(f"M{left:.0f} {top:.0f}{shape}" for left, top in zip(x, y, strict=True))


def _uprights(x: np.ndarray, start: np.ndarray | float, end: np.ndarray | float) -> str:
    return "".join("M{:.0f} {:.0f}V{:.0f}".format(*line) for line in np.broadcast(x, start, end))


def _path(style: str, *outlines: str) -> str:
    return f'<path class="{style}" d="{"".join(outlines)}"/>' if any(outlines) else ""


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}">{text}</text>'
