"""The model over all years, held to dense algebra and to the same model in NumPyro."""

from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.infer.util import log_density

from malariacube.flows.inputs import read_inputs
from malariacube.flows.mapping import make_plans
from malariacube.inference import laplace, scoring
from malariacube.inference.algebra import Factor
from malariacube.inference.prior import names_of
from malariacube.models.joint import reference
from malariacube.models.joint.fitted import FittedJoint, JointCentral
from malariacube.models.joint.pooling import Lesson, pooled_priors
from malariacube.models.joint.replicates import JointReplicator
from malariacube.readers.settings import load_settings
from malariacube.runtime.run import Run
from malariacube.store.checkpoint import Checkpoint, Output
from malariacube.store.folder import Folder
from support.project import Project
from support.surveys import add_areas, add_surveys


def spec_of(project):
    settings = load_settings(project.write())
    run = Run(Folder(settings.store))
    [plan] = make_plans(run, read_inputs(settings, run.findings)).values()
    return plan.spec


def every_kind_of_evidence(folder, species):
    """A's districts give totals with gaps, B's a pattern; points and areas were surveyed."""
    project, rng = Project(folder, years=(2017, 2020), species=(species,)), np.random.default_rng(2)
    cases = project.cases.assign(cases=np.rint(project.cases["cases"] * rng.lognormal(0, 0.3, len(project.cases))))
    cases["basis"] = np.where(cases["unit_id"].str.match(r"B\d"), "pattern", "total")
    project.cases = cases.query(
        "not (year == 2018 and unit_id.str.len() == 2) and not (year > 2017 and unit_id == 'A')"
    )
    project.settings["model"]["mesh_nodes"] = 30
    add_surveys(project, -3.5 + 0.5 * project.rasters["rain"], count=30, species=species)
    add_areas(project, {"A": 0.03, "A1": 0.02, "B3": 0.04}, species=species)
    return spec_of(project)


@pytest.fixture(scope="module", params=["pf", "pv"])
def fitted(request, tmp_path_factory):
    model = every_kind_of_evidence(tmp_path_factory.mktemp("history"), request.param).model()
    found = model.fit(200)
    assert found.converged
    return model, found


def test_the_fast_path_has_the_predictors_and_the_mode_of_the_numpyro_model(fitted):
    model, found = fitted
    holding, point = found.model.forward.holding, found.mode.point
    moved = point.latent + np.random.default_rng(0).normal(0, 0.1, len(point.latent))
    generate = reference.numpyro_model(model, holding, found.posterior)

    def density(latent, effect):
        return log_density(generate, (), {}, {"latent": latent, "effect": effect})[0]

    with jax.enable_x64(True):
        predictors, tangent = reference.predictors(model, holding), found.model.forward(moved)
        values, jacobian = jax.jit(lambda latent: (predictors(latent), jax.jacfwd(predictors)(latent)))(moved)
        np.testing.assert_allclose(tangent.predictor, values, atol=1e-6)
        np.testing.assert_allclose(tangent.jacobian.toarray(), jacobian, atol=1e-6)
        variance = found.posterior.variance[: -len(model.terms.holders[0])]
        effects = point.terms.score[: len(variance)] * variance
        by_latent, by_effect = map(np.asarray, jax.jit(jax.grad(density, (0, 1)))(point.latent, effects))
    assert by_latent @ found.mode.factor.solve(by_latent) < 0.01, "squared posterior standard deviations from the mode"
    assert np.abs(by_effect * variance).max() < 1e-4


def test_eliminating_the_units_one_by_one_gives_the_dense_answers(fitted):
    _, found = fitted
    point, arrow = found.mode.point, found.mode.factor
    jacobian, weights = point.tangent.jacobian, point.terms.curvature
    covariance = np.linalg.inv(
        found.posterior.precision.toarray() + jacobian.T @ (weights[:, None] * jacobian.toarray())
    )
    vector = np.random.default_rng(0).normal(size=len(covariance))
    np.testing.assert_allclose(arrow.solve(vector), covariance @ vector, rtol=1e-5, atol=1e-7)
    root = np.column_stack([arrow.draw(normals) for normals in np.eye(len(covariance))])
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-6)
    np.testing.assert_allclose(
        arrow.inverse().of_rows(jacobian), ((jacobian @ covariance) * jacobian.toarray()).sum(1), 1e-5
    )
    dense = Factor.of(found.posterior.precision, jacobian, weights)
    assert arrow.half_log_determinant == pytest.approx(dense.half_log_determinant)


def test_the_marginals_gradient_is_that_of_its_value(fitted):
    _, found = fitted
    hyper, tangent = found.hyper + 0.3, found.mode.point.tangent
    gradient = laplace.marginal(found.model, hyper, tangent)[1]
    steps = 0.01 * np.eye(len(hyper))
    values = [[laplace.marginal(found.model, hyper + sign * step, tangent)[0] for sign in (-1, 1)] for step in steps]
    np.testing.assert_allclose(gradient, np.diff(values)[:, 0] / 0.02, rtol=0.02, atol=0.02)


def test_a_replicate_drops_a_unit_in_all_its_years(fitted):
    model, found = fitted
    latent, keys = found.mode.point.latent, np.arange(20, dtype=np.uint64)
    central = JointCentral(
        found.hyper,
        latent,
        latent,
        latent,
        found.model.forward.holding.forces,
        model.terms.slope_priors,
        np.empty((0, 0)),
    )
    replicator = JointReplicator(FittedJoint(model, central), 1, "region", keys, {})
    dropped = pd.DataFrame([replicator.dropped(member) for member in range(1, 401)]).T
    by_unit = dropped.groupby(model.evidence.rows[1])
    assert (by_unit.nunique() == 1).all().all()
    assert by_unit.first().loc[11:].to_numpy().mean() == pytest.approx(0.05, abs=0.015), "B's districts are not raked"


def test_a_members_draws_are_the_same_in_any_batch_and_from_the_stored_land(tmp_path):
    spec, folder = every_kind_of_evidence(tmp_path, "pf"), Folder(str(tmp_path / "central"))
    spec.fit(Output(folder), None)
    stored = spec.fitted(Checkpoint("central", folder))

    def draws(fitted, members):
        replicator = JointReplicator(fitted, 1, "region", np.arange(20, dtype=np.uint64), spec.leftovers)
        return [np.hstack([d.coefficients, d.field, d.offsets]) for _, d in replicator.draws(np.array(members))]

    together = draws(FittedJoint(spec.model(), stored.central), range(6))
    apart = [draws(spec.fitted(Checkpoint("central", folder)), batch) for batch in ([0, 1], [2], [3, 4, 5])]
    np.testing.assert_array_equal(np.concatenate(apart, axis=1), together)


def test_the_drift_and_its_memory_are_recovered(tmp_path):
    project, rng = Project(tmp_path, years=(1991, 2020)), np.random.default_rng(0)
    districts = project.cases[project.cases["unit_id"].str.len() == 2]
    correlation = np.exp(-np.abs(np.subtract.outer(np.arange(30), np.arange(30))) / 2)
    effects = 0.5 * np.linalg.cholesky(correlation) @ rng.normal(size=(30, 18))
    project.cases = districts.assign(cases=rng.poisson(districts["cases"] * np.exp(effects.ravel())))
    model = spec_of(project).model()
    found = model.fit(200)
    hyper = names_of(found.model.hypers, found.hyper)
    assert hyper["level_1_drift_sd"] == pytest.approx(0.5, rel=0.2)
    assert hyper["unit_memory_years"] == pytest.approx(2, rel=0.4)


def test_leaving_years_without_observations_out_of_the_search_changes_no_answer(tmp_path):
    project, rng = Project(tmp_path, years=(2011, 2020)), np.random.default_rng(0)
    cases = project.cases.assign(cases=np.rint(project.cases["cases"] * rng.lognormal(0, 0.4, len(project.cases))))
    project.cases = cases[cases["year"].isin([2013, 2014, 2018]) | (cases["unit_id"].str.len() == 1)]
    model = spec_of(project).model()
    quick, whole = model.fit(200), scoring.search(model.model_near, model.start(), 200).fit(model.model_near, 200)
    assert quick.converged and whole.converged
    np.testing.assert_allclose(quick.hyper, whole.hyper, atol=0.01)
    np.testing.assert_allclose(quick.mode.point.latent, whole.mode.point.latent, atol=0.005)


def test_a_sample_of_the_pieces_has_each_units_people_and_nearly_its_cases(project, monkeypatch):
    spec = spec_of(project)
    whole = spec.model().land
    whole.pieces  # noqa: B018
    monkeypatch.setattr("malariacube.models.joint.sample._PIECE_YEARS", 1)
    monkeypatch.setattr("malariacube.models.joint.sample._FEWEST_PIECES", 1)
    sample = replace(whole)
    assert len(sample.pieces) < len(whole.pieces) / 2
    np.testing.assert_allclose(np.bincount(sample.pieces.owner, sample.people[0], 20), whole.own_people[0], 1e-5, 1e-3)
    parameters = np.array([-2, 0.3, -0.1]), np.zeros((1, whole.nodes)), np.zeros((1, 20))
    cases = [each.own_cases(each.predictor(*parameters))[0, whole.own_people[0] > 1] for each in (whole, sample)]
    assert np.sqrt(np.mean(np.log(cases[1] / cases[0]) ** 2)) < 0.1


def test_slopes_are_pooled_per_unit_of_the_covariate():
    priors = np.array([[0.0, 2.0], [0.0, 2.0]])
    learner = Lesson(["rain", "nets"], np.array([100.0, 1.0]), np.zeros((2, 2)), np.zeros(2), priors)
    teacher = Lesson(["rain", "nets"], np.array([50.0, 0.0]), np.diag([1e4, 0]), np.array([0.4e4, 0]), priors)
    (rain_mean, rain_sd), nets = pooled_priors(learner, [teacher, teacher], power=1)
    assert rain_mean == pytest.approx(0.8, abs=0.051), "0.4 for 50 mm is 0.8 for 100 mm"
    assert 0.25 < rain_sd < 0.5, "no surer than regions are alike"
    assert nets.tolist() == [0, 2], "a covariate that is constant there teaches nothing"
    assert not learner.teaches and teacher.teaches


@pytest.mark.slow
def test_the_laplace_posterior_is_near_that_of_nuts(fitted):
    model, found = fitted
    samples, diagnostics = reference.sample(model, found.model.forward.holding, found, 1, 2000)
    root = np.column_stack([found.mode.factor.draw(normals) for normals in np.eye(samples.shape[1])])
    sds = np.sqrt((root**2).sum(axis=1))
    assert diagnostics["r_hat"] < 1.05
    assert np.median(samples.std(axis=0) / sds) == pytest.approx(1, abs=0.05)
    assert np.median(np.abs(samples.mean(axis=0) - found.mode.point.latent) / sds) < 0.1
