import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from malariacube.features.transmission.metcap.compartments import ROWS
from malariacube.features.transmission.metcap.equilibrium import from_incidence, from_mosquitoes
from malariacube.features.transmission.metcap.parameters import listed
from malariacube.schemas.errors import RunError
from malariacube.schemas.metcap import Parameters
from support.scenario import PATCHES, PLACES, inputs_of, path_of

SHARE, PRESET = st.floats(0, 1), st.sampled_from(["published", "calibrated"])
BLOCK = st.fixed_dictionaries(
    {"start": st.integers(2000, 2029), "every": st.integers(1, 4), "primaquine": st.booleans()}
    | dict.fromkeys(("nets", "spraying", "village_workers", "health_system"), SHARE)
    | {"test": st.sampled_from(["rdt", "microscopy", "sensitive_rdt", "pcr"])}
)


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def corner(seed):
    """Every parameter at one end of its range."""
    rng, values = np.random.default_rng(seed), {"pf": {}, "pv": {}}
    for name, _, span in listed(Parameters()):
        if span:
            species, _, parameter = name.rpartition(".")
            (values[species] if species else values)[parameter] = span[rng.integers(2)]
    return values


@seeded(30)
@given(st.integers(1, 10**6), st.booleans(), PRESET, st.floats(-3, 2), SHARE, st.lists(BLOCK, max_size=3))
def test_people_are_conserved_and_never_negative_for_30_years(draw, extreme, preset, log_m, deficient, blocks):
    patches = [place | {"mosquitoes": {"pf": 10**log_m * k, "pv": 10**log_m / k}} for k, place in enumerate(PLACES, 1)]
    study = inputs_of(
        years=[2000, 2029],
        preset=preset,
        patches=patches,
        interventions=blocks,
        g6pd_deficiency=deficient,
        parameters=corner(draw) if extreme else {},
        links={"g6pd_protection": draw % 2 == 0},
    ).study
    people = path_of(study, draw).states * study.world.people
    assert people.min() >= -1e-6
    for species in (people[:, :10], people[:, 10:]):
        assert np.abs(species.sum(axis=1) - study.world.people).max() < 1e-6


@pytest.mark.parametrize("preset", ["published", "calibrated"])
def test_no_infection_stays_no_infection(preset):
    path = path_of(inputs_of(preset=preset).study, force=0)
    assert not path.counts.any()
    assert (path.states == np.array([[name == "S"] for _, name in ROWS])).all()


@pytest.mark.parametrize("apart", [{"links": {"patches": False}}, {"parameters": {"isolation_per_km": 1e12}}])
def test_fully_separate_patches_equal_separate_runs(apart):
    exact = {"solver": {"tolerance": 1e-9}}
    alone = np.concatenate([path_of(inputs_of(patches=[one], **exact).study).states for one in PATCHES], axis=2)
    np.testing.assert_allclose(path_of(inputs_of(**apart, **exact).study).states, alone, rtol=1e-6)


def test_visits_bring_infection_to_a_patch_without_mosquitoes():
    patches = [*PATCHES[:2], PLACES[2] | {"mosquitoes": {}}]
    near, far = (
        path_of(inputs_of(patches=patches, parameters={"isolation_per_km": het}).study, force=np.array([0.2, 0.2, 0]))
        for het in (1, 100)
    )
    assert (near.count("cases")[-1, :, 2] > 10 * far.count("cases")[-1, :, 2]).all()
    assert (far.count("cases")[-1, :, 2] > 0).all()


@seeded(5)
@given(st.integers(0, 10**6), PRESET)
def test_more_nets_never_add_cases_at_equilibrium(draw, preset):
    study = inputs_of(preset=preset).study
    mosquitoes = from_incidence(study.model(draw), np.array([[0.1, 0.03, 0.01]] * 2), draw)[0].mosquitoes
    cases = [
        from_mosquitoes(inputs_of(preset=preset, interventions=[{"nets": nets}]).study.model(draw), mosquitoes, draw)[1]
        for nets in (0, 0.1, 0.5, 1)
    ]
    assert (np.diff(cases, axis=0) <= 1e-9).all()
    assert cases[-1].sum() < cases[0].sum() or not cases[0].any()


def test_primaquine_cuts_relapses_from_its_year_in_its_patch():
    apart = {"links": {"patches": False}}
    without = path_of(inputs_of(**apart).study).count("relapses")[:, 1]
    study = inputs_of(interventions=[{"primaquine": True, "start": 2004, "patches": ["A"]}], **apart).study
    ratio = path_of(study).count("relapses")[:, 1] / without
    assert (ratio[4:, 0] < 0.99).all()
    np.testing.assert_allclose(ratio[:4], 1, rtol=1e-4)
    np.testing.assert_allclose(ratio[:, 1:], 1, rtol=1e-4)


def test_without_links_vivax_does_not_feel_falciparum():
    def vivax(force, **links):
        return path_of(inputs_of(links=links).study, force=np.array([[force], [0.2]])).count("relapses")[0, 1, 0]

    alone = vivax(0)
    assert vivax(2, dual_treatment=False, triggering=False) == pytest.approx(alone, rel=1e-5)
    assert vivax(2, dual_treatment=False) > 1.001 * alone
    assert vivax(2, triggering=False) != pytest.approx(alone, rel=1e-3)


def test_g6pd_protection_lowers_the_clinical_share_of_vivax():
    plain, protected = (
        path_of(inputs_of(g6pd_deficiency=1, links={"g6pd_protection": on}).study) for on in (False, True)
    )
    assert protected.count("cases")[0, 1, 0] < 0.5 * plain.count("cases")[0, 1, 0]


def test_a_solve_that_fails_is_an_error():
    with pytest.raises(RunError, match="could not be solved in 2000"):
        path_of(inputs_of(parameters={"pf": {"treatment_days": 1e-6}}).study)
