"""What a fit says about itself: whether its chains agree, and how well its mean fits."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import pymc_softbart as psb
from pymc_softbart.models.fit import Fit
from pymc_softbart.posterior.trace import group

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_summary_names_the_term_on_which_chains_disagree(varying):
    """Draws taken at random from one chain agree by construction."""
    rng, chain = np.random.default_rng(0), group(varying.idata, "posterior").isel(chain=0)
    draws = chain.drop_vars(["chain", "draw"]).isel(
        draw=xr.DataArray(rng.integers(chain.sizes["draw"], size=(2, 200)), dims=("chain", "draw"))
    )

    def summary(posterior):
        groups = {"posterior": posterior, "constant_data": group(varying.idata, "constant_data")}
        return Fit(varying.definition, xr.DataTree.from_dict(groups)).summary()

    summary(draws)
    with pytest.warns(UserWarning, match="chains disagree about 'beta'.*[.]fit[(]") as caught:
        summary(draws.assign(beta=draws["beta"] * xr.DataArray([1, -1], dims="chain")))
    assert len(caught) == 1


def test_the_verdict_on_a_causal_fit_leads_with_the_effect(causal):
    rng, chain = np.random.default_rng(0), group(causal.idata, "posterior").isel(chain=0)
    draws = chain.drop_vars(["chain", "draw"]).isel(
        draw=xr.DataArray(rng.integers(chain.sizes["draw"], size=(2, 100)), dims=("chain", "draw"))
    )

    def verdict(posterior):
        groups = {"posterior": posterior, "constant_data": group(causal.idata, "constant_data")}
        fit = type(causal)(causal.definition, xr.DataTree.from_dict(groups))
        with pytest.warns(UserWarning, match="disagree") as caught:
            fit.summary()
        assert tuple(str(each.message) for each in caught) == psb.diagnose(fit).problems
        return str(caught[0].message)

    found = verdict(draws.assign(sigma=draws["sigma"] + xr.DataArray([0, 1], dims="chain")))
    assert found.startswith("The chains agree about the effect: average_effect is ")
    assert "disagree about 'sigma'" in found
    order = np.argsort(causal.average_effect().values[0])[:148].reshape(2, -1)
    apart = chain.drop_vars(["chain", "draw"]).isel(
        draw=xr.DataArray(order, dims=("chain", "draw"))
    )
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
