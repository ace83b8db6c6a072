"""Slopes that travel: what the evidence of other regions says of the slopes of one that has little of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import PlainSerializer, PlainValidator

BETWEEN_REGIONS_SD = 0.25
"""How far a region's slope lies from the common one, in log incidence per standard deviation of the covariate."""
_STEP = 0.05  # of log incidence; priors are rounded to it, so that a small correction elsewhere leaves them alone
_Array = Annotated[
    np.ndarray, PlainValidator(lambda rows: np.array(rows, float)), PlainSerializer(lambda array: array.tolist())
]
"""Lists in JSON, as a lesson is part of a job's result."""


@dataclass(frozen=True)
class Lesson:
    """A region's likelihood of its slopes, exp(pull·β − βᵀ precision β / 2), without their prior."""

    names: Sequence[str]
    scale: _Array
    """Each covariate's standard deviation in the region, or 0 where it is constant."""
    precision: _Array
    pull: _Array
    priors: _Array
    """Each slope's prior mean and standard deviation."""

    @property
    def teaches(self) -> bool:
        return bool((self.precision.diagonal() * self.priors[:, 1] ** 2 > 0.05).any())


def pooled_priors(learner: Lesson, teachers: Sequence[Lesson], power: int) -> np.ndarray:
    """The mean and sd of each of the learner's slopes, from a random-effects mean of the teachers'.

    Slopes are compared per unit of the covariate, as each region standardises by its own spread.
    """
    mean, sd = learner.priors.T
    spread = BETWEEN_REGIONS_SD / power
    precision = np.diag(sd**-2.0)
    pull = mean / sd**2
    for teacher in teachers:
        shared = (learner.scale > 0) & (teacher.scale > 0)
        to_teacher = np.divide(teacher.scale, learner.scale, out=np.zeros(len(mean)), where=shared)
        # A covariate that only the teacher has is integrated out.
        between = np.where(shared, spread * np.maximum(to_teacher, 1), teacher.priors[:, 1])
        blurred = np.linalg.inv(np.eye(len(mean)) + teacher.precision * between**2)
        precision += np.outer(to_teacher, to_teacher) * (blurred @ teacher.precision)
        pull += to_teacher * (blurred @ teacher.pull)
    covariance = np.linalg.inv(precision)
    step = _STEP / power
    pooled_sd = np.minimum(np.sqrt(covariance.diagonal() + spread**2), sd)
    return np.column_stack([np.round(covariance @ pull / step), np.ceil(pooled_sd / step)]) * step + 0.0
