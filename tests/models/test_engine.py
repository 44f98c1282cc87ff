"""Linear predictors that a family declares, and what a model tells the sampler."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import pymc_softbart as psb
from benchmarks.multilevel_cases import simulate
from pymc_softbart.adapter.distribution import term_of
from pymc_softbart.formula.reader import Reader
from pymc_softbart.models.assembly import Assembly
from pymc_softbart.models.families import FAMILIES, MEAN, NOISE
from pymc_softbart.models.families.base import Expected
from pymc_softbart.models.families.continuous import Gaussian
from pymc_softbart.models.ready import ReadyMade
from pymc_softbart.models.response import Response
from pymc_softbart.term.spec import Spec


class Skewed(Gaussian):
    name = "skewed"

    def expect(self, predictor, seen, noise):
        own = Expected({"loc": 0.5, "scale": 2.0}, 0.1)
        return own if predictor == "skew" else super().expect(predictor, seen, noise)

    def pymc(self, law):
        return pm.SkewNormal, {"mu": law.eta, "sigma": law.dispersion, "alpha": law["skew"]}

    def scipy(self, law):
        return stats.skewnorm(law["skew"], law.eta, law.dispersion)


def test_a_family_can_declare_a_third_predictor(monkeypatch, from_prior, log_likelihood_of_graph):
    monkeypatch.setitem(FAMILIES, "skewed", Skewed)
    reader = Reader("y ~ x", simulate("gaussian", 30, 0).data)
    response = Response(reader, "skewed")
    make = Assembly(reader, response, {"leaf_scale": 0.1})
    x = make.predictors("x")
    names = {MEAN: "f", NOISE: "log_sd", "skew": "lean"}
    predictors = {key: [make.forest(name, x)] for key, name in names.items()}
    fit = from_prior(ReadyMade(reader, response, predictors, {}))
    (prior,) = Spec.from_bytes(fit.model["lean_spec"].get_value()).priors
    assert (prior.loc, prior.scale) == (0.5, 2.0)
    f, log_sd, lean = (fit.predict(term=name) for name in names.values())
    expected = stats.skewnorm.logpdf(response.seen.y, lean, f, np.exp(log_sd))
    np.testing.assert_allclose(fit.log_likelihood(), expected)
    np.testing.assert_allclose(log_likelihood_of_graph(fit), expected[0, -1])


def told(model, name):
    known = term_of(model.model[f"{name}_forest"]).known
    return known.gaussian, {key for key, is_one in known.offsets.items() if is_one}, known.offsets


def test_each_forest_is_told_its_offsets():
    data, options = simulate("slopes", 60, 0).data, {"linear": "z", "varying": "size"}
    model = psb.Regression("y ~ x + (1 + z | g)", data, sd="x + (1 | h)", **options)
    assert told(model, "f")[:2] == (True, {"coefficient_standard", "g_raw_0", "g_raw_1"})
    assert len(told(model, "f")[2]) == len(model.model.free_RVs) - 3
    assert told(model, "log_sd")[:2] == (False, {"log_sd_h_raw"})
    assert told(model, "beta_size")[0] and "coefficient_standard" not in told(model, "beta_size")[2]


@pytest.mark.parametrize(
    ("name", "options", "is_gaussian"),
    [
        ("student", {}, True),
        ("gamma", {"family": "gaussian", "link": "log"}, False),
        ("poisson", {}, False),
        ("lognormal", {}, False),
        ("lognormal", {"event": None}, True),
    ],
)
def test_a_forest_is_told_whether_its_likelihood_is_gaussian(name, options, is_gaussian):
    case = simulate(name, 40, 0)
    model = psb.Regression("y ~ x", case.data, **case.arguments | options)
    assert told(model, "f")[0] is is_gaussian


def test_the_trees_of_an_effect_bring_no_note_on_boxes():
    data = simulate("gaussian", 500, 0).data
    model = psb.CausalForest("y ~ x", data, treatment="z > 0", propensity=0.5, effect_prior="fixed")
    spec = term_of(model.model["effect_forest"]).spec
    assert (spec.priors[0].rough, spec.notes) == (0, ())
