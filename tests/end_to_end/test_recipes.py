"""Each recipe, fitted briefly through `pm.sample`, recovers its truth, and knows how well.

One fit bounds an sd only loosely, so the last tests pool all fits.
A function's `error` and `sd` are in units of the sd of its true values.
"""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats

import pymc_softbart as psb
from benchmarks.measure import sample
from benchmarks.recipes import RECIPES

pytestmark = [
    pytest.mark.statistical,
    pytest.mark.xdist_group("recipes"),
    pytest.mark.filterwarnings("ignore::pymc.exceptions.ImputationWarning"),
]


def detail(rng, X):
    """Very many small boxes with 1 to 6 rules. Their *size*, sd times root of number, is 2."""
    shape = (2000, 6)
    passes = (X[:, rng.integers(4, size=shape)] < rng.random(shape)) == (rng.random(shape) < 0.5)
    is_unused = np.arange(6) > rng.binomial(5, 0.5, (2000, 1))
    return (passes | is_unused).all(axis=2) @ rng.normal(0, 2 / np.sqrt(2000), 2000)


def rough_normal(rng, X):
    """The noise is small and known: otherwise a chain can need thousands of draws to use boxes."""
    truth = detail(rng, X)
    y = rng.normal(truth, 0.1)
    pm.Normal("y", psb.SoftBART("f", X, y), 0.1, observed=y)
    return {"f": truth}


def rough_poisson(rng, X):
    truth = detail(rng, X)
    truth += 4 - truth.mean()
    y = rng.poisson(np.exp(truth))
    pm.Poisson("y", pm.math.exp(psb.SoftBART("f", X, np.log(y + 0.5))), observed=y)
    return {"f": truth}


ROUGH = {"rough_normal": rough_normal, "rough_poisson": rough_poisson}
MODELS = RECIPES | ROUGH
GAUSSIAN = {
    "centred",
    "distant_mean_and_sd",
    "group_level",
    "latent_mean",
    "mean_and_sd",
    "missing_outcomes",
    "quantile",
    "random_effects",
    "rough_normal",
    "student_t",
}
# From 500 rows on, a term has boxes by default. They must do no harm where the truth is smooth.
WITH_BOXES = (*ROUGH, "logit", "mean_and_sd", "random_effects", "student_t", "varying_coefficient")
WEAK_DATA = ("cox", "probit", "softmax", "steep_probit")
ROWS = {"no_gradient": 100} | dict.fromkeys(WEAK_DATA, 400) | dict.fromkeys(WITH_BOXES, 500)

# The standard error of each scalar from one row, if f were known: its Fisher information ** -0.5.
NORMAL_SD = 2**-0.5  # for a Normal's sd of 1
STANDARD_ERRORS = {
    "autocorrelated_errors": {"rho": np.sqrt(1 - 0.7**2), "sigma": 0.3 * NORMAL_SD},
    "beta": {"nu": 20 * np.sqrt(2)},  # as for a Normal's precision
    "censored_weibull": {"shape": 0.78 * 2 / np.sqrt(0.75)},  # a quarter are censored
    "centred": {"intercept": 0.4, "sigma": 0.4 * NORMAL_SD},
    "gamma": {"sigma": 0.7 * NORMAL_SD},
    "group_level": {"sigma": 0.4 * NORMAL_SD},
    "latent_mean": {"tau": (0.4**2 + 0.3**2 / 3) / 0.4 * NORMAL_SD},
    "missing_outcomes": {"sigma": 0.4 * NORMAL_SD / np.sqrt(0.8)},
    "negative_binomial": {"alpha": 4 * np.sqrt(2) * (1 + 4 / np.exp(2))},  # at the median mean
    "ordered_probit": {"span": 0.5 / 0.225},  # a share near a half, over the density at the cuts
    "quantile": {"b": 4.0},  # as for an exponential's rate
    "random_effects": {"sigma": 0.4 * NORMAL_SD},
    "repeated_measures": {"sigma": 0.3 * NORMAL_SD / np.sqrt(4 / 5), "tau": NORMAL_SD * np.sqrt(5)},
    "steep_probit": {"slope": (1.8 * 0.08) ** -0.5},  # the probit's total weight; f's density at 0
    "student_t": {"sigma": 0.3 * np.sqrt((3 + 3) / (2 * 3))},
    "varying_coefficient": {"sigma": 0.4 * NORMAL_SD},
    "zero_inflated": {"psi": np.sqrt(0.7 * 0.3)},
}

SEED = 0
CHANCE = 1e-5  # that a correct fit breaks one bound
EFFECTIVE_DRAWS = 20  # of 80; with these a z score is a t variable, times the root of 1 + 1 / 20
Z = stats.t(EFFECTIVE_DRAWS - 1, scale=np.sqrt(1 + 1 / EFFECTIVE_DRAWS))


@pytest.fixture(scope="module")
def fitted(interpreter):
    """A recipe's trace and truth, by its name."""

    @cache
    def run(name):
        rng, options = np.random.default_rng(SEED), {"softbart": {"sweeps": 2}, "tune": 80}
        if name in WITH_BOXES:
            options = {"tune": 500 if name in ROUGH else 200}
        with pm.Model() as model, pytensor.config.change_flags(mode=interpreter):
            truth = MODELS[name](rng, rng.random((ROWS.get(name, 250), 4)))
            if not all(rv.name.endswith("_forest") for rv in model.free_RVs):
                options["nuts"] = {"max_treedepth": 4}
            return sample(chains=1, draws=80, random_seed=SEED, **options)[0], truth

    return run


def functions(idata, truth):
    """A row for each true vector.

    Neighbouring rows are missed together. If z is Normal with the draws' correlation matrix C, the
    mean of its squares is about chi-square over `df`, with df = trace(C) ** 2 / trace(C @ C).
    """
    for name, true in truth.items():
        if np.ndim(true):
            draws = idata.posterior[name].values[0].reshape(-1, np.size(true))
            error, sd = draws.mean(axis=0) - np.ravel(true), draws.std(axis=0, ddof=1)
            eigenvalues = np.linalg.svdvals((draws - draws.mean(axis=0)) / sd) ** 2
            yield {
                "error": np.sqrt(np.mean(error**2)) / np.std(true),
                "sd": np.sqrt(np.mean(sd**2)) / np.std(true),
                "squared z": np.mean((error / sd) ** 2),
                "coverage": np.mean(np.abs(error / sd) < Z.isf(0.025)),
                "df": eigenvalues.sum() ** 2 / (eigenvalues**2).sum(),
            }


def scalars(recipe, idata, truth):
    """A row for each true number, with its posterior sd in standard errors."""
    for name, true in truth.items():
        if not np.ndim(true):
            draws = idata.posterior[name].values
            expected = STANDARD_ERRORS[recipe][name] / np.sqrt(ROWS.get(recipe, 250))
            yield {"z": (draws.mean() - true) / draws.std(), "sd": draws.std() / expected}


def largest_mean_square(df):
    return Z.var() * stats.chi2.isf(CHANCE, df) / df


@pytest.mark.parametrize("name", MODELS)
def test_the_truth_is_recovered(name, fitted):
    idata, truth = fitted(name)
    for found in functions(idata, truth):
        assert found["error"] < 0.5  # a constant has 1
        assert found["sd"] ** 2 < 0.5  # the prior has about 1
        assert found["squared z"] < largest_mean_square(found["df"])
    for found in scalars(name, idata, truth):
        assert abs(found["z"]) < Z.isf(CHANCE / 2)
        # Few draws, and an estimate in place of the truth, each move an sd by about a sixth.
        assert 1 / 3 < found["sd"] < 3

    if name == "varying_coefficient":  # each term predicts alone, from its own columns
        X = np.random.default_rng(SEED).random((ROWS[name], 4))
        for term, columns in {"alpha": X[:, :2], "beta": X[:, 2:]}.items():
            predicted = psb.predict(idata, columns, term)
            np.testing.assert_allclose(predicted, idata.posterior[term], atol=1e-9)
    else:
        assert (idata.sample_stats["f_gaussian"] == (name in GAUSSIAN)).all()
        assert psb.hyperparameters(idata, "f")["rough_scale"].values.all() == (name in WITH_BOXES)


@pytest.mark.parametrize("name", ROUGH)
def test_the_boxes_take_the_fine_detail(name, fitted):
    size = psb.hyperparameters(fitted(name)[0])["rough_scale"].values * np.sqrt(ROWS[name])
    assert 2 / 3 < size.mean() < 2 * 3  # the truth is 2; the prior puts about 1% within that factor


@pytest.mark.parametrize("recipes", [MODELS, WITH_BOXES], ids=["all", "with boxes"])
def test_the_intervals_of_functions_are_neither_narrow_nor_wide(recipes, fitted):
    found = pd.DataFrame([row for name in recipes for row in functions(*fitted(name))])
    df, mean = found["df"].sum(), found.apply(np.average, weights=found["df"])
    assert mean["coverage"] > stats.binom.ppf(CHANCE, round(df), 0.95) / df
    # A truth from the prior has a mean squared z of 1, and a smoother truth has less. But noise
    # alone gives 1/2 under a Brownian prior, and more under smoother ones.
    assert 0.5 * stats.chi2.ppf(CHANCE, df) / df < mean["squared z"] < largest_mean_square(df)


def test_the_intervals_of_scalars_are_neither_narrow_nor_wide(fitted):
    found = pd.DataFrame([row for name in MODELS for row in scalars(name, *fitted(name))])
    assert np.mean(found["z"] ** 2) < largest_mean_square(len(found))
    # Each log sd errs by about 1/4. A forest that took half the rows' information would add 41%.
    margin = stats.norm.isf(CHANCE) * 0.25 / np.sqrt(len(found))
    assert -margin < np.log(found["sd"]).mean() < np.log(np.sqrt(2)) + margin
