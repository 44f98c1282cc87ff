"""No single row, and no weight, sets a default."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pymc_softbart as psb
from pymc_softbart.support import weighted
from pymc_softbart.term.spec import Spec

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SIGMA = 0.3


def table(rows=300, weights=1.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((rows, 3)), columns=list("xuz")).assign(w=weights)
    noise = rng.normal(0, SIGMA, rows) / np.sqrt(data["w"])
    return data.assign(y=5 + np.sin(6 * data["x"]) + noise, drug=np.arange(rows) % 2)


def defaults(model):
    """The noise guess, and `loc` and `scale` of each forest."""
    specs = [each.get_value() for each in model.model.data_vars if each.name.endswith("_spec")]
    priors = [Spec.from_bytes(each).priors[0] for each in specs]
    return np.array([model.frame.settled["noise"], *(x for p in priors for x in (p.loc, p.scale))])


@pytest.mark.parametrize("value", [-1e4, 999_999_999])
@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (psb.Regression, {}),
        (psb.Regression, {"link": "log", "offset": "z"}),
        (psb.Regression, {"varying": "z", "sd": "x"}),
        (psb.CausalForest, {"treatment": "drug", "propensity": 0.5}),
    ],
)
def test_an_outlier_counts_as_the_nearest_other_row_under_student_noise(model, arguments, value):
    data, options = table(), arguments | {"family": "student"}
    clean = model("y ~ x + u", data, **options)
    rest = clean.response.family.linearised(clean.response.seen)
    row = rest.argmin() if value < 0 else rest.argmax()
    data.loc[len(data)] = data.loc[row]
    twice = defaults(model("y ~ x + u", data, **options))
    data.loc[len(data) - 1, "y"] = value
    assert_allclose(defaults(model("y ~ x + u", data, **options)), twice)


def test_many_outliers_are_named_and_set_no_default():
    data = table()
    clean = defaults(psb.Regression("y ~ x", data, family="student"))
    data.loc[:29, "y"] = 999
    assert defaults(psb.Regression("y ~ x", data, family="student", scale=250))[2] == 250
    with pytest.warns(UserWarning, match="'y' lies very far from the rest in 30 rows"):
        found = defaults(psb.Regression("y ~ x", data, family="student"))
    assert_allclose(found[1:], clean[1:], rtol=0.1)
    assert found[0] < data["y"][30:].std() * 2


@pytest.mark.parametrize("rule", ["x > 0.97", "0.4 < u < 0.55", "g == 7"])
def test_a_far_subgroup_is_no_outlier(rule):
    data = table().assign(g=np.arange(300) % 30)
    data["y"] += 1000 * data.eval(rule)
    expected, row = np.ptp(data["y"]) / 4, data.index[~data.eval(rule)][0]
    for value in (5, 1e9):
        data.loc[row, "y"] = value
        found = defaults(psb.Regression("y ~ x + u + (1 | g)", data, family="student"))
        assert found[2] == pytest.approx(expected)


def test_a_gaussian_outlier_counts_unless_its_weight_explains_it():
    data = table().assign(w=lambda data: np.where(data.index == 5, 1e-12, 1))
    data.loc[5, "y"] = 1e6 * SIGMA
    assert defaults(psb.Regression("y ~ x", data))[2] == pytest.approx(np.ptp(data["y"]) / 4)
    found = defaults(psb.Regression("y ~ x", data, weights="w"))
    assert found[2] == pytest.approx(np.ptp(data["y"].drop(5)) / 4)


@pytest.mark.parametrize("share", [0.01, 0.1, 0.5, 0.9])
def test_precise_rows_do_not_inflate_the_noise_guess(share):
    """Their precision is capped at 25, so the linear fit's misfit counts at most five times."""
    data = table(weights=np.where(np.arange(300) < 300 * share, 1e4, 1))
    guess, plain = (defaults(psb.Regression("y ~ x", data, weights=w))[0] for w in ("w", None))
    assert SIGMA < guess < plain * np.sqrt(1 + 25 * share) * 1.5


def test_one_precise_row_does_not_set_the_centre_of_a_causal_model():
    data = table()
    data["w"] = np.where(data["y"] == data["y"].max(), 1e9, 1)
    options = {"treatment": "drug", "propensity": 0.5, "moderators": "1", "weights": "w"}
    found = defaults(psb.CausalForest("y ~ x", data, **options))
    assert found[1] == pytest.approx(np.average(data["y"], weights=data["w"].clip(upper=25)))


def test_a_row_of_weight_zero_sets_no_default(from_prior):
    data = table(60)
    nonsense = pd.concat([data, data[:1].assign(y=1e6, z=1e6, u=-1e6, w=0)], ignore_index=True)
    options = {"weights": "w", "linear": "z", "varying": "u"}
    clean, other = (psb.Regression("y ~ x", each, **options) for each in (data, nonsense))
    assert_allclose(defaults(other), defaults(clean))
    fits = map(from_prior, (clean, other))
    assert_allclose(*(fit.predict(data, term="linear") for fit in fits))


@pytest.mark.parametrize("seed", range(5))
def test_weighted_statistics_are_those_of_repeated_rows(seed):
    rng, shares = np.random.default_rng(seed), [0, 0.01, 0.25, 0.5, 0.6, 1]
    values, counts = rng.normal(size=12).round(1), rng.integers(5, size=12)
    rows = values.repeat(counts)
    assert_allclose(weighted.quantile(values, shares, counts), np.quantile(rows, shares))
    found = weighted.quantile(values, shares[1:], counts / 8)
    assert_allclose(found, np.quantile(rows, shares[1:], method="inverted_cdf"))
    assert_allclose(weighted.mean_and_spread(values, counts), [rows.mean(), rows.std()])
    assert_allclose(values[weighted.representative_rows(counts, 1000)], rows)
    taken = np.bincount(weighted.representative_rows(counts * np.pi, 100), minlength=12)
    assert np.abs(taken - 100 * counts / counts.sum()).max() <= 1
