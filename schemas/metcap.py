"""The parameters of the METCAP transmission model: Table 2 of Silal and White, and their tables of diagnostics."""

from typing import Annotated, Any, Generic, Self, TypeVar

from pydantic import Field, model_validator

from malariacube.schemas.base import Block, Positive, Share

Number = TypeVar("Number", bound=float)
Month = Annotated[float, Field(ge=1, le=12)]
NotNegative = Annotated[float, Field(ge=0)]


class Parameter(Block, Generic[Number]):
    """A value and the range that it is drawn from. A bare number fixes the parameter."""

    value: Number
    """The value in the central run."""
    range: tuple[Number, Number] | None = None
    """The lowest and the highest value drawn for the ensemble. Without it, every run has `value`."""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Parameter) else {"value": given}

    @model_validator(mode="after")
    def _holds_value(self) -> Self:
        if self.range and not self.range[0] <= self.value <= self.range[1]:
            raise ValueError(f"the value {self.value:g} lies outside its range {list(self.range)}")
        return self


# Each kind has a class of its own, as workers cannot unpickle a class that is only a subscript.
class ShareParameter(Parameter[Share]):
    """A parameter from 0 to 1."""


class PositiveParameter(Parameter[Positive]):
    """A parameter above 0."""


class NotNegativeParameter(Parameter[NotNegative]):
    """A parameter of 0 or more."""


class MonthParameter(Parameter[Month]):
    """A parameter from 1 to 12."""


def _share(value: float, low: float, high: float) -> ShareParameter:
    return ShareParameter(value=value, range=(low, high))


def _positive(value: float, low: float, high: float) -> PositiveParameter:
    return PositiveParameter(value=value, range=(low, high))


class Density(Block):
    """The log-normal parasite density of a class of infection."""

    mean: Positive
    """The geometric mean, per µl."""
    log_sd: Positive
    """The standard deviation of its natural logarithm."""


class DetectionLimits(Block):
    """The lowest density that each test detects, per µl."""

    rdt: Positive = 200
    """A conventional rapid test."""
    microscopy: Positive = 100
    """Microscopy."""
    sensitive_rdt: Positive = 5
    """A highly sensitive rapid test."""
    pcr: Positive = 0.2
    """Quantitative PCR. It also marks the end of a sub-patent infection."""


class SpeciesParameters(Block):
    """What both species have, with the defaults of P. falciparum."""

    clinical_naive: ShareParameter = _share(0.9, 0.8, 1)
    """p_S: infections of the non-immune that are clinical. A share."""
    clinical_immune: ShareParameter = _share(0.1, 0, 0.77)
    """p_R: infections of the immune that are clinical. A share."""
    subpatent_naive: ShareParameter = _share(0.1, 0, 0.2)
    """p_SN: other infections of the non-immune that are sub-patent. A share."""
    subpatent_immune: ShareParameter = _share(0.5, 0.3, 0.7)
    """p_RN: other infections of the immune that are sub-patent. A share."""
    severe_days: PositiveParameter = _positive(10, 5, 15)
    """1/r_S: the length of untreated severe disease, in days."""
    clinical_days: PositiveParameter = _positive(10, 5, 15)
    """1/r_C: the length of untreated clinical disease, in days."""
    asymptomatic_days: PositiveParameter = _positive(130, 60, 200)
    """1/r_A: the length of an asymptomatic infection, in days."""
    severe_treated: ShareParameter = _share(0.8, 0, 1)
    """τ_SEV: severe disease that is treated. A share."""
    becomes_severe: ShareParameter = _share(0.03, 0.03, 0.25)
    """p_sev: untreated clinical disease that becomes severe. A share."""
    asymptomatic_infectiousness: ShareParameter = _share(12.6 / 27, 0, 0.5)
    """ζ_A: the infectiousness of an asymptomatic infection, against a clinical one. A share."""
    subpatent_infectiousness: ShareParameter = _share(3.9 / 27, 0, 0.25)
    """ζ_N: the infectiousness of a sub-patent infection, against a clinical one. A share."""
    immunity_years: PositiveParameter = _positive(1, 0.5, 10)
    """1/ω: the length of immunity without challenge, in years."""
    untreated_fatality: ShareParameter = _share(0.7, 0.5, 0.8)
    """θ1: untreated severe disease that kills. A share."""
    treated_fatality: ShareParameter = _share(0.22, 0.15, 0.3)
    """θ2: treated severe disease that kills. A share."""
    human_to_mosquito: ShareParameter = _share(0.5, 0.07, 0.64)
    """ε_h: bites on an infectious person that infect the mosquito. A share."""
    mosquito_latency_days: PositiveParameter = _positive(10, 5, 15)
    """1/γ_M: the latent period in mosquitoes, in days."""
    incubation_days: PositiveParameter = _positive(21, 14, 24)
    """1/γ_H: the time from a bite to gametocytes, in days."""
    treatment_days: PositiveParameter = _positive(3, 3, 7)
    """1/r_T: the time that treatment takes to clear parasites, in days."""
    severe_treatment_days: PositiveParameter = _positive(6, 4, 8)
    """1/r_Q: the time to recover from treated severe disease, in days."""
    treatment_failure: ShareParameter = _share(0.05, 0.01, 0.1)
    """ptf: treatments that fail. A share."""
    failure_clinical: ShareParameter = _share(0.75, 0.5, 0.9)
    """ptfc: failures that are clinical. A share."""
    failure_retreated: ShareParameter = _share(0.27, 0.1, 0.4)
    """ptftr: clinical failures that are treated again. A share."""
    subpatent_density: Density = Density(mean=5, log_sd=0.75)
    """Parasites in a sub-patent infection."""
    asymptomatic_density: Density = Density(mean=5158, log_sd=1.5)
    """Parasites in an asymptomatic infection."""
    clinical_density: Density = Density(mean=25_000, log_sd=1.3)
    """Parasites in a clinical infection."""
    severe_density: Density = Density(mean=350_000, log_sd=0.26)
    """Parasites in a severe infection."""

    @model_validator(mode="after")
    def _densities_fall(self) -> Self:
        if self.subpatent_density.mean >= self.asymptomatic_density.mean:
            raise ValueError("`subpatent_density` must be below `asymptomatic_density`")
        return self


class FalciparumParameters(SpeciesParameters):
    """P. falciparum."""

    hrp2_days: PositiveParameter = _positive(28, 21, 37)
    """1/χ: how long a conventional rapid test stays positive after cure, in days."""


class VivaxParameters(SpeciesParameters):
    """P. vivax."""

    clinical_immune: ShareParameter = _share(0.1, 0, 0.3)
    """p_R: infections of the immune that are clinical. A share."""
    subpatent_immune: ShareParameter = _share(0.17, 0.1, 0.4)
    """p_RN: other infections of the immune that are sub-patent. A share."""
    severe_days: PositiveParameter = _positive(5, 2, 10)
    """1/r_S: the length of untreated severe disease, in days."""
    clinical_days: PositiveParameter = _positive(20, 2, 60)
    """1/r_C: the length of untreated clinical disease, in days."""
    asymptomatic_infectiousness: ShareParameter = _share(1, 0, 1)
    """ζ_A: the infectiousness of an asymptomatic infection, against a clinical one. A share."""
    subpatent_infectiousness: ShareParameter = _share(1, 0, 1)
    """ζ_N: the infectiousness of a sub-patent infection, against a clinical one. A share."""
    untreated_fatality: ShareParameter = _share(0.2, 0.05, 0.7)
    """θ1: untreated severe disease that kills. A share."""
    treated_fatality: ShareParameter = _share(0.02, 0.02, 0.7)
    """θ2: treated severe disease that kills. A share."""
    human_to_mosquito: ShareParameter = _share(0.23, 0.07, 0.4)
    """ε_h: bites on an infectious person that infect the mosquito. A share."""
    mosquito_latency_days: PositiveParameter = _positive(12, 5, 15)
    """1/γ_M: the latent period in mosquitoes, in days."""
    incubation_days: PositiveParameter = _positive(17, 15, 20)
    """1/γ_H: the time from a bite to gametocytes, in days."""
    asymptomatic_density: Density = Density(mean=750, log_sd=1.5)
    """Parasites in an asymptomatic infection."""
    clinical_density: Density = Density(mean=5000, log_sd=1.3)
    """Parasites in a clinical infection."""
    severe_density: Density = Density(mean=20_000, log_sd=4)
    """Parasites in a severe infection."""
    primaquine_failure: ShareParameter = _share(0.1, 0.05, 0.15)
    """ptfp: completed courses of primaquine that fail. A share."""
    primaquine_non_adherence: ShareParameter = _share(0.15, 0.1, 0.3)
    """adh_p: courses of primaquine that are not completed. A share."""
    primaquine_days: PositiveParameter = _positive(14, 12, 16)
    """1/r_P: the length of a course of primaquine, in days."""
    hypnozoite_days: PositiveParameter = _positive(400, 330, 500)
    """1/κ: the life of hypnozoites, in days."""
    g6pd_test_sensitivity: ShareParameter = _share(0.97, 0.95, 1)
    """psens: G6PD-deficient people whom the test finds. A share."""
    g6pd_clinical: ShareParameter = _share(0.3, 0, 1)
    """pgd of Table 2: the risk of disease if G6PD-deficient, against normal; needs `links.g6pd_protection`. A share."""
    masked: ShareParameter = _share(0.05, 0.05, 0.25)
    """mask: cases taken for P. falciparum, which get no primaquine. A share."""
    relapse: ShareParameter = _share(0.25, 0.14, 0.29)
    """prel: the probability of relapse. A share."""
    triggered_relapse: ShareParameter = _share(0.35, 0.2, 0.47)
    """Incprel: the probability of relapse after treated P. falciparum. A share."""
    relapse_days: PositiveParameter = _positive(45, 21, 150)
    """1/ν: the time to the first relapse, in days."""
    hypnozoites: ShareParameter = _share(0.68, 0.5, 0.8)
    """ph: recoveries without primaquine that leave hypnozoites. A share."""
    primaquine_hypnozoites: ShareParameter = _share(0.13, 0.1, 0.3)
    """phprim: recoveries with primaquine that leave hypnozoites. A share."""


class Parameters(Block):
    """The transmission model's parameters. Mosquito numbers, M, belong to each patch."""

    peak_month: MonthParameter = MonthParameter(value=7, range=(1, 12))
    """φ: the month of peak transmission, where a patch gives none. 1 is the middle of January."""
    seasonal_amplitude: ShareParameter = _share(1, 0, 1)
    """a: the amplitude of the seasons, where a patch gives none. A share."""
    mosquito_life_days: PositiveParameter = _positive(14, 10, 20)
    """1/δ_m: a mosquito's life expectancy, in days."""
    bites_per_day: PositiveParameter = _positive(1 / 3, 0.1, 0.5)
    """b: a mosquito's bites on people, per day."""
    mosquito_to_human: ShareParameter = _share(0.5, 0.2, 0.5)
    """ε_m: infectious bites that infect. A share."""
    spraying_efficacy: ShareParameter = _share(0.25, 0, 0.5)
    """eff_IRS: the mosquitoes that full spraying removes. A share."""
    net_efficacy: ShareParameter = _share(0.25, 0, 0.5)
    """eff_ITN: the bites that full coverage with nets prevents. A share."""
    net_half_life_years: PositiveParameter = _positive(1.5, 1, 2)
    """hl_NET: the half-life of nets, in years."""
    village_worker_efficacy: ShareParameter = _share(0.6, 0.5, 0.7)
    """eff_VMW: cases that village workers see where they work. A share."""
    health_system_reach: ShareParameter = _share(0.25, 0.1, 0.3)
    """eff_HIS: other cases that the health system sees, unless an intervention sets it. A share."""
    other_treatment: ShareParameter = _share(0.1, 0.05, 0.15)
    """eff_OTH: the remaining cases that are treated elsewhere. A share."""
    life_years: PositiveParameter = _positive(72, 68, 75)
    """1/μ: people's life expectancy, in years."""
    enso_window_months: int = Field(21, ge=1)
    """eln: the window of the ENSO index's running median, in months."""
    isolation_per_km: NotNegativeParameter = NotNegativeParameter(value=10, range=(1, 100))
    """het: how fast mixing falls with distance, per km. 0 mixes all patches evenly. An assumption."""
    detection_limits: DetectionLimits = DetectionLimits()
    pf: FalciparumParameters = FalciparumParameters()
    pv: VivaxParameters = VivaxParameters()

    @model_validator(mode="after")
    def _detectable(self) -> Self:
        limits = self.detection_limits
        if limits.pcr >= min(self.pf.subpatent_density.mean, self.pv.subpatent_density.mean):
            raise ValueError("`detection_limits.pcr` must be below each species' `subpatent_density`")
        if max(limits.rdt, limits.sensitive_rdt) >= self.pf.clinical_density.mean:
            raise ValueError("the rapid tests' `detection_limits` must be below `pf.clinical_density`")
        return self
