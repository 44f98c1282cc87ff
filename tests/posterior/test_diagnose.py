"""`diagnose` flags what is wrong, and passes what is not."""

from types import SimpleNamespace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import pymc_softbart as psb
from pymc_softbart.posterior import convergence
from pymc_softbart.posterior.noise import read_noise
from pymc_softbart.posterior.trace import chains_of

DRAW = ("chain", "draw")


@pytest.fixture
def made_up(trace):
    """A function that wraps values of f and other variables, and sample stats, as a trace."""

    def make(f, stats=None, **others):
        posterior = {"f": ((*DRAW, "obs"), f)} | {k: (DRAW, v) for k, v in others.items()}
        healthy = {"f_gaussian": True, "f_accept": 1.0, "f_capped": 0.0, "diverging": False}
        stats = {
            name: (DRAW, np.broadcast_to(value, f.shape[:2]))
            for name, value in (healthy | (stats or {})).items()
        }
        groups = {"posterior": xr.Dataset(posterior), "sample_stats": xr.Dataset(stats)}
        return xr.DataTree.from_dict(groups | {"constant_data": trace["constant_data"]})

    return make


def noise(chains=4, draws=300, rows=5, correlation=0.0):
    shocks = np.random.default_rng(0).normal(size=(chains, draws + 500, rows))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks, axis=1)[:, 500:]


def test_passes_a_good_fit_and_reports_its_sampler(fit):
    result = psb.diagnose(fit.isel(f_dim_0=slice(40), mu_dim_0=slice(10)))
    assert result.ok, result
    assert str(result).startswith("OK")
    assert set(result.convergence.index) == {"f", "mu", "slope", "sigma"}
    assert result.sampler.loc["f", "route"] == "gaussian"
    assert result.sampler.loc["f", "sweeps"] == 3
    for name in ("sweeps", "leaves", "accept_grow"):
        assert_allclose(result.sampler.loc["f", name], fit.sample_stats[f"f_{name}"].mean())


@pytest.mark.parametrize(("chains", "draws"), [(2, 9), (3, 51), (4, 400)])
def test_rhat_and_ess_are_those_of_arviz(chains, draws):
    parts = [noise(chains, draws, 3, correlation) for correlation in (-0.7, 0.0, 0.9, 0.999)]
    parts += [parts[2].round(), parts[1] * np.arange(1, chains + 1)[:, None, None]]
    data = xr.Dataset({"x": ((*DRAW, "entry"), np.concatenate(parts, axis=2))})
    rhat, ess = convergence.rhat_and_ess(data["x"].values)
    assert_allclose(rhat, az.rhat(data)["x"], rtol=1e-9)
    assert_allclose(ess, az.ess(data)["x"], rtol=1e-9)


def test_allows_for_the_worst_of_many_rows(made_up, monkeypatch):
    """Every row has an ESS of 4000 * 0.1 / 1.9 = 210, but the worst estimate is lower."""
    monkeypatch.setattr(convergence, "MAX_ENTRIES", 100)
    result = psb.diagnose(made_up(noise(draws=1000, rows=400, correlation=0.9)))
    row = result.convergence.loc["f"]
    assert result.ok, result
    assert row["entries"] == 100
    assert row["ess_median"] == pytest.approx(210, rel=0.1)
    assert convergence.Convergence(300, 1.01, 1.1, 210, 60).agrees
    assert not convergence.Convergence(1, 1.1, 1.1, 210, 210).agrees


@pytest.mark.parametrize("rows", [slice(None), slice(1)])
def test_flags_a_chain_that_stands_apart(made_up, rows):
    f = noise(rows=20)
    f[0, :, rows] += 2
    result = psb.diagnose(made_up(f))
    assert not result.ok
    assert not result.convergence.loc["f", "ok"]
    (problem,) = result.problems
    assert "disagree about 'f'" in problem
    assert 'pm.sample(softbart={"sweeps": 20})' in problem
    (problem,) = psb.diagnose(made_up(f, {"f_sweeps": 20.0})).problems
    assert "many sweeps already. In the model's `with` block, run idata = psb.extend(" in problem


@pytest.mark.parametrize(
    ("spread", "f_gap", "gap", "remedy"),
    [
        pytest.param(10, 0.2, 0.2, "lower=2.2", id="little noise"),
        pytest.param(1, 0.2, 0.2, '"sweeps": 20', id="much noise"),
        pytest.param(10, 0.2, 0.0, '"sweeps": 20', id="chains agree on the noise"),
        pytest.param(10, 0.0, 0.2, "forests are not the cause", id="chains agree on f"),
    ],
)
def test_a_bound_on_sigma_is_advised_only_for_narrow_modes(made_up, spread, f_gap, gap, remedy):
    chain, shocks = np.arange(4)[:, None], 0.1 * noise(rows=21)
    f = spread * np.linspace(-1, 1, 20) + f_gap * chain[..., None] + shocks[..., 1:]
    (problem,) = psb.diagnose(made_up(f, sigma=0.5 + gap * chain + shocks[..., 0])).problems
    assert remedy in problem


@pytest.mark.parametrize(("sinking", "remedy"), [(0.0, '"sweeps": 20'), (0.5, "pm.Truncated")])
def test_a_bound_on_sigma_is_not_advised_twice(made_up, sinking, remedy):
    chain, shocks = np.arange(4)[:, None], 0.1 * noise(rows=21)
    f = 10 * np.linspace(-1, 1, 20) + 0.2 * chain[..., None] + shocks[..., 1:]
    sigma = 0.5 + np.abs(0.1 * chain + shocks[..., 0]) + sinking * np.linspace(1, 0, 300) ** 3
    (problem,) = psb.diagnose(made_up(f, sigma=sigma)).problems
    assert "disagree about 'f', 'sigma'" in problem
    assert remedy in problem


@pytest.mark.parametrize(
    ("spread", "accept", "advised"),
    [
        pytest.param(0.6, 0.3, True, id="separated"),
        pytest.param(0.1, 0.3, False, id="the data fix the size"),
        pytest.param(0.6, 0.95, False, id="no signal"),
    ],
)
def test_a_fixed_leaf_scale_is_advised_only_for_a_heavy_tail(made_up, spread, accept, advised):
    scales = 2 * np.exp(spread * noise()[..., 0])
    trace = made_up(noise(correlation=0.99), {"f_leaf_scale": scales, "f_accept": accept})
    problems = " ".join(psb.diagnose(trace).problems)
    assert (f"leaf_scale={np.quantile(scales, 0.1):.2g}" in problems) == advised


@pytest.mark.parametrize("classes", [True, False, None])
def test_separation_is_blamed_only_where_there_are_classes(made_up, classes):
    stats = {"f_leaf_scale": 2 * np.exp(0.6 * noise()[..., 0]), "f_accept": 0.3}
    stats |= {} if classes is None else {"f_classes": classes}
    problems = " ".join(psb.diagnose(made_up(noise(correlation=0.99), stats)).problems)
    assert ("separated" in problems) == (classes is True)
    assert ("leaf_scale=" in problems) == (classes is not False)


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        (1e-3, "0.09400 to 0.09700 by chain (sd within one 0.00050,"),
        (1e5, "9,400,000 to 9,700,000 by chain (sd within one 50,000,"),
        (1e-12, "9.400e-11 to 9.700e-11 by chain (sd within one 5.0e-13,"),
    ],
)
def test_a_disagreement_has_its_size_in_the_variables_units(made_up, unit, text):
    sigma = unit * (np.arange(94, 98)[:, None] + np.resize([-0.5001, 0.5001], 300))
    (problem,) = psb.diagnose(made_up(noise(), sigma=sigma)).problems
    assert f"sigma is {text}" in problem


def test_chains_that_overlap_are_told_to_go_on_in_the_words_of_their_caller(made_up):
    trace = made_up(noise(correlation=0.95))
    (problem,) = psb.diagnose(trace).problems
    assert problem.endswith('idata = psb.extend(idata, min_ess="auto").')
    trace["posterior"].attrs["sampled_by"] = "fit"
    (problem,) = psb.diagnose(trace).problems
    assert problem.endswith('fit = fit.extend(min_ess="auto").')


@pytest.fixture
def regression(made_up):
    """A function that makes a trace of y = f + Normal noise, from the residuals that f leaves.

    f has an sd of 6 over its rows, and a posterior variance of `leverage` times the noise's.
    """

    def make(errors, leverage, *, apart=True, copies=0, same_y=True, bound=0):
        rows, chain = len(errors), np.arange(4)[:, None]
        x = np.linspace(-1, 1, rows)
        x[rows - copies :] = x[:copies]
        if same_y:
            errors[rows - copies :] = errors[:copies]
        wobble = noise(draws=100, rows=rows) + apart * (chain[..., None] - 1.5) * np.sign(x)
        f = 10 * x + wobble / wobble.std() * np.sqrt(leverage)
        y = 10 * x + errors / errors.std() * np.sqrt(1 - leverage)
        scale = 1 + 0.02 * (noise(draws=100)[..., 0] + apart * (chain - 1.5))
        scale = scale.clip(bound)
        trace = made_up(f, sd=scale, nu=4 * scale)
        trace["observed_data"] = xr.Dataset({"y": ("obs", y)})
        constants = trace["constant_data"].to_dataset()
        trace["constant_data"] = constants.assign(f_X=(("obs", "column"), x[:, None]))
        return trace

    return make


@pytest.mark.parametrize(
    ("outliers", "leverage", "remedy"),
    [
        (0, 0.1, '"sweeps": 20'),
        (5, 0.1, "5.0% of the rows are outliers"),
        (5, 0.6, "lower bound on sd"),
    ],
)
def test_the_remedy_fits_the_residuals(regression, outliers, leverage, remedy):
    errors = np.resize([-1.0, 1.0], 100)
    errors[:outliers] = 10
    (problem,) = psb.diagnose(regression(errors, leverage)).problems
    assert remedy in problem
    assert ("pm.Truncated" in problem) == (leverage > 0.5)
    assert psb.diagnose(regression(errors, leverage, apart=False)).ok


@pytest.mark.parametrize(("leverage", "named"), [(0.6, True), (0.1, False)])
def test_rows_that_their_neighbours_fix_are_named(regression, leverage, named):
    trace = regression(np.cos(np.arange(100) / 2), leverage)
    assert ("fixed by their neighbours" in psb.diagnose(trace).problems[0]) == named
    shuffled = np.random.default_rng(0).permutation(trace["constant_data"]["f_X"].values)
    trace["constant_data"]["f_X"].values[:] = shuffled
    assert "neighbours" not in psb.diagnose(trace).problems[0]


@pytest.mark.parametrize(
    ("leverage", "options", "named"),
    [
        pytest.param(0.5, {}, True, id="sunk, and chains apart"),
        pytest.param(0.9, {"apart": False}, True, id="through every row"),
        pytest.param(0.5, {"apart": False}, False, id="chains agree"),
        pytest.param(0.1, {}, False, id="real noise"),
        pytest.param(0.5, {"same_y": False}, False, id="replicates"),
        pytest.param(0.5, {"bound": 0.96}, False, id="sigma is bounded"),
    ],
)
def test_copied_rows_are_named_where_they_pull_sigma_down(regression, leverage, options, named):
    trace = regression(np.cos(2.0 * np.arange(40)), leverage, copies=3, **options)
    problems = " ".join(psb.diagnose(trace).problems)
    assert ("positions 37, 38, 39" in problems) == ("inverse-gamma" in problems) == named


def test_noise_is_read_from_the_forests_too(fit):
    posterior, y = chains_of(fit), fit.observed_data["y"].values
    trend = posterior["mu"].mean(DRAW).values - posterior["f"].mean(DRAW).values
    kept = read_noise(fit, posterior, "f", y - trend)
    found = read_noise(fit, posterior.drop_vars("f"), "f", y - trend)
    assert found.scale == kept.scale == "sigma"
    assert found.leverage == pytest.approx(kept.leverage)
    assert read_noise(fit, posterior, "f", y + 5) is None


@pytest.mark.parametrize("attribute", ["idata", "idata_"])
def test_a_fit_or_an_estimator_stands_for_its_trace(trace, frame, attribute):
    holder = SimpleNamespace(**{attribute: trace})
    assert psb.diagnose(holder).convergence.equals(psb.diagnose(trace).convergence)
    assert ("set_params(" in psb.diagnose(holder).problems[0]) == (attribute == "idata_")
    assert psb.predict(holder, frame).identical(psb.predict(trace, frame))
    with pytest.raises(TypeError, match="holds no draws"):
        psb.diagnose(psb.SoftBARTRegressor())


def test_other_variables(made_up):
    f = noise()
    apart, gaps = f[..., 0] + np.arange(4)[:, None], np.where(f[..., 0] > 2, np.nan, 1.0)
    trace = made_up(f, sigma=apart, fixed=np.ones((4, 300)), flag=f[..., 1] > 0, gaps=gaps)
    result = psb.diagnose(trace)
    assert dict(result.convergence["ok"]) == {"f": 1, "sigma": 0, "flag": 1, "gaps": 0}
    assert "'gaps' are not finite" in result.problems[0]
    assert "disagree about 'sigma'" in result.problems[1]


@pytest.mark.parametrize(
    ("f", "stats", "message"),
    [
        (noise(draws=20), None, "too few draws"),
        (noise(draws=1), None, "too few draws"),
        (noise(chains=1, draws=999), None, "only one chain"),
        (noise(chains=2, draws=50, rows=21, correlation=0.2), None, "few effective draws"),
        (np.ones((4, 100, 3)), None, "disagree"),
        (noise(), {"diverging": np.arange(300) == 7}, "4 divergence"),
        (noise(), {"sampler_1__diverging": np.arange(300) == 0}, "4 divergence"),
        (noise(), {"f_capped": np.array([[0.05], [0], [0], [0]])}, "max_leaves"),
        (noise(correlation=0.99), {"f_accept": 0.02}, "Only 2% of the sweeps"),
    ],
)
def test_names_the_problem(made_up, f, stats, message):
    result = psb.diagnose(made_up(f, stats))
    assert not result.ok
    assert message in " ".join(str(result).split())


def test_flags_twenty_draws_of_a_fit(fit):
    assert not psb.diagnose(fit.isel(draw=slice(20), f_dim_0=slice(5), mu_dim_0=slice(5))).ok


def test_f_is_recomputed_where_it_was_left_out(prior_trace, frame):
    X = frame[["age", "income"]].iloc[:10]
    trace = prior_trace(X, draws=50, outputs=2, m=2)
    kept, renamed, lost = trace.copy(), trace.copy(), trace.copy()
    kept["posterior"] = trace["posterior"].to_dataset().assign(f=psb.predict(trace, X))
    constants = trace["constant_data"].to_dataset()
    renamed["constant_data"] = constants.assign(decoy=constants["f_X"] + 1).rename(f_X="data")
    lost["constant_data"] = constants.assign(decoy=constants["f_X"] + 1).drop_vars("f_X")
    expected = psb.diagnose(kept).convergence
    assert list(expected.index) == ["f"]
    assert expected.loc["f", "entries"] == 20
    assert psb.diagnose(trace).convergence.equals(expected)
    assert psb.diagnose(renamed).convergence.equals(expected)
    assert "'f' could not be checked" in str(psb.diagnose(lost))
    assert "only one chain" in str(psb.diagnose(trace.isel(chain=0)))


def test_needs_a_posterior(prior_trace):
    with pytest.raises(ValueError, match="no posterior"):
        psb.diagnose(prior_trace(group="prior"))
