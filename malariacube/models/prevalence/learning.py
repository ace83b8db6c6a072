"""Each country's curve in each year and member: what its surveys teach, or else the pooled curve with its spread."""

from dataclasses import dataclass, replace

import numpy as np

from malariacube.models import random
from malariacube.models.joint.evidence import Prevalences
from malariacube.models.prevalence.curves import Curves
from malariacube.models.prevalence.departures import Rounds, departures
from malariacube.models.prevalence.surveyed import SurveyedMaps
from malariacube.schemas.model import PrevalenceCurve


@dataclass(frozen=True)
class CurveSpec:
    """All that a region's curves depend on, besides its maps of incidence. Arrays are by country."""

    settings: PrevalenceCurve
    before_surveys: Curves
    surveys: Prevalences
    keys: np.ndarray
    """Of the random numbers."""
    is_pooled: np.ndarray
    surveys_alone: np.ndarray
    """Whether no count gives the country's level, so that its map was fitted to its prevalence."""
    printed_errors: np.ndarray
    """Members × countries: the error of the printed curve, as a shift of log incidence."""
    is_exact: bool
    """Whether the replicates leave out the curves' error."""

    def _rounds(self, maps: SurveyedMaps, country: int) -> Rounds:
        in_country = self.before_surveys.country == country
        surveys = self.surveys[in_country[self.surveys.unit]]
        if self.surveys_alone[country] or not len(surveys):
            return Rounds.none(maps.ensemble.size)
        return maps.rounds(surveys, in_country)

    def learn(self, maps: SurveyedMaps, curves: Curves) -> Curves:
        """`curves` are those of the maps: `before_surveys`, with any shifts that the fit gave single units."""
        years = curves.years
        shifts = curves.shifts.copy()
        case_ratios = curves.case_ratios.copy()
        for country, key in enumerate(self.keys):
            rounds = self._rounds(maps, country)
            if self.is_pooled[country] or len(rounds.year):
                drawn = departures(self.settings, rounds, years, *self._random_numbers(maps, key, years))
            else:
                drawn = -self.printed_errors[None, :, country] * curves.typical_steepness[country]
            if self.surveys_alone[country]:
                case_ratios[:, country] = np.exp(-drawn.mean(axis=0) / curves.typical_steepness[country])
            else:
                shifts[:, :, country] += drawn
        return replace(curves, shifts=shifts, case_ratios=case_ratios)

    def _random_numbers(self, maps: SurveyedMaps, key: np.uint64, years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        members = np.arange(maps.ensemble.size)
        purpose = maps.ensemble.seed, "prevalence", int(key)
        chances = random.uniform(random.key(*purpose, "scale"), members, np.zeros(1))[:, 0]
        return chances, random.normal(random.key(*purpose), members, years) * (not self.is_exact)
