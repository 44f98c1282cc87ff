"""A term with a rough part, through PyMC."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb
from pymc_softbart.term.spec import Spec


def prior_of(rows, **options):
    with pm.Model() as model:
        psb.SoftBART("f", np.random.default_rng(0).random((rows, 2)), **options)
    return Spec.from_bytes(model["f_spec"].get_value()).priors[0]


@pytest.mark.parametrize(
    ("rows", "options", "boxes"),
    [
        (499, {}, 0),
        (500, {}, 500),
        (9000, {}, 2400),
        (9000, {"m": 20}, 0),
        (9000, {"rough": False}, 0),
        (600, {"m": 5, "rough": True}, 600),
        (30, {"rough": True}, 500),
        (30, {"rough": 7}, 7),
    ],
)
def test_the_default_follows_the_rows_and_leaves_the_papers_model_alone(rows, options, boxes):
    prior = prior_of(rows, **options)
    assert (prior.rough, prior.m) == (boxes, options.get("m", 20))
    assert prior.leaf_scale_df == (5 if boxes else 1)


@pytest.mark.parametrize("rough", [-1, 2.5, "yes", 10**6])
def test_a_bad_size_is_refused(rough):
    with pytest.raises(ValueError, match="`rough` must be a whole number"):
        prior_of(30, rough=rough)


def test_a_predictor_without_weight_is_in_no_box():
    assert np.sign(prior_of(600, split_prior=[0, 1]).rough_weight).tolist() == [0, 1]


@pytest.fixture(scope="module")
def tiles():
    """A 6 x 6 floor of random heights, which a few soft leaves cannot follow."""
    rng = np.random.default_rng(0)
    X, heights = rng.random((1300, 3)), rng.normal(size=(6, 6))
    truth = heights[tuple((6 * X[:, :2]).astype(int).T)]
    return X, truth, rng.normal(truth, 0.3)


def test_it_learns_fine_detail_and_predicts_as_it_was_sampled(tiles, build, sample, predictive):
    X, truth, y = tiles
    errors = {}
    for rough in (False, True):
        model = build(X[:1000], y[:1000], 0.3, m=3, max_leaves=9, rough=rough)
        idata = sample(model, 40, tune=200)
        found = psb.predict(idata, X).values
        assert_allclose(found[..., :1000], idata.posterior["f"], atol=1e-9)
        errors[rough] = np.std(found.mean(axis=(0, 1))[1000:] - truth[1000:])
    assert errors[True] < 0.7 * errors[False]
    psb.set_data({"f": X[1000:]}, model)
    assert_allclose(predictive(idata, model), found[..., 1000:], atol=1e-9)
    assert (psb.hyperparameters(idata)["rough_scale"] > 0.01).all()


def test_a_predictor_that_only_the_boxes_use_is_selected(build, sample):
    rng = np.random.default_rng(0)
    X = rng.random((600, 20))
    y = rng.normal(2.0 * (X[:, 7] > 0.6), 0.3)
    idata = sample(build(X, y, 0.3, m=1, max_leaves=1, rough=300), 50, tune=300)
    table = psb.variable_importance(idata)
    assert table["splits"].sum() == 0
    assert list(table.index[table["selected"]]) == ["x7"]


def test_prior_draws_have_boxes(sample):
    X = np.random.default_rng(0).random((500, 2))
    with pm.Model():
        psb.SoftBART("f", X, leaf_scale=1e-9)
        idata = pm.sample_prior_predictive(200, random_seed=0)
    assert_allclose(psb.predict(idata, X), idata.prior["f"], atol=1e-9)
    # A row passes each rule with probability 1/2, so it is in 0.137 of the boxes.
    sizes = np.sqrt(500 * 0.137) * psb.hyperparameters(idata)["rough_scale"].values[0]
    standard = idata.prior["f"].values[0, sizes > 1e-6, 0] / sizes[sizes > 1e-6]
    assert abs(np.mean(standard**2) - 1) < 5 * np.sqrt(2 / len(standard))


@pytest.mark.parametrize("rough", [False, 10])
def test_f_stays_its_forests_through_a_long_chain_on_noise(rough):
    """There the leaf scale wanders over many orders of magnitude, which amplifies rounding."""
    rng = np.random.default_rng(0)
    X, y = rng.random((50, 3)), rng.normal(size=50)
    forest = psb.Forest(X, y, m=5, rough=rough, random_seed=0)
    for _ in range(100):
        assert_allclose(forest.sweep(y, sweeps=100), forest.predict(X), atol=1e-9)


def test_setting_s_to_zero_takes_a_predictor_out_of_the_boxes(tiles):
    X, _, y = tiles
    forest = psb.Forest(X, y, sigma=0.3, random_seed=0)
    forest.s = [1, 0, 1]
    f = forest.sweep(y, sweeps=120)
    assert forest._live.added[0].fit.std() > 0
    assert_allclose(forest.predict(X * [1, 0, 1]), f, atol=1e-9)


def test_without_warm_up_a_count_model_still_starts_at_its_data(sample):
    rng = np.random.default_rng(0)
    X = rng.random((200, 3))
    truth = 3 + 2 * np.sin(6 * X[:, 0])
    with pm.Model():
        f = psb.SoftBART("f", X, loc=3)
        pm.Poisson("y", pm.math.exp(f), observed=rng.poisson(np.exp(truth)))
        idata = sample(tune=0, chains=2)
    assert np.abs(idata.posterior["f"].values - truth).mean(axis=-1).max() < 0.2
