"""How well held-out deaths were predicted."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from malariacube.models.burden.ensemble import log_error

_NAMES = {
    "ensemble": "ensemble",
    "constant": "constant fatality, fitted",
    "pooled": "constant fatality, all deaths / all cases",
}


def ensemble_scores(deaths: np.ndarray, held_out: Mapping[str, np.ndarray]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "model": _NAMES[name],
            "log_error": float(log_error(predicted, deaths)),
            "mean_absolute_error": np.abs(predicted - deaths).mean(),
            "total_ratio": predicted.sum() / deaths.sum(),
        }
        for name, predicted in held_out.items()
    )
