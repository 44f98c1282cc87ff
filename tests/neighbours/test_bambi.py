"""A forest in a Bambi model."""

import arviz as az
import bambi as bmb
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_softbart as psb

pytestmark = pytest.mark.filterwarnings("ignore:DataTree.ds:FutureWarning")  # Bambi's own

DRAWS = ("chain", "draw")


def simulate(rows, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.random(rows), "z": rng.normal(size=rows)})
    data["site"], data["g"] = rng.choice(["u", "v"], rows), np.resize(list("pqrs"), rows)
    data["t"] = rng.uniform(5, 20, rows)
    data["rate"] = np.exp(np.sin(6 * data["a"]) + (data["site"] == "v") + 0.3 * data["z"])
    data["y"] = rng.poisson(data["rate"] * data["t"])
    return data.assign(event=data["y"] > 15, share=rng.beta(2, 2, rows), size=data["y"] + 1.0)


DATA, NEW = simulate(120, 0), simulate(120, 1)


@pytest.fixture(scope="module")
def counts():
    data = DATA.assign(z=DATA["z"].mask(DATA.index < 3))
    formula = "y ~ z + forest(a, site) + (1 | g) + offset(log(t))"
    model = psb.BambiModel(formula, data, "poisson", dropna=True, extra_namespace={"log": np.log})
    model.set_priors(common=bmb.Prior("Normal", mu=0, sigma=1))
    options = {"chains": 1, "random_seed": 0, "progressbar": False, "nuts": {"max_treedepth": 5}}
    return model, model.fit(150, 150, **options)


def by_hand(idata, rows, groups=True):
    draws = idata.posterior
    eta = draws["Intercept"].values[..., None] + draws["z"].values[..., None] * rows["z"].values
    eta += groups * draws["1|g"].sel(g__factor_dim=rows["g"].to_numpy(object)).values
    return rows["t"].values * np.exp(eta + psb.predict(idata, rows).values)


def test_the_page_beats_the_linear_model_that_it_extends(run_page):
    page = run_page("bambi.md")
    train, test = page["train"], page["test"]

    def design(rows):
        return np.column_stack(
            [np.ones(len(rows)), rows["aircon"] == "yes", rows["lotsize"], rows["bedrooms"]]
        )

    line = design(test) @ np.linalg.lstsq(design(train), train["log_price"])[0]
    errors = page["predicted"].mean(DRAWS).values - test["log_price"]
    assert np.mean(errors**2) < np.mean((line - test["log_price"]) ** 2)
    assert set(psb.variable_importance(page["idata"]).index) == {"lotsize", "bedrooms"}


def test_the_truth_is_recovered(counts):
    model, idata = counts
    z = idata.posterior["z"]
    assert abs(z.mean() - 0.3) < 4 * z.std() < 0.15
    assert (idata.posterior["forest(a, site)"] == 0).all()
    mu = model.predict(idata, data=NEW, inplace=False).posterior["mu"].mean(DRAWS)
    truth = np.log(NEW["rate"] * NEW["t"])
    assert np.std(np.log(mu) - truth) < truth.std() / 4


@pytest.mark.parametrize(
    "rows", [None, NEW.iloc[3:], NEW.iloc[[7], ::-1]], ids=["training", "as many", "one"]
)
def test_predictions_and_likelihoods_use_the_forest_at_their_rows(counts, rows):
    model, idata = counts
    idata = idata.isel(draw=slice(None, None, 10))
    table = DATA.iloc[3:] if rows is None else rows
    mu = by_hand(idata, table)
    assert_allclose(model.predict(idata, data=rows, inplace=False).posterior["mu"], mu)
    fixed = model.predict(idata, data=rows, inplace=False, include_group_specific=False)
    assert_allclose(fixed.posterior["mu"], by_hand(idata, table, groups=False))
    found = model.compute_log_likelihood(idata, data=rows, inplace=False).log_likelihood["y"]
    assert_allclose(found, stats.poisson.logpmf(table["y"].values, mu))


def test_outcomes_and_interpret_follow_the_forest_also_from_a_file(counts, tmp_path):
    model, idata = counts
    idata.to_netcdf(tmp_path / "fit.nc")
    idata = az.from_netcdf(tmp_path / "fit.nc")
    mu = by_hand(idata, NEW)
    model.predict(idata, "response", NEW, random_seed=0)
    noise = (idata.posterior_predictive["y"].values - mu) / np.sqrt(mu)
    assert abs(noise.var() - 1) < 5 * np.std(noise**2) / np.sqrt(noise.size)
    table = bmb.interpret.predictions(model, idata, {"a": [0.25, 0.75], "t": [10.0]}).summary
    assert_allclose(table["estimate"], by_hand(idata, table).mean((0, 1)))


@pytest.mark.parametrize(
    ("outcome", "family", "link"),
    [
        ("event", "bernoulli", "logit"),
        ("event", "bernoulli", "probit"),
        ("share", "beta", "cloglog"),
        ("size", "gamma", "log"),
        ("size", "t", "identity"),
    ],
)
def test_the_sampled_mean_is_the_predicted_one(outcome, family, link):
    model = psb.BambiModel(
        f"{outcome} ~ z + forest(a)", DATA, family, link=link, center_predictors=False
    )
    model.build()
    parent = model.family.likelihood.parent
    names = [variable.name for variable in model.backend.model.unobserved_RVs]
    prior = pm.sample_prior_predictive(5, model.backend.model, var_names=names, random_seed=0)
    prior["posterior"] = prior["prior"]
    found = model.predict(prior, inplace=False).posterior[parent]
    assert_allclose(found, prior["prior"][parent], atol=1e-6)  # PyMC's probit has a float32 in it


def test_other_priors_and_a_given_family_stay_as_in_bambi():
    plain = bmb.Model("event ~ z", DATA, "bernoulli")
    model = psb.BambiModel("event ~ z + forest(a)", DATA, plain.family)
    model.set_priors({"z": bmb.Prior("Normal", mu=0, sigma=1)})
    found, expected = (each.parameters["p"].intercept_term.prior.args for each in (model, plain))
    assert found == expected and plain.family.link["p"].name == "logit"


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ a",
        "y ~ 0 + forest(a)",
        "y ~ forest(a) + forest(z)",
        "y ~ forest(a):z",
        "y ~ forest(a) * z",
        "y ~ forest(np.log(a))",
        "y ~ scale(forest(a))",
        "y ~ (forest(a) | g)",
        bmb.Formula("y ~ z", "sigma ~ forest(a)"),
        bmb.Formula("y ~ forest(a)", "sigma ~ forest(a)"),
    ],
    ids=str,
)
def test_a_misplaced_forest_is_refused(formula):
    with pytest.raises(ValueError, match="exactly one term"):
        psb.BambiModel(formula, DATA)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("g ~ forest(a)", "categorical", "psb.Regression has"),
        ("z ~ forest(a)", "vonmises", "cannot join"),
        ("g ~ forest(a)", "cumulative", "psb.Regression has"),
        ("size ~ forest(a)", "gamma", "Set `link`"),
        ("y ~ forest(a, m=5)", "gaussian", "forest_settings"),
    ],
)
def test_what_cannot_work_is_refused(formula, family, message):
    with pytest.raises(ValueError, match=message):
        psb.BambiModel(formula, DATA, family)
