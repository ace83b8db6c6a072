import numpy as np

from malariacube.models.surveys.learners import SurveyTraining, select, train, tune

RNG = np.random.default_rng(0)
COVARIATES = RNG.normal(size=(150, 2))
HUMP = 0.4 * np.exp(-(COVARIATES[:, 0] ** 2)) + RNG.normal(0, 0.02, 150)
DATA = SurveyTraining(COVARIATES, HUMP, HUMP / 2, np.arange(150) % 5)


def test_held_out_error_tells_a_learner_that_can_bend_from_one_that_cannot():
    assert tune("nearest_neighbours", DATA, 1).rmse < 0.5 * HUMP.std() < tune("elastic_net", DATA, 1).rmse


def test_noise_is_not_learned():
    noise = SurveyTraining(COVARIATES, RNG.permutation(HUMP), HUMP, DATA.fold)
    assert tune("nearest_neighbours", noise, 1).rmse > 0.95 * HUMP.std()


def test_a_learner_never_extrapolates():
    line = train("robust_linear", {}, COVARIATES, COVARIATES[:, 0], 1)
    assert list(line(np.array([[-50.0, 0], [50, 0]]))) == [COVARIATES[:, 0].min(), COVARIATES[:, 0].max()]


def test_selection_drops_the_learner_without_skill():
    held_out = HUMP[:, None] + RNG.normal(0, 0.05, (150, 6))
    held_out[:, 2] = RNG.normal(size=150)
    assert list(select(held_out, DATA, 5)[0]) == [True, True, False, True, True, True]
