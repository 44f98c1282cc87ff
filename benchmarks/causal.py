"""CausalForest beside stochtree's BCF and one plain forest, and the coverage of its intervals.

Each method has its default priors and its own estimate of the propensity score, and runs on one
thread. The true average effect is that of the sampled rows.
"""

import time
import warnings

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import pymc_softbart as psb
from pymc_softbart.models.families import FAMILIES

from . import causal_cases as cases
from .measure import QUIET, REUSABLE, accuracy, mixing


def causal_forest(case, seed, draws, chains):
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of overlap
        fit = case.model().fit(draws=draws, tune=draws, chains=chains, random_seed=seed, **QUIET)
    return fit.conditional_effect().values


def one_forest(case, seed, draws, chains):
    model = psb.Regression(case.formula, case.data)
    fit = model.fit(draws=draws, tune=draws, chains=chains, random_seed=seed, **QUIET)
    return (fit.predict(case.data.assign(a=1)) - fit.predict(case.data.assign(a=0))).values


def stochtree(case, seed, draws, chains):
    """Always one chain."""
    from stochtree import BCFModel

    X, a, y = case.data.drop(columns=["a", "y"]), 1.0 * case.data["a"].values, case.data["y"].values
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude="number"), "category"))
    model, general = BCFModel(), {"random_seed": seed, "num_threads": 1}
    model.sample(X, a, y, num_burnin=draws, num_mcmc=draws, general_params=general)
    return model.tau_hat_train.T[None]


def score(method, case, seed, draws, chains):
    """The CPU seconds are all that a user waits for, divided by the number of chains."""
    start = time.process_time()
    with threadpool_limits(1):
        effects = method(case, seed, draws, chains)
    seconds, average = time.process_time() - start, effects.mean(axis=-1, keepdims=True)
    return {
        "method": method.__name__.replace("_", " "),
        **accuracy(effects, case.effect),
        "error of the average": average.mean() - case.effect.mean(),
        "rhat of the average": mixing(average)["rhat_max"],
        "cpu_s": seconds / len(effects),
    }


def acic_rows(number, methods=(causal_forest, stochtree)):
    case = cases.acic(number)
    name = f"{number}, constant" if case.effect.std() < 1e-3 else str(number)
    return [{"problem": name} | score(method, case, 0, 1000, 2) for method in methods]


def acic():
    return with_means([row for number in range(1, 6) for row in acic_rows(number)])


def with_means(rows):
    table = pd.DataFrame(rows)
    means = table.groupby("method", as_index=False)[["rmse", "coverage", "cpu_s"]].mean()
    return pd.concat([table, means.assign(problem="mean")])


def simulated_rows(make, seed, methods=(causal_forest, one_forest, stochtree)):
    name, case = make.__name__.replace("_", " "), make(seed)
    return [{"problem": name} | score(method, case, seed, 500, 1) for method in methods]


def simulated(seeds=10):
    return by_method(
        [row for seed in range(seeds) for row in simulated_rows(cases.surface_b, seed)]
    )


def by_method(rows):
    groups = pd.DataFrame(rows).groupby(["problem", "method"], sort=False, as_index=False)
    return groups[["rmse", "coverage", "cpu_s"]].mean()


def replicate(make, seed):
    """A short fit, and what it says of the average effect and of its variation."""
    case, short = (
        make(seed, rows=300),
        {"draws": 300, "tune": 100, "chains": 1, "softbart": {"sweeps": 1}},
    )
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = case.model().fit(random_seed=seed, compile_kwargs=REUSABLE, **short, **QUIET)
    draws, truth = fit.average_effect().values, case.effect.mean()
    low, high = np.quantile(draws, [0.025, 0.975])
    return {
        "problem": make.__name__.replace("_", " "),
        "bias": draws.mean() - truth,
        "width": high - low,
        "coverage": float(low <= truth <= high),
        "excludes_zero": float(low > 0 or high < 0),
        "finds variation": float(fit.moderation().loc["(all)", "varies"]),
    }


def coverage(replicates=100):
    makers = cases.confounded, cases.binary, cases.clustered, cases.no_effect
    return by_problem([replicate(make, seed) for make in makers for seed in range(replicates)])


def by_problem(rows):
    groups = pd.DataFrame(rows).groupby("problem", sort=False)
    return groups.mean().assign(replicates=groups.size()).reset_index()


def family_row(family, seed):
    """Of an outcome of classes, the effect on the last. Survival has no horizon."""
    case = cases.of_family(family, seed)
    fit = case.model().fit(
        draws=300, tune=300, chains=1, random_seed=seed, compile_kwargs=REUSABLE, **QUIET
    )
    options = {"horizon": np.inf} if "event" in case.options else {}
    draws = fit.average_effect(**options).values.reshape(300, -1)[:, -1]
    truth = np.atleast_2d(case.effect)[-1].mean()
    return {
        "family": family.replace("_", " "),
        "truth": truth,
        "mean": draws.mean(),
        "sd": draws.std(),
        "error / sd": (draws.mean() - truth) / draws.std(),
    }


def families():
    return pd.DataFrame([family_row(family, seed) for seed, family in enumerate(FAMILIES)])


def second_opinions():
    """Beside DoubleML, whose linear and logistic models are right here."""
    import doubleml
    from sklearn.linear_model import LinearRegression, LogisticRegression

    case, rows = cases.linear(0), []
    fit = case.model().fit(draws=500, tune=500, chains=1, random_seed=0, **QUIET)
    for over, target in {"all": "ATE", "treated": "ATTE"}.items():
        learners = LinearRegression(), LogisticRegression(C=1e6)
        peer = doubleml.DoubleMLIRM(
            doubleml.DoubleMLData(case.data, "y", "a"), *learners, score=target
        )
        peer.fit().sensitivity_analysis()
        theirs = peer.sensitivity_benchmark(["x0"]).iloc[0][["cf_y", "cf_d"]]
        rows.append(
            [over, "DoubleML", *peer.coef, *peer.se, *peer.sensitivity_params["rv"], *theirs]
        )
        draws = fit.doubly_robust(over=over, population=True, random_seed=0).values
        found = fit.sensitivity("x0", over=over)
        ours = draws.mean(), draws.std(), found.robustness[0], *found.benchmarks["x0"]
        rows.append([over, "causal forest", *ours])
    names = ["estimate", "sd", "robustness", "x0 on outcome", "x0 on treatment"]
    return pd.DataFrame(rows, columns=["over", "method", *names])
