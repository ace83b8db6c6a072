"""Which measurements each adjusted report rests on, so that reports that share one also share its error."""

import numpy as np
import pandas as pd
from scipy.special import logit

from malariacube.schemas.reports import ReportsSettings

_ABOUT_AN_INPUT = ("source", "filled", "sd", "logit", "power")
COLUMNS = ["events", "unseen_weight", "seeking_source"]
COLUMNS += [f"{name}_{figure}" for name in ("completeness", "species_share") for figure in _ABOUT_AN_INPUT]
"""`events` is what was counted. A `_source` names a measurement within its country. `unseen_weight` is how far a row
moves between its bounds with the one unknown that no survey measures: how many who seek no care have malaria."""

_MEASURED = ("reported", "reported counts", "another source", "national, that year", "what the other species leaves")


def error_sources(lines: pd.DataFrame, settings: ReportsSettings) -> pd.DataFrame:
    """`COLUMNS` for the used lines of an audit. Equal figures within a country are taken to be one measurement."""
    tested = (lines["unconfirmed"] * lines["positivity"]).fillna(0)
    events = lines["confirmed"] + tested
    unseen = np.abs(np.log(lines["seek_any_lower"].clip(lower=0.01)))
    measured = np.log(lines["seek_public_upper"] / lines["seek_public_lower"])
    seeking = _text(lines["seek_public_lower"]) + " " + _text(lines["seek_public_upper"])
    columns = {
        "events": events,
        "unseen_weight": (unseen / np.hypot(unseen, measured)).fillna(0),
        "seeking_source": seeking.mask(lines["seeking_from"] == "modelled", "modelled"),
    }
    columns |= _input(lines, "completeness", settings.completeness_error, settings.filled_completeness_error)
    columns["completeness_power"] = pd.Series(-1.0, lines.index)
    columns |= _input(lines, "species_share", settings.species_error, settings.filled_species_error)
    columns["species_share_power"] = (tested / events).where(lines["confirmed_from"] == "reported for the species", 1)
    return pd.DataFrame(columns)[COLUMNS]


def _input(lines: pd.DataFrame, name: str, measured_sd: float, filled_sd: float) -> dict[str, pd.Series]:
    """The two species' shares are one measurement, which moves them in opposite directions."""
    values = lines[name]
    origin = lines[f"{name}_from"]
    filled = ~origin.isin(_MEASURED)
    opposite = (lines["species"] == "pv") & (name == "species_share")
    lender = lines["unit_id"].where(origin.str.startswith("the unit's"), "")
    sd = np.where(filled, np.hypot(measured_sd, filled_sd), measured_sd) * np.where(opposite, -1, 1)
    uncertain = values.between(0, 1, "neither")
    return {
        f"{name}_source": _text(values.mask(opposite, 1 - values)).mask(filled, "filled " + lender),
        f"{name}_filled": filled.astype(float),
        f"{name}_sd": uncertain * sd,
        f"{name}_logit": logit(values.where(uncertain, 0.5)),
    }


def _text(values: pd.Series) -> pd.Series:
    return values.round(6).astype(str)
