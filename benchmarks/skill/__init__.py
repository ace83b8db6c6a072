"""The subjects of the scorecard: each model on real data that it has not seen, beside its naive rival.

A subject is a module here with a function `rows()` that yields `Row`s. The first paragraph of its docstring says how
its rows are measured, and is printed under the table. Its last results are the CSV file of the same name.
A module whose name starts with `_` is shared code, not a subject.
"""

import os
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("MALARIACUBE_DATA", ROOT.parent / "shared/data"))


@dataclass(frozen=True)
class Row:
    """One comparison of a model with its rival."""

    data: str
    """What was hidden and then predicted, such as "Brazil's states, Pf, 2017–2019"."""
    score: str
    """What the two figures are, such as "log RMSE"."""
    model: float
    rival_name: str = ""
    """The naive rule, such as "no change"."""
    rival: float | None = None
    coverage: float | None = None
    """The share of the hidden values, from 0 to 1, that the model's 95% intervals hold."""
    count: int | None = None
    """How many values were scored."""
    higher_is_better: bool = False
    """True for a correlation, and false for an error."""
