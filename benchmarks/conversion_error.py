"""Estimate how uncertain each species' curve of incidence and prevalence is: the defaults of `model.conversion_error`.

    python benchmarks/conversion_error.py DATA/prevalence/matched_incidence_prevalence.csv

The records were compiled by Battle et al. (2015). Each gives a gap: the logarithm of its incidence over the incidence
that the curve gives at its prevalence. A mixed model splits the gaps into a mean, an effect of the site and the
record's own noise. The curve's error is the standard error of that mean.

Only the records that Cameron et al. (2015) kept for P. falciparum, and Battle et al. (2019) for P. vivax, are used,
less two P. falciparum records without any infection. Prevalence is standardised to the curve's ages. Half a case is
added, and for P. vivax half an infection, so that zeros count.
"""

import sys

import numpy as np
import pandas as pd
from statsmodels.regression.mixed_linear_model import MixedLM

from malariacube.models.conversion import PF_MAX_PREVALENCE, pf_incidence, pv_logit_term
from malariacube.models.surveys.ages import relative_to_standard
from malariacube.schemas.model import RELAPSE_SLOPES, ModelSettings

AGE_BANDS = [0, 1, 5, 10, 15, 100]


def falciparum_gaps(records: pd.DataFrame) -> pd.DataFrame:
    """The records that Cameron et al. (2015) kept. One without any infection has no gap."""
    kept = records[(records["CAMERON"] == "Yes") & (records["PR_Stand"] > 0)]
    prevalence = kept["PR_Stand"] / relative_to_standard("pf", kept["INC_LAR"], kept["INC_UAR"])
    on_curve = pf_incidence(np.minimum(prevalence, PF_MAX_PREVALENCE))
    return kept.assign(gap=np.log(_incidence(kept) / on_curve))


def vivax_gaps(records: pd.DataFrame) -> pd.DataFrame:
    """The records that Battle et al. (2019) kept. Half an infection is added, so that a survey without any counts."""
    kept = records[records["BATTLE"] == "Yes"]
    infected = kept["PR_Stand"] * kept["N"]
    logit = np.log((infected + 0.5) / (kept["N"] - infected + 0.5))
    logit -= np.log(relative_to_standard("pv", kept["INC_LAR"], kept["INC_UAR"]))
    slope = kept["BATTLEZONE"].str.lower().str.replace(" ", "_").map(RELAPSE_SLOPES)
    on_curve = (logit - ModelSettings().relapse_intercept) / slope
    return kept.assign(gap=np.log(10) * (pv_logit_term(_incidence(kept)) - on_curve))


def _incidence(records: pd.DataFrame) -> pd.Series:
    """Cases per person-year, with half a case added."""
    return records["INC"] / 1000 + 0.5 / records["PYO"]


def curve_error(gaps: pd.DataFrame, by: tuple[str, ...] = ("LAT", "LONG")) -> dict[str, float]:
    """Fit `gap = mean + age band + site + noise`. The bands are centred, so the mean is that of the records' ages."""
    bands = pd.cut((gaps["INC_LAR"] + gaps["INC_UAR"]) / 2, AGE_BANDS, include_lowest=True)
    ages = pd.get_dummies(bands.cat.remove_unused_categories(), drop_first=True, dtype=float)
    design = np.column_stack([np.ones(len(gaps)), ages - ages.mean()])
    sites = gaps.groupby(list(by)).ngroup().to_numpy()
    fit = MixedLM(gaps["gap"].to_numpy(), design, sites).fit(method="powell")
    return {
        "records": len(gaps),
        "groups": sites.max() + 1,
        "mean_gap": fit.fe_params[0],
        "group_sd": np.sqrt(fit.cov_re[0, 0]),
        "record_sd": np.sqrt(fit.scale),
        "curve_sd": fit.bse_fe[0],
    }


def estimates(path: str) -> pd.DataFrame:
    """By species, with an effect for each site, and as a check with one for each country instead."""
    records = pd.read_csv(path)
    rows = {}
    for species, gaps in {"pf": falciparum_gaps(records), "pv": vivax_gaps(records)}.items():
        rows[species, "site"] = curve_error(gaps)
        rows[species, "country"] = curve_error(gaps, ("COUNTRY",))
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print(estimates(sys.argv[1]).round(3).to_string())
