"""Figures that follow from the paper's tables."""

import numpy as np
import pytest

from malariacube.features.transmission.metcap import system
from malariacube.features.transmission.metcap.compartments import COMPARTMENTS, DAYS, ROWS, vivax_flows
from malariacube.features.transmission.metcap.diagnostics import hrp2_days, sensitivity, subpatent_days
from malariacube.features.transmission.metcap.model import distances, mixing, net_coverage
from malariacube.features.transmission.metcap.parameters import drawn, listed, of_species
from malariacube.schemas.metcap import Parameters
from support.scenario import PATCHES, inputs_of

PF, PV = (of_species(drawn(Parameters()), species) for species in ("pf", "pv"))


def first_year(**values):
    study = inputs_of(patches=PATCHES[:1], **values).study
    return study.model(0).conditions(study.mosquitoes)[0]


def leaving_treatment(source, primaquine, **parameters):
    """The mean days in a treated Pv class, and the share that goes to each other class."""
    model = inputs_of(interventions=[{"primaquine": primaquine}], parameters={"pv": parameters}).study.model(0)
    flows = vivax_flows(of_species(model.values, "pv"), model.care("pv", 0.25))
    rates = {flow.target: np.mean(flow.rate) for flow in flows if flow.source == source and flow.target != "S"}
    return DAYS / sum(rates.values()), {target: rate / sum(rates.values()) for target, rate in rates.items()}


def test_the_sub_models_have_10_and_13_compartments():
    assert [len(set(COMPARTMENTS[species])) for species in ("pf", "pv")] == [10, 13]


def test_a_conventional_rapid_test_sees_each_class_of_falciparum():
    assert sensitivity(PF, "subpatent", "rdt") == pytest.approx(4.4e-7, abs=5e-9)
    assert sensitivity(PF, "asymptomatic", "rdt") == pytest.approx(0.9849, abs=5e-5)
    assert sensitivity(PF, "clinical", "rdt") == pytest.approx(0.9999, abs=5e-5)


def test_subpatent_durations():
    assert (subpatent_days(PF), subpatent_days(PV)) == pytest.approx((60.3, 83.5), abs=0.05)


def test_only_rapid_tests_see_the_cured_and_only_sensitive_tests_the_subpatent():
    states = np.zeros((10, len(ROWS), 3))
    for name, share in {"H": 0.1, "In": 0.2, "R": 0.7}.items():
        states[:, ROWS.index(("pf", name))] = share
    model = inputs_of().study.model(0)
    seen = {
        test: model.prevalence(states, test)[0, 0, 0] for test in (None, "rdt", "microscopy", "sensitive_rdt", "pcr")
    }
    assert (hrp2_days(PF, "rdt"), hrp2_days(PF, "sensitive_rdt")) == pytest.approx((28, 49.4), abs=0.05)
    expected = {None: 0.2, "rdt": 0.1, "microscopy": 0, "sensitive_rdt": 0.1 + 0.1 * 49.4 / 28, "pcr": 0.2}
    assert seen == pytest.approx(expected, abs=1e-4)


def test_the_papers_division_by_mosquito_survival_is_2_9_times_too_high():
    c, b, m, survival = first_year(preset="published"), 1 / 3, 0.4, (1 / 10) / (1 / 10 + 1 / 14)
    printed = b**2 * 0.5 * 0.5 * m * 0.1 / ((b * 0.5 * m + 1 / 14) * survival)
    assert printed * DAYS / system.local_risk(c, 0.1, c.biting)[0, 0] == pytest.approx(2.9, abs=0.05)


@pytest.mark.parametrize(("preset", "cut"), [("published", 0.03), ("calibrated", 0.25)])
def test_killing_a_quarter_of_the_mosquitoes(preset, cut):
    c = first_year(preset=preset)
    many, fewer = (system.local_risk(c._replace(mosquitoes=m), 0.1, c.biting)[0, 0] for m in (4, 3))
    assert 1 - fewer / many == pytest.approx(cut, abs=0.002)


def test_failures_split_three_ways():
    days, shares = leaving_treatment("Tv", False)
    assert days == pytest.approx(3)
    assert [shares[name] / 0.05 for name in ("Ia", "Ic", "Th")] == pytest.approx([0.25, 0.5475, 0.2025])
    assert shares["L"] / 0.95 == pytest.approx(0.68)


def test_primaquine_takes_14_days_fails_more_and_leaves_fewer_hypnozoites():
    days, shares = leaving_treatment("Tv", True, masked=0)
    cured = shares["L"] + shares["R"]
    assert (days, cured, shares["L"] / cured) == pytest.approx((14, 0.9 * 0.85, 0.13))


@pytest.mark.parametrize(("source", "given"), [("Tv", 0.95), ("TvGD", 0.95 * 0.03)])
def test_the_masked_and_those_found_deficient_get_no_primaquine(source, given):
    assert leaving_treatment(source, True)[0] == pytest.approx(14 * given + 3 * (1 - given))


def test_the_choice_of_test_sets_who_is_treated():
    for test, village, clinic in ((None, "rdt", "microscopy"), ("pcr", "pcr", "pcr")):
        care = inputs_of(interventions=[{"village_workers": 0.5, "test": test}]).study.model(0).care("pv", 0.25)
        expected = (
            0.7 * 0.75 * 0.1,
            0.3 * sensitivity(PV, "clinical", village),
            0.175 * sensitivity(PV, "clinical", clinic),
        )
        assert [share[0, 0] for share in care[:3]] == pytest.approx(expected)


def test_nets_halve_in_their_half_life_and_rounds_top_them_up():
    assert net_coverage(np.array([0.8, 0, 0.1, 0, 0.5]), 1.5)[[3, 4]] == pytest.approx([0.2, 0.5])


def test_mixing_falls_with_distance():
    km = distances(np.array([0.0, 0, 0]), np.array([179.5, -179.5, 170]))
    assert km[0, 1] == pytest.approx(111.2, abs=0.1)
    assert mixing(km, 0) == pytest.approx(np.full((3, 3), 1 / 3))
    assert mixing(km, 1e12) == pytest.approx(np.eye(3), abs=1e-9)


def test_draws_fill_their_ranges_and_a_bare_number_fixes_one():
    sets = [drawn(Parameters(life_years=60), 1, draw) for draw in range(1, 101)]
    for name, value, span in listed(Parameters(life_years=60)):
        low, high = span or (value, value)
        values = [one[name] for one in sets]
        assert low <= min(values) <= max(values) <= high
        assert np.ptp(values) >= 0.7 * (high - low)
    assert sets[0] | {"life_years": 0} == drawn(Parameters(), 1, 1) | {"life_years": 0}
