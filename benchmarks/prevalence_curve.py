"""Fit the pooled curve of P. falciparum prevalence: the defaults of `model.prevalence_curve`.

    python benchmarks/prevalence_curve.py

It maps incidence south of the Sahara as `examples/world` does, at 15′. It then finds the curve, and the spread of
countries about it, under which the household surveys' national prevalences are most likely. The maps depend a little
on the curve, so after a large change run it again. `memory_years` is assumed, as few countries have many surveys.
"""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from skill._africa import african_plans

from malariacube.flows.mapping import make_ensembles
from malariacube.flows.stages.estimate import fit
from malariacube.models.joint.evidence import Prevalences
from malariacube.models.prevalence.curves import trend
from malariacube.models.prevalence.departures import Rounds, log_likelihood
from malariacube.models.prevalence.surveyed import SurveyedMaps, shifts_to
from malariacube.planning.curve_error import Countries
from malariacube.planning.plan import Plans
from malariacube.runtime.run import Run
from malariacube.schemas.model import PrevalenceCurve
from malariacube.store.ensemble import read_ensemble
from malariacube.tasks.estimate.fit import open_region
from malariacube.tasks.estimate.predict import surveyed_maps

_POSITIVE = ("linear", "quadratic", "country_sd", "drift_sd")
_LEAST_LINEAR = 0.2  # half the printed curve's. No survey here is of low enough incidence to tell it from 0
_INCIDENCES = np.geomspace(1e-4, 10, 200)


@dataclass(frozen=True)
class CountrySurveys:
    country: str
    rounds: Rounds
    found: np.ndarray
    """Each round's prevalence."""
    shares: np.ndarray
    """Rounds × `_INCIDENCES`: the share of the surveyed people who live at about that incidence."""

    def about(self, curve: PrevalenceCurve) -> Rounds:
        """The rounds, with their departures from this curve."""
        odds = _INCIDENCES * (curve.linear + curve.quadratic * _INCIDENCES)
        shifts = [shifts_to((odds / (1 + odds))[None], *pair) for pair in zip(self.shares, self.found, strict=True)]
        return replace(self.rounds, departures=np.array(shifts) - trend(curve, self.rounds.year)[:, None])

    def without(self, years: Sequence[int]) -> "CountrySurveys":
        kept = ~np.isin(self.rounds.year, years)
        return CountrySurveys(self.country, self.rounds[kept], self.found[kept], self.shares[kept])


def surveyed_countries(run: Run, plans: Plans) -> list[CountrySurveys]:
    countries = []
    for key, ensemble in make_ensembles(run, plans, fit(run, plans)).items():
        plan = plans[key]
        region = open_region(plan.region.checkpoint.folder)
        named = Countries(plan)
        areas = plan.prevalences(plan.areas)
        maps = surveyed_maps(read_ensemble(ensemble.checkpoint.folder), region, areas, np.ones(len(region.tree), bool))
        for country in np.unique(named.of_unit[areas.unit]):
            surveys = areas[named.of_unit[areas.unit] == country]
            rounds = maps.rounds(surveys, named.of_unit == country)
            found, shares = zip(*(_national(maps, surveys[surveys.year == year]) for year in rounds.year), strict=True)
            countries.append(CountrySurveys(named.names[country], rounds, np.array(found), np.array(shares)))
    return countries


def _national(maps: SurveyedMaps, surveys: Prevalences) -> tuple[float, np.ndarray]:
    year = min(surveys.year[0], max(maps.ensemble.raking))
    people = maps.people_at(surveys, year)
    on_pieces = people.sum(axis=0)
    [rates] = maps.ensemble.rebuild(maps.pieces[on_pieces > 0], [year])
    nearest = np.interp(np.log(rates.incidence[0] + 1e-30), np.log(_INCIDENCES), np.arange(len(_INCIDENCES))).round()
    shares = np.bincount(nearest.astype(int), on_pieces[on_pieces > 0], len(_INCIDENCES)) / on_pieces.sum()
    return np.average(surveys.prevalence, weights=people.sum(axis=1)), shares


def fitted_curve(countries: Sequence[CountrySurveys]) -> PrevalenceCurve:
    def curve_at(values: np.ndarray) -> PrevalenceCurve:
        return PrevalenceCurve(trend=values[-1] / 10, **dict(zip(_POSITIVE, np.exp(values), strict=False)))

    def loss(values: np.ndarray) -> float:
        curve = curve_at(values)
        return -sum(log_likelihood(curve, surveys.about(curve)) for surveys in countries if len(surveys.found))

    bounds = [*np.log([(_LEAST_LINEAR, 1), (0.1, 20), (0.1, 2), (0.1, 2)]), (-2, 2)]
    return curve_at(minimize(loss, np.mean(bounds, axis=1), bounds=bounds, options={"eps": 1e-3, "ftol": 1e-5}).x)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        countries = surveyed_countries(*african_plans(Path(folder), {"grid.resolution_arcmin": 15, "replicates": 2}))
    curve = fitted_curve(countries)
    print(f"{sum(len(surveys.found) for surveys in countries)} surveys of {len(countries)} countries")
    for name in (*_POSITIVE, "trend"):
        print(f"{name} = {getattr(curve, name):.3g}")
    for surveys in countries:
        print(surveys.country, "departs by", surveys.about(curve).departures[:, 0].round(2))


if __name__ == "__main__":
    main()
