"""What a fit says about itself: whether its chains agree, and how well its mean fits."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pymc_softbart as psb
from pymc_softbart.posterior.trace import group

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def picked(fit, positions):
    """The draws of a fit's first chain at (chain, draw) positions."""
    chain = group(fit.idata, "posterior").isel(chain=0).drop_vars(["chain", "draw"])
    return chain.isel(draw=xr.DataArray(positions, dims=("chain", "draw")))


def with_posterior(fit, posterior):
    groups = {"posterior": posterior, "constant_data": group(fit.idata, "constant_data")}
    return type(fit)(fit.definition, xr.DataTree.from_dict(groups))


# Draws taken at random from one chain agree by construction.
AT_RANDOM = np.random.default_rng(0).integers(150, size=(2, 200))


def test_summary_names_the_term_on_which_chains_disagree(varying):
    draws = picked(varying, AT_RANDOM)

    def summary(posterior):
        return with_posterior(varying, posterior).summary()

    summary(draws)
    with pytest.warns(UserWarning, match="chains disagree about 'beta'.*[.]fit[(]") as caught:
        summary(draws.assign(beta=draws["beta"] * xr.DataArray([1, -1], dims="chain")))
    assert len(caught) == 1


def test_the_verdict_on_a_causal_fit_leads_with_the_effect(causal):
    draws = picked(causal, AT_RANDOM[:, :100])

    def verdict(posterior):
        fit = with_posterior(causal, posterior)
        with pytest.warns(UserWarning, match="disagree") as caught:
            fit.summary()
        assert tuple(str(each.message) for each in caught) == psb.diagnose(fit).problems
        return str(caught[0].message)

    found = verdict(draws.assign(sigma=draws["sigma"] + xr.DataArray([0, 1], dims="chain")))
    assert found.startswith("The chains agree about the effect: average_effect is ")
    assert "disagree about 'sigma'" in found
    order = np.argsort(causal.average_effect().values[0])[:148].reshape(2, -1)
    apart = picked(causal, order)
    assert verdict(apart).startswith("The chains disagree about 'average_effect'")


def test_plot_fit_shows_the_whole_mean(any_fit):
    _, scatter = psb.plot_fit(any_fit, ax=Figure().subplots(2))
    mean = any_fit.predict().mean(("chain", "draw"))
    np.testing.assert_allclose(scatter.lines[0].get_ydata(), mean)
    assert scatter.get_ylabel() == f"fitted {mean.name}"


def test_plot_fit_warns_of_a_term_that_is_not_the_mean(regression, probit, partial, varying):
    psb.plot_fit(regression.idata, ax=Figure().subplots(2))
    for fit, name in [(probit, None), (partial, None), (varying, "alpha")]:
        with pytest.warns(UserWarning, match="may not be the outcome's mean"):
            psb.plot_fit(fit.idata, name, ax=Figure().subplots(2))
