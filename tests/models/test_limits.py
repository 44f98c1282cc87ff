"""What cannot be finished stops at once, and cleanly."""

import multiprocessing

import numpy as np
import pandas as pd
import pytest

import pymc_softbart as psb
from pymc_softbart.support import memory

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(RNG.uniform(1, 2, (30, 3)), columns=list("yab")).assign(on=[0, 1] * 15)
MANY, FINE = DATA.sample(10_000, replace=True, random_state=0), np.linspace(1.2, 1.8, 100)

TOO_LARGE = {
    "predict": lambda fit: fit.predict(MANY),
    "times": lambda fit: fit.predict(kind="survival", times=np.ones(1000)),
    "log-likelihood": lambda fit: fit.log_likelihood(MANY),
    "effects": lambda fit: fit.conditional_effect(MANY),
    "forest": lambda fit: psb.predict(fit, MANY, "prognostic"),
    "curves": lambda fit: psb.conditional_expectation(fit, MANY[:99], "a", FINE, "prognostic"),
    "slopes": lambda fit: psb.derivative(fit, MANY, "a", var_name="prognostic"),
    "shapley": lambda fit: psb.shapley_values(fit, MANY, var_name="prognostic"),
}


@pytest.fixture(scope="module")
def fit(from_prior):
    options = {"treatment": "on", "propensity": 0.5, "family": "weibull"}
    return from_prior(psb.CausalForest("y ~ a + b", DATA, **options))


@pytest.mark.parametrize("request_", TOO_LARGE.values(), ids=TOO_LARGE)
def test_a_result_beyond_memory_is_refused(fit, monkeypatch, request_):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e6)
    with pytest.raises(MemoryError, match=r"20 draws x [\d,]+ rows.* GB.*thin the trace"):
        request_(fit)
    assert fit.predict().shape == (1, 20, 30)


@pytest.mark.parametrize(
    ("feature", "grid", "size"),
    [("a", range(10**15), "1,000,000,000,000,000"), (("a", "b"), [range(10**7)] * 2, "10,000,000")],
)
def test_a_huge_grid_is_refused_before_it_is_built(fit, feature, grid, size):
    with pytest.raises(MemoryError, match=f"{size} values of 'a'.*coarser `grid`"):
        fit.partial_dependence(feature, grid=grid)
    with pytest.raises(MemoryError, match=f"{size} values of 'a'.*coarser `grid`"):
        psb.partial_dependence(fit, DATA, feature, grid, "prognostic")


@pytest.mark.parametrize("cores", [1, 2])
def test_an_interrupt_in_warm_up_is_an_interrupt(sample, interpreter, cores):
    def interrupt(trace, draw):
        if draw.draw_idx == 4 and draw.chain == 0:
            raise KeyboardInterrupt

    model = psb.Regression("y ~ a", DATA, m=2)
    options = {"callback": interrupt, "compile_kwargs": {"mode": interpreter}}
    with pytest.raises(KeyboardInterrupt) as caught:
        sample(model, chains=2, cores=cores, **options)
    assert caught.value.__suppress_context__
    assert not multiprocessing.active_children()
    assert sample(model, tune=2, **options).predict().shape == (1, 3, 30)
