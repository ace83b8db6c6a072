"""What each test sees. Functions take one species' parameters.

Sensitivity uses natural logarithms. The sub-patent duration follows the paper's formula, 60.3 days for Pf and 83.5 for
Pv, and not its text's 75. The sensitive rapid test stays positive for 49 days after cure, against 28.
"""

import math
from typing import get_args

from malariacube.features.transmission.metcap.parameters import Values
from malariacube.schemas.scenario import Test

TESTS: tuple[str, ...] = get_args(Test)
RAPID_TESTS = ("rdt", "sensitive_rdt")


def sensitivity(p: Values, infection: str, test: str) -> float:
    """The share of a class of infection whose log-normal density is above the test's limit, in natural logs."""
    distance = math.log(p[f"detection_limits.{test}"] / p[f"{infection}_density.mean"])
    return math.erfc(distance / (p[f"{infection}_density.log_sd"] * math.sqrt(2))) / 2


def subpatent_days(p: Values) -> float:
    """How long the log-linear fall from asymptomatic to sub-patent density takes to go on to the limit of PCR."""
    patent = p["asymptomatic_density.mean"]
    subpatent = p["subpatent_density.mean"]
    return p["asymptomatic_days"] * math.log(subpatent / p["detection_limits.pcr"]) / math.log(patent / subpatent)


def hrp2_days(p: Values, test: str) -> float:
    """How long a cured Pf case stays in H where `test` is in use.

    The paper says only that this is linear in the detection limit. We let the antigen fall log-linearly from the
    clinical density. Tests that do not look for it leave the conventional rapid test's duration.
    """
    clinical = p["clinical_density.mean"]
    limit = p[f"detection_limits.{test if test in RAPID_TESTS else 'rdt'}"]
    return p["hrp2_days"] * math.log(clinical / limit) / math.log(clinical / p["detection_limits.rdt"])
