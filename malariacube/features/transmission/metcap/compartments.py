"""Both sub-models as lists of flows between compartments, which conserves people by construction.

Rates are per person-year. They may be arrays, such as years × patches.

These correct the paper. Treated people leave at the full rate, as the printed `(1 − ptf) r_t` creates people. Pv's
failures split as Pf's do. Malaria's dead re-enter as births. Untreated Pv infections also end with hypnozoites.

The paper gives the following in words only. With `c` the village workers' coverage × efficacy and `h` the health
system's reach, `τv = c · sensitivity`, `τh = (1 − c) h · sensitivity` and `τo = (1 − c)(1 − h) eff_OTH`. Masked cases
and those whom the G6PD test finds get no primaquine. A treated class has the mean length and outcomes of its mixture,
and by default a course fails with probability `1 − 0.9 × 0.85`. Dual treatment clears the untreated at `(1 − ptf) r_t`
× the share under treatment for the other species. Triggering moves the probability of relapse from `prel` towards
`Incprel` with the share in Pf's treated classes and `H`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from malariacube.features.transmission.metcap.diagnostics import subpatent_days
from malariacube.features.transmission.metcap.parameters import Values

DAYS = 365.25
SPECIES = ("pf", "pv")
UNTREATED = {"In": "subpatent", "Ia": "asymptomatic", "Ic": "clinical", "Is": "severe"}
TREATED = {"pf": ("To", "Tv", "Th"), "pv": ("To", "Tv", "Th", "ToGD", "TvGD", "ThGD")}
COMPARTMENTS = {
    "pf": ("S", *UNTREATED, *TREATED["pf"], "R", "H"),
    "pv": ("S", *UNTREATED, *TREATED["pv"], "R", "L"),
}
ROWS = tuple((species, name) for species in SPECIES for name in COMPARTMENTS[species])
"""The rows of a state."""
COUNTS = ("cases", "reported", "relapses", "severe_cases", "deaths")

Split = list[tuple[str, Any]]
"""Compartments, and the share that goes to each."""


@dataclass(frozen=True)
class Flow:
    """People leave `source` at `rate` times the driver, and are added to each of `counts`."""

    source: str
    target: str
    rate: Any
    driver: str = "constant"
    """`infection` is the force of infection, `other_treated` the share under treatment for the other species,
    and `relapse` the probability of relapse."""
    counts: tuple[str, ...] = ()


class Care(NamedTuple):
    """What becomes of a clinical case."""

    other: Any
    village: Any
    health_system: Any
    primaquine: Any
    """1 where radical cure is given, else 0."""
    g6pd_deficiency: Any
    g6pd_protection: bool
    hrp2_days: Any


def falciparum_flows(p: Values, care: Care) -> list[Flow]:
    cured: Split = [("H", 1.0)]
    return [
        *_births("pf", p),
        *_infections(p, _routes(care), 1.0, "H"),
        *_untreated_course(p, cured, [("R", 1.0)]),
        *_treatment(p, "", p["treatment_days"], p["treatment_failure"], [("H", 1 - p["treatment_failure"])]),
        *_dual_treatment(p, cured),
        Flow("H", "R", DAYS / care.hrp2_days),
    ]


def vivax_flows(p: Values, care: Care) -> list[Flow]:
    cured: Split = [("L", p["hypnozoites"]), ("R", 1 - p["hypnozoites"])]
    deficient = care.g6pd_deficiency * (p["g6pd_clinical"] if care.g6pd_protection else 1)
    risk = 1 - care.g6pd_deficiency + deficient
    share = deficient / (risk + (risk == 0))
    routes = [(name, (1 - share) * treated) for name, treated in _routes(care)]
    routes += [(f"{name}GD", share * treated) for name, treated in _routes(care)]
    offered = care.primaquine * (1 - p["masked"])
    relapses = _challenge("L", p["clinical_immune"] * risk, p["subpatent_immune"], routes)
    return [
        *_births("pv", p),
        *_infections(p, routes, risk, "L"),
        *_untreated_course(p, cured, cured),
        *_radical_cure(p, "", offered),
        *_radical_cure(p, "GD", offered * (1 - p["g6pd_test_sensitivity"])),
        *_dual_treatment(p, cured),
        *(
            replace(
                flow, rate=flow.rate * DAYS / p["relapse_days"], driver="relapse", counts=(*flow.counts, "relapses")
            )
            for flow in relapses
        ),
        Flow("L", "S", DAYS / p["hypnozoite_days"]),
    ]


def _routes(care: Care) -> Split:
    return [("To", care.other), ("Tv", care.village), ("Th", care.health_system)]


def _births(species: str, p: Values) -> Iterator[Flow]:
    """Each death is replaced by a susceptible newborn."""
    return (Flow(name, "S", 1 / p["life_years"]) for name in COMPARTMENTS[species][1:])


def _infections(p: Values, routes: Split, risk: Any, recovered: str) -> Iterator[Flow]:
    yield from _challenge("S", p["clinical_naive"] * risk, p["subpatent_naive"], routes)
    for source in ("R", recovered, "In", "Ia"):
        yield from _challenge(source, p["clinical_immune"] * risk, p["subpatent_immune"], routes)


def _challenge(source: str, clinical: Any, subpatent: float, routes: Split) -> Iterator[Flow]:
    """A new infection. Superinfection only ever raises the class."""
    if source not in ("In", "Ia"):
        yield Flow(source, "In", (1 - clinical) * subpatent, "infection")
    if source != "Ia":
        yield Flow(source, "Ia", (1 - clinical) * (1 - subpatent), "infection")
    yield Flow(source, "Ic", clinical * (1 - sum(share for _, share in routes)), "infection", ("cases",))
    for target, share in routes:
        counts = ("cases",) if target.startswith("To") else ("cases", "reported")
        yield Flow(source, target, clinical * share, "infection", counts)


def _untreated_course(p: Values, cured: Split, cleared: Split) -> Iterator[Flow]:
    """Down the classes, or through severe disease. Malaria's dead re-enter as births."""
    clinical = DAYS / p["clinical_days"]
    untreated = (1 - p["severe_treated"]) * DAYS / p["severe_days"]
    treated = p["severe_treated"] * DAYS / p["severe_treatment_days"]
    yield Flow("Ic", "Is", p["becomes_severe"] * clinical, counts=("severe_cases",))
    yield Flow("Ic", "Ia", (1 - p["becomes_severe"]) * clinical)
    yield Flow("Is", "S", untreated * p["untreated_fatality"] + treated * p["treated_fatality"], counts=("deaths",))
    yield Flow("Is", "Ic", untreated * (1 - p["untreated_fatality"]))
    yield from (Flow("Is", target, treated * (1 - p["treated_fatality"]) * share) for target, share in cured)
    yield Flow("Ia", "In", DAYS / p["asymptomatic_days"])
    yield from (Flow("In", target, share * DAYS / subpatent_days(p)) for target, share in cleared)
    yield Flow("R", "S", 1 / p["immunity_years"])


def _treatment(p: Values, group: str, days: Any, failure: Any, cured: Split) -> Iterator[Flow]:
    """The treated leave at the full rate; the printed (1 − ptf) r_t would create people."""
    clinical = failure * p["failure_clinical"]
    failed = [("Ia", failure - clinical), ("Ic", clinical * (1 - p["failure_retreated"]))]
    outcomes = [*cured, *failed, (f"Th{group}", clinical * p["failure_retreated"])]
    for source in (f"To{group}", f"Tv{group}", f"Th{group}"):
        yield from (Flow(source, target, share * DAYS / days) for target, share in outcomes if target != source)


def _radical_cure(p: Values, group: str, given: Any) -> Iterator[Flow]:
    """Treatment of a group of whom the share `given` get primaquine, with the mixture's outcomes and mean length."""
    radical = given * (1 - p["primaquine_failure"]) * (1 - p["primaquine_non_adherence"])
    plain = (1 - given) * (1 - p["treatment_failure"])
    latent = radical * p["primaquine_hypnozoites"] + plain * p["hypnozoites"]
    days = given * p["primaquine_days"] + (1 - given) * p["treatment_days"]
    return _treatment(p, group, days, 1 - radical - plain, [("L", latent), ("R", radical + plain - latent)])


def _dual_treatment(p: Values, cured: Split) -> Iterator[Flow]:
    rate = (1 - p["treatment_failure"]) * DAYS / p["treatment_days"]
    return (Flow(source, target, rate * share, "other_treated") for source in UNTREATED for target, share in cured)
