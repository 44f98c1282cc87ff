"""Simulated data for every family and every kind of term of `Regression`, with the truth."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, softmax

GROUPS = 20
CUTS = np.array([-1.2, 0.2, 1.0])


class Case(NamedTuple):
    formula: str
    arguments: dict
    data: pd.DataFrame
    mean: np.ndarray  # what `predict` should give at these rows
    parameters: dict  # true rows of the summary


def predictors(rows, rng):
    columns = {
        "x": rng.random(rows),
        "idle": rng.random(rows),
        "z": rng.normal(size=rows),
        "g": rng.integers(GROUPS, size=rows),
        "h": rng.integers(5, size=rows),
        "size": rng.integers(1, 20, size=rows),
    }
    return pd.DataFrame(columns)


def curve(data):
    return np.sin(2 * np.pi * data["x"].to_numpy())


def pick(probabilities, rng):
    return (probabilities.cumsum(axis=0)[:-1] < rng.random(probabilities.shape[1])).sum(axis=0)


def censored(times, rng):
    ends = rng.exponential(3, len(times))
    return {"y": np.minimum(times, ends), "seen": times <= ends}


def outcome(family, eta, size, rng):
    """New columns, their mean, and the family's true parameters."""
    mu, p, n = np.exp(eta), expit(eta), len(eta)
    match family:
        case "gaussian":
            return {"y": rng.normal(eta, 0.5)}, eta, {"sigma": 0.5}
        case "student":
            return {"y": eta + 0.5 * rng.standard_t(4, n)}, eta, {"sigma": 0.5, "nu": 4}
        case "bernoulli":
            return {"y": rng.random(n) < p}, p, {}
        case "binomial":
            return {"y": rng.binomial(size, p)}, size * p, {}
        case "poisson":
            return {"y": rng.poisson(mu)}, mu, {}
        case "negative_binomial":
            return {"y": rng.poisson(rng.gamma(2, 5 * mu / 2))}, 5 * mu, {"alpha": 2}
        case "gamma":
            return {"y": rng.gamma(3, mu / 3)}, mu, {"shape": 3}
        case "beta":
            return {"y": rng.beta(20 * p, 20 * (1 - p))}, p, {"precision": 20}
        case "ordinal":
            shares = np.diff(expit(CUTS[:, None] - eta), axis=0, prepend=0, append=1)
            names = ["cutpoint[1|2]", "cutpoint[2|3]", "cutpoint[3|4]"]
            return {"y": 1 + pick(shares, rng)}, shares, dict(zip(names, CUTS, strict=True))
        case "weibull":  # the mean is mu times gamma(3 / 2)
            return censored(mu * rng.weibull(2, n), rng), mu * np.pi**0.5 / 2, {"shape": 2}
        case "lognormal":
            return censored(rng.lognormal(eta, 0.6), rng), mu * np.exp(0.18), {"sigma": 0.6}
        case "hazard":
            return censored(rng.exponential(1 / mu), rng), 1 / mu, {}
        case "mixture":
            return {"y": eta + 0.25 * (rng.gamma(4, size=n) - 4)}, eta, {"noise_sd": 0.5}
    base = family.removeprefix("zero_inflated_").removeprefix("hurdle_")
    kept = expit(1 + eta / 2)
    columns, mean, parameters = outcome(base, eta, size, rng)
    y = rng.lognormal(eta, 0.6) if base == "lognormal" else columns["y"]
    return {"y": y * (rng.random(n) < kept)}, kept * mean, parameters


def family_case(family, data, rng):
    eta = curve(data) + rng.normal(0, 0.6, GROUPS)[data["g"]]
    columns, mean, parameters = outcome(family, eta, data["size"].to_numpy(), rng)
    arguments = {"family": family} | ({"event": "seen"} if "seen" in columns else {})
    arguments |= {"trials": "size"} if family == "binomial" else {}
    parameters |= {"g_sd": 0.6}
    return Case("y ~ x + idle + (1 | g)", arguments, data.assign(**columns), mean, parameters)


def categorical(data, rng):
    effects = rng.normal(0, 0.6, (2, GROUPS))[:, data["g"]]
    others = np.array([1.5 * curve(data), data["z"] - 0.5]) + effects
    shares = softmax(np.vstack([np.zeros(len(data)), others]), axis=0)
    data = data.assign(y=np.array(["a", "b", "c/d"])[pick(shares, rng)])
    parameters = {"coefficient_b[z]": 0, "coefficient_c_d[z]": 1, "g_b_sd": 0.6, "g_c_d_sd": 0.6}
    arguments = {"family": "categorical", "linear": "z"}
    return Case("y ~ x + idle + (1 | g)", arguments, data, shares, parameters)


def slopes(data, rng):
    effects = rng.multivariate_normal([0, 0], [[1, 0.25], [0.25, 0.25]], GROUPS)[data["g"]]
    mean = curve(data) + effects[:, 0] + (1 + effects[:, 1]) * data["z"].to_numpy()
    parameters = {"g_sd[Intercept]": 1, "g_sd[z]": 0.5, "g_corr[Intercept, z]": 0.5}
    parameters |= {"coefficient[z]": 1, "sigma": 0.5}
    data = data.assign(y=rng.normal(mean, 0.5))
    return Case("y ~ x + idle + (1 + z | g)", {"linear": "z"}, data, mean, parameters)


def nested_and_crossed(data, rng):
    within = rng.normal(0, 0.5, (GROUPS, 5))[data["g"], data["h"]]
    mean = curve(data) + rng.normal(size=GROUPS)[data["g"]] + within
    mean += rng.normal(0, 0.7, 20)[data["size"]]
    parameters = {"g_sd": 1, "g_h_sd": 0.5, "size_sd": 0.7, "sigma": 0.5}
    data = data.assign(y=rng.normal(mean, 0.5))
    return Case("y ~ x + idle + (1 | g/h) + (1 | size)", {}, data, mean, parameters)


def varying_and_offset(data, rng):
    data = data.assign(u=rng.normal(size=len(data)))
    eta = curve(data) / 2 + data["z"] * (data["x"] - 0.5) - 0.3 * data["u"]
    mean = (data["size"] * np.exp(eta)).to_numpy()
    arguments = {"family": "poisson", "varying": "z + u", "offset": "log(size)"}
    return Case("y ~ x + idle", arguments, data.assign(y=rng.poisson(mean)), mean, {})


def sd_and_weights(data, rng):
    """The rows of weight 0 hold nonsense."""
    weight = data["h"].to_numpy()
    noise = np.exp(2 * data["idle"] - 2) / np.sqrt(np.maximum(weight, 1))
    data = data.assign(y=np.where(weight > 0, rng.normal(curve(data), noise), 999.0))
    return Case("y ~ x + idle", {"sd": "x + idle", "weights": "h"}, data, curve(data), {})


FAMILIES = (
    *("gaussian", "student", "bernoulli", "binomial", "poisson", "negative_binomial"),
    *("gamma", "beta", "ordinal", "weibull", "lognormal"),
)
OTHERS = {
    case.__name__: case
    for case in (categorical, slopes, nested_and_crossed, varying_and_offset, sd_and_weights)
}
SHAPED = ("hazard", "mixture", "hurdle_gamma", "hurdle_lognormal", "zero_inflated_poisson")
CASES = (*FAMILIES, *OTHERS, *SHAPED, "zero_inflated_negative_binomial")


def simulate(name, rows, seed):
    rng = np.random.default_rng([seed, CASES.index(name)])
    data = predictors(rows, rng)
    return OTHERS[name](data, rng) if name in OTHERS else family_case(name, data, rng)
