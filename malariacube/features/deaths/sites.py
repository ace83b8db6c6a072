"""Fit the model of fatality to the study sites, and lay it over each region."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logit

from malariacube.features.deaths.mortality import SiteSurface
from malariacube.features.deaths.plan import DeathsPlan
from malariacube.features.deaths.reading import MALE_SHARE
from malariacube.features.deaths.site_model import MixedModel, site_fatality
from malariacube.planning.ledger import Ledger
from malariacube.readers.tables.by_unit import nearest, refuse
from malariacube.report.section import Section
from malariacube.schemas.ages import AGE_BINS
from malariacube.schemas.deaths import DeathsSettings, fatality_layer
from malariacube.schemas.errors import InputError, Problem, some

_FIXED = (*(f"age {age}" for age in AGE_BINS), "male", "log all-cause mortality")


@dataclass(frozen=True)
class SiteModel:
    """The design's columns are `_FIXED`, and then the layers. All from the mortality on are standardised."""

    model: MixedModel
    layers: list[str]
    scaling: np.ndarray
    used: np.ndarray
    """The columns that vary among the sites. The others' coefficients are zero."""

    def surface(self, deaths_plan: DeathsPlan) -> SiteSurface:
        units = deaths_plan.plan.region.units
        countries = units.table["unit_id"].to_numpy()[nearest(units.tree, deaths_plan.countries)[deaths_plan.heads]]
        coefficients = np.zeros((len(deaths_plan.members), len(self.used)))
        coefficients[:, self.used], effects = self.model.draw(
            deaths_plan.plan.settings.seed, deaths_plan.members, list(countries)
        )
        least, most, mean, sd = self.scaling[:, 0]
        mortality = (
            np.clip(np.log(deaths_plan.condition("all_cause_mortality")[:, deaths_plan.heads]), least, most) - mean
        ) / sd
        offsets = effects + coefficients[:, len(_FIXED) - 1, None] * np.nan_to_num(mortality)[:, None, :]
        untreated = 1 - np.nan_to_num(deaths_plan.condition("treatment")[:, deaths_plan.heads])
        terms = self.scaling[:, 1:], coefficients[:, len(_FIXED) :], offsets, coefficients[:, :3], untreated
        return SiteSurface(np.array(self.layers, str), *(np.ascontiguousarray(term, np.float32) for term in terms))


def fit_sites(ledger: Ledger, settings: DeathsSettings, sites: pd.DataFrame) -> SiteModel:
    assert settings.sites is not None
    names = [name.lower() for name in settings.covariates]
    fatality = _fatality(ledger, sites)

    numeric = np.column_stack([np.log(sites["all_cause_mortality"]), sites[names].to_numpy(float)])
    scaling = np.array([numeric.min(0), numeric.max(0), numeric.mean(0), np.maximum(numeric.std(0), 1e-12)])
    male = sites["sex"].map(MALE_SHARE).fillna(0.5).to_numpy(float) - 0.5
    design = np.column_stack([*(sites["age"] == age for age in AGE_BINS), male, (numeric - scaling[2]) / scaling[3]])
    used = np.concatenate([design[:, :3].any(axis=0), np.ptp(design[:, 3:], axis=0) > 0])
    terms = np.array([*_FIXED, *settings.covariates])
    if not used[:3].all():
        raise InputError(Problem(settings.sites.path, f"has no study of {some(terms[:3][~used[:3]])}", "Add some"))
    if np.linalg.matrix_rank(design[:, used]) < used.sum():
        cause = f"cannot tell the effects of {some(terms[used])} apart"
        remedy = "Drop a covariate that the others determine, such as one of a full set of land-cover fractions"
        raise InputError(Problem(settings.sites.path, cause, remedy))
    if not used[4:].all():
        ledger.findings.warn(
            f"{settings.sites.path}: {some(terms[4:][~used[4:]])} is the same at every site: no effect."
        )
    model = MixedModel.fit(
        logit(fatality), design[:, used], sites["country_id"].to_numpy(str), sites["deaths_all"].to_numpy()
    )

    kept = ["site_id", "country_id", "year", "age", "deaths_all", "untreated_incidence"]
    ledger.tables["fatality_sites"] = sites[kept].assign(fatality=fatality)
    _describe(ledger, model, terms[used], len(sites))
    return SiteModel(model, [fatality_layer(name) for name in settings.covariates], scaling, used)


def _fatality(ledger: Ledger, sites: pd.DataFrame) -> np.ndarray:
    remedy = "Correct the row, or give its own `untreated_incidence`"
    unknown = sites["untreated_incidence"].isna()
    refuse(sites[unknown], "lies where `deaths.conditions` gives no treatment", remedy, ledger.findings)
    refuse(sites[sites["untreated_incidence"] == 0], "lies where there are no untreated cases", remedy, ledger.findings)
    ledger.findings.stop_on_problems()
    columns = ("cause_fraction", "deaths_all", "mortality", "untreated_incidence")
    fatality = site_fatality(*(sites[name].to_numpy(float) for name in columns))
    refuse(sites[fatality >= 1], "has more malaria deaths than untreated cases", remedy, ledger.findings)
    ledger.findings.stop_on_problems()
    return fatality


def _describe(ledger: Ledger, model: MixedModel, terms: np.ndarray, studies: int) -> None:
    errors = np.sqrt(np.diag(model.covariance))[: len(terms)]
    table = pd.DataFrame({"term": terms, "coefficient": model.mean[: len(terms)], "standard_error": errors})
    ledger.tables["fatality_model"] = table
    paragraph = (
        f"The logit of deaths per untreated case was fitted to {studies} rows from {len(model.groups)} countries. "
        f"Countries differ with an SD of {model.group_sd:.2f}, and rows with one of {model.residual_sd:.2f}. "
        "Covariates are standardised. The method has been tested on synthetic sites only."
    )
    ledger.sections.append(Section("Fatality at study sites", [paragraph], tables=[table]))
    ledger.assume(
        "deaths.conditions", "Effective treatment is care-seeking × Σ drug share × efficacy, unless it is given"
    )
