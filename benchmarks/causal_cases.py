"""Causal problems with known effects. The treatment is `a` and the outcome `y`."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, softmax

import pymc_softbart as psb

from . import datasets, multilevel_cases


class Case(NamedTuple):
    """Rows, each one's true effect, and how they are modelled."""

    data: pd.DataFrame
    effect: np.ndarray
    formula: str = "y ~ ."
    options: dict | None = None

    def model(self):
        return psb.CausalForest(self.formula, self.data, treatment="a", **self.options or {})


def acic(number):
    """A problem of the ACIC 2016 challenge (Dorie et al. 2019)."""
    X, rows = datasets.acic(number)
    return Case(X.assign(a=rows["z"], y=rows["y"]), (rows["mu1"] - rows["mu0"]).to_numpy())


def surface_b(seed, rows=500):
    """Response surface B of Hill (2011), on simulated confounders."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=(rows, 6)), rng.random((rows, 19)) < 0.4])
    beta = rng.choice([0, 0.1, 0.2, 0.3, 0.4], 25, p=[0.6, 0.1, 0.1, 0.1, 0.1])
    a = rng.random(rows) < expit(X[:, 0] / 2 + X[:, 6] - 2)
    untreated = np.exp((X + 0.5) @ beta)
    effect = X @ beta - untreated
    effect += 4 - effect[a].mean()
    y = untreated + a * effect + rng.normal(size=rows)
    return Case(pd.DataFrame(X).add_prefix("x").assign(a=1 * a, y=y), effect)


def confounded(seed, rows=500, size=1.0):
    """The nonlinear, varying case of Hahn, Murray and Carvalho (2020); `size` scales the effect.

    Who is treated depends mostly on the outcome that they would have without it.
    """
    rng = np.random.default_rng(seed)
    x1, x2, x3 = rng.normal(size=(3, rows))
    x4, x5 = rng.integers(2, size=rows), rng.integers(3, size=rows)
    prognostic = -6 + np.array([2, -1, -4])[x5] + 6 * np.abs(x3 - 1)
    effect = size * (1 + 2 * x2 * x4)
    chance = 0.8 * ndtr(3 * prognostic / prognostic.std() - x1 / 2) + 0.05 + rng.random(rows) / 10
    a = 1 * (rng.random(rows) < chance)
    X = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": 1.0 * x4, "x5": pd.Categorical(x5)})
    return Case(X.assign(a=a, y=prognostic + a * effect + rng.normal(size=rows)), effect)


def no_effect(seed, rows=500):
    return confounded(seed, rows, size=0.0)


def linear(seed, rows=2000):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, 4))).add_prefix("x")
    a, effect = 1 * (rng.random(rows) < expit(X @ [0.5, 0.4, 0, 0])), 0.5 + 0.3 * X["x2"]
    y = X @ [0.4, 1, 0.5, 0] + a * effect + rng.normal(size=rows)
    return Case(X.assign(a=a, y=y), effect.to_numpy())


def binary(seed, rows=400):
    """A risk that the treatment lowers, and that makes treatment likelier."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(rows, 5))).add_prefix("x")
    logit = X["x0"] + np.sin(2 * X["x1"])
    a = 1 * (rng.random(rows) < expit(0.8 * logit - X["x2"] / 3))
    before, after = expit(logit), expit(logit - 0.8 + 0.4 * np.tanh(X["x3"]))
    y = 1 * (rng.random(rows) < np.where(a, after, before))
    return Case(X.assign(a=a, y=y), (after - before).to_numpy(), options={"family": "bernoulli"})


def clustered(seed, rows=300, groups=20):
    """Half of the schools are treated. They differ as much as the pupils within one do."""
    rng = np.random.default_rng(seed)
    school = np.arange(groups).repeat(rows // groups)
    X = pd.DataFrame(rng.normal(size=(len(school), 3))).add_prefix("x")
    X["budget"], a = rng.normal(size=groups)[school], rng.permutation(groups)[school] % 2
    effect = 1 + 0.3 * X["x1"].to_numpy()
    y = np.sin(2 * X["x0"]) + 0.3 * X["budget"] + rng.normal(size=groups)[school] + a * effect
    data = X.assign(school=school, a=a, y=y + rng.normal(size=len(school)))
    return Case(data, effect, "y ~ . + (1 | school)")


def panel(seed, rows=300, visits=3):
    """People with a higher level, which no column shows, are treated at more of their visits."""
    rng = np.random.default_rng(seed)
    person = np.arange(rows) // visits
    level, x = rng.normal(size=person[-1] + 1)[person], rng.normal(size=rows)
    a = 1 * (rng.random(rows) < expit(2 * level))
    data = pd.DataFrame({"person": person, "x": x, "a": a})
    data["share"] = data.groupby("person")["a"].transform("mean")
    data["y"] = level + np.sin(2 * x) + a + rng.normal(size=rows)
    return Case(data, np.ones(rows), "y ~ x + share + (1 | person)")


def of_family(family, seed, rows=500):
    """A confounded effect that varies on the link's scale. Classes have an effect each."""
    rng = np.random.default_rng(seed)
    data = multilevel_cases.predictors(rows, rng)
    before = multilevel_cases.curve(data)
    a, after = rng.random(rows) < expit(before), before + 0.6 + 0.3 * np.tanh(data["z"].to_numpy())

    def outcome(eta):
        if family == "categorical":
            shares = softmax([0 * eta, eta, -eta / 2], axis=0)
            return {"y": multilevel_cases.pick(shares, rng)}, shares
        return multilevel_cases.outcome(family, eta, 10, rng)[:2]

    columns, effect = outcome(np.where(a, after, before))[0], outcome(after)[1] - outcome(before)[1]
    options = {"family": family} | ({"event": "seen"} if "seen" in columns else {})
    if family == "binomial":  # its effect is on the probability
        options, effect = options | {"trials": 10}, effect / 10
    return Case(data.assign(a=a, **columns), effect, "y ~ x + idle + z", options)
