"""Classes and colours, the same on the page and in pictures."""

import numpy as np

from malariacube.schemas.metrics import Metric

SEQUENTIAL = ("#fff4b8", "#fedd84", "#fdb85a", "#f88c4b", "#e75b4e", "#c03266", "#86206f", "#43145f")
"""Lightness falls at each step, so the order survives colour blindness and grey print."""
ZERO = "#cfd8de"
NOBODY = "#efefec"
EVIDENCE_COLOURS = ("#b5523b", "#f2c879", "#b9dcc0", "#4fa3b8", "#1a3a7c")
"""For each code of evidence: warm where nothing local is known, and ever darker blue where something is."""
ROUND_NUMBERS = (1, 1.5, 2, 3, 5, 7)
_LADDERS = (ROUND_NUMBERS, (1, 2, 5), (1, 3), (1,))


def class_breaks(values: np.ndarray, metric: Metric) -> list[float]:
    """Round numbers that part the positive values into classes, in the metric's stored units."""
    if metric.kind == "probability":
        return [0.05, 0.2, 0.5, 0.8, 0.95]
    if metric.kind == "category":
        return [float(code) for code in range(2, len(EVIDENCE_COLOURS))]
    positive = values[values > 0]
    if not len(positive):
        return [1 / metric.scale]
    low, high = np.quantile(positive[:: len(positive) // 200_000 + 1].astype(float), [0.03, 0.995])
    high = max(high, positive.max() / 1e5)
    low = max(low, high / 1e4, positive.max() / 1e6)
    most = len(SEQUENTIAL) - 1
    powers = range(int(np.floor(np.log10(low))) - 1, int(np.ceil(np.log10(high))) + 1)
    for ladder in _LADDERS:
        steps = [float(f"{step}e{power}") for power in powers for step in ladder]
        breaks = [step for step in steps if low < step <= high] or [max(step for step in steps if step <= high)]
        if len(breaks) <= most + 1:
            break
    return breaks[-most:]


def class_colours(breaks: list[float]) -> list[str]:
    return [SEQUENTIAL[round(step)] for step in np.linspace(0, len(SEQUENTIAL) - 1, len(breaks) + 1)]
