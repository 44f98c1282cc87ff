"""Whether the ready-made models recover known truths, as in Linero (2022).

With r the Friedman function of 250 predictors:

- partial linear: ``y = r + noise``, with x4 and x5 as the linear terms (slopes 10 and 5);
- probit: ``P(y = 1) = Phi(3 (r - 14) / 5)``;
- varying coefficient: ``y = z r + noise``, so that alpha is 0 and beta is r.
"""

import numpy as np
import pandas as pd

import pymc_softbart as psb
from benchmarks.cases import friedman, friedman_mean
from benchmarks.measure import mixing

DRAWS = ("chain", "draw")


def as_frame(X):
    return pd.DataFrame(X, columns=[f"x{column + 1}" for column in range(X.shape[1])])


def parameter(fit, name, truth):
    summary = fit.summary().loc[name, ["mean", "lower", "upper", "r_hat"]]
    return {"quantity": name, "truth": truth, **summary}


def function(draws, name, truth):
    """Error and correlation of the posterior mean, and 95% coverage, at held-out rows."""
    (lower, upper), mean = draws.quantile([0.025, 0.975], DRAWS).values, draws.mean(DRAWS).values
    return {
        "quantity": name,
        "r_hat": mixing(draws)["rhat_median"],
        "truth_sd": truth.std(),
        "rmse": np.sqrt(np.mean((mean - truth) ** 2)),
        "correlation": np.corrcoef(mean, truth)[0, 1] if truth.any() else np.nan,
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
    }


def partial_linear(X, y, X_test, r_test, rng, options):
    fit = psb.PartialLinear("y ~ .", as_frame(X).assign(y=y), linear="x4 + x5").fit(**options)
    truths = {"coefficient[x4]": 10, "coefficient[x5]": 5, "sigma": 1}
    rows = [parameter(fit, name, truth) for name, truth in truths.items()]
    return [*rows, function(fit.predict(as_frame(X_test)), "mean", r_test)]


def probit(X, y, X_test, r_test, rng, options):
    event = 3 * (friedman_mean(X) - 14) / 5 + rng.normal(size=len(X)) > 0
    data, new, truth = as_frame(X).assign(y=event), as_frame(X_test), 3 * (r_test - 14) / 5
    fit = psb.Probit("y ~ .", data).fit(**options)
    return [function(fit.predict(new, kind="link"), "f", truth)]


def varying_coefficient(X, y, X_test, r_test, rng, options):
    z, noise = rng.normal(size=(2, len(X)))
    data = as_frame(X).assign(z=z, y=z * friedman_mean(X) + noise)
    fit = psb.VaryingCoefficient("y ~ .", data, covariate="z").fit(**options)
    rows = [
        function(psb.predict(fit.idata, as_frame(X_test), name), name, truth)
        for name, truth in {"alpha": 0 * r_test, "beta": r_test}.items()
    ]
    return [*rows, parameter(fit, "sigma", 1)]


def run():
    """One row for each model and quantity."""
    options = {"chains": 4, "cores": 1, "var_names": [], "random_seed": 0, "quiet": True}
    rows = []
    for case in (partial_linear, probit, varying_coefficient):
        found = case(*friedman(250, 250, 0), np.random.default_rng([0, 1]), options)
        rows += [{"model": case.__name__.replace("_", " "), **row} for row in found]
    return pd.DataFrame(rows)
