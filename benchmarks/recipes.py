"""Models around SoftBART terms, on data simulated from a known truth.

A recipe is called inside a model with a generator and (n, 4) uniform predictors. It returns the
true values of the variables that the fit should recover.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile.ops import wrap_py
from scipy import signal, special, stats

import pymc_softbart as psb

RECIPES = {}


def recipe(function):
    RECIPES[function.__name__] = function
    return function


def wave(X):
    return np.sin(2 * np.pi * X[:, 0]) + 2 * (X[:, 1] - 0.5)


def bend(X):
    return np.cos(np.pi * X[:, 2])


@recipe
def probit(rng, X):
    y = rng.random(len(X)) < special.ndtr(wave(X))
    pm.Bernoulli("y", p=pm.math.invprobit(psb.SoftBART("f", X, y)), observed=y)
    return {"f": wave(X)}


@recipe
def steep_probit(rng, X):
    """|f| passes 8, where invprobit rounds to 1, with a parameter for NUTS beside it."""
    z = rng.normal(size=len(X))
    y = rng.random(len(X)) < special.ndtr(5 * wave(X) + z)
    f, slope = psb.SoftBART("f", X, y), pm.Normal("slope", 0, 2)
    pm.Bernoulli("y", p=pm.math.invprobit(f + slope * z), observed=y)
    return {"f": 5 * wave(X), "slope": 1.0}


@recipe
def logit(rng, X):
    y = rng.random(len(X)) < special.expit(2 * wave(X))
    pm.Bernoulli("y", logit_p=psb.SoftBART("f", X, y), observed=y)
    return {"f": 2 * wave(X)}


@recipe
def binomial(rng, X):
    y = rng.binomial(400, special.expit(wave(X) - 1))
    pm.Binomial("y", 400, logit_p=psb.SoftBART("f", X), observed=y)
    return {"f": wave(X) - 1}


@recipe
def poisson(rng, X):
    y = rng.poisson(np.exp(wave(X) + 1))
    pm.Poisson("y", pt.exp(psb.SoftBART("f", X, np.log(y + 0.5))), observed=y)
    return {"f": wave(X) + 1}


@recipe
def poisson_with_offset(rng, X):
    exposure = rng.uniform(0.2, 3, len(X))
    y = rng.poisson(exposure * np.exp(wave(X)))
    pm.Poisson("y", pt.exp(psb.SoftBART("f", X) + np.log(exposure)), observed=y)
    return {"f": wave(X)}


@recipe
def large_counts(rng, X):
    truth = np.log(10_000) + 0.3 * wave(X)
    pm.Poisson("y", pt.exp(psb.SoftBART("f", X)), observed=rng.poisson(np.exp(truth)))
    return {"f": truth}


@recipe
def negative_binomial(rng, X):
    y = rng.negative_binomial(4, 4 / (4 + np.exp(wave(X) + 2)))
    f, alpha = psb.SoftBART("f", X, np.log(y + 0.5)), pm.Exponential("alpha", 0.1)
    pm.NegativeBinomial("y", mu=pt.exp(f), alpha=alpha, observed=y)
    return {"f": wave(X) + 2, "alpha": 4.0}


@recipe
def gamma(rng, X):
    mean = np.exp(0.5 * wave(X) + 1)
    y = rng.gamma(mean**2 / 0.49, 0.49 / mean)
    f, sigma = psb.SoftBART("f", X, np.log(y)), pm.HalfNormal("sigma", 2)
    pm.Gamma("y", mu=pt.exp(f), sigma=sigma, observed=y)
    return {"f": np.log(mean), "sigma": 0.7}


@recipe
def beta(rng, X):
    y = rng.beta(20 * special.expit(wave(X)), 20 * special.expit(-wave(X)))
    f, nu = psb.SoftBART("f", X), pm.Exponential("nu", 0.05)
    pm.Beta("y", mu=pm.math.invlogit(f), nu=nu, observed=y)
    return {"f": wave(X), "nu": 20.0}


@recipe
def student_t(rng, X):
    y = wave(X) + 0.3 * rng.standard_t(3, len(X))
    y[:5] += 40
    pm.StudentT("y", nu=3, mu=psb.SoftBART("f", X, y), sigma=pm.HalfNormal("sigma"), observed=y)
    return {"f": wave(X), "sigma": 0.3}


@recipe
def quantile(rng, X):
    noise = stats.laplace_asymmetric(kappa=2, scale=0.25).rvs(len(X), random_state=rng)
    y = wave(X) + noise  # kappa 2 puts the 0.8 quantile at 0
    f, b = psb.SoftBART("f", X, y), pm.HalfNormal("b", 10)
    pm.AsymmetricLaplace("y", mu=f, b=b, q=0.8, observed=y)
    return {"f": wave(X), "b": 4.0}


@recipe
def zero_inflated(rng, X):
    y = rng.poisson(np.exp(wave(X) + 1.5)) * (rng.random(len(X)) < 0.7)
    pm.ZeroInflatedPoisson("y", pm.Beta("psi", 1, 1), pt.exp(psb.SoftBART("f", X)), observed=y)
    return {"f": wave(X) + 1.5, "psi": 0.7}


@recipe
def softmax(rng, X):
    truth = 2 * np.array([wave(X), bend(X), np.zeros(len(X))])
    y = (truth + rng.gumbel(size=truth.shape)).argmax(axis=0)
    f = psb.SoftBART("f", X, shape=(3, len(X)), scale=2)
    pm.Categorical("y", logit_p=f.T, observed=y)
    pm.Deterministic("contrast", f[:2] - f[2])
    return {"contrast": truth[:2]}


@recipe
def ordered_probit(rng, X):
    y = np.digitize(wave(X) + rng.normal(size=len(X)), [-1, 0, 1])
    f = psb.SoftBART("f", X)
    ordered = pm.distributions.transforms.ordered
    cuts = pm.Normal("cuts", [-1, 0, 1], 2, transform=ordered)
    pm.OrderedProbit("y", f, cuts, observed=y, compute_p=False)
    pm.Deterministic("above_middle", f - cuts[1])
    pm.Deterministic("span", cuts[2] - cuts[0])
    return {"above_middle": wave(X), "span": 2.0}


@recipe
def mean_and_sd(rng, X):
    y = rng.normal(2 * wave(X), np.exp(0.7 * bend(X) - 0.5))
    f, log_sd = psb.SoftBART("f", X, y), psb.SoftBART("log_sd", X)
    pm.Normal("y", f, pt.exp(log_sd), observed=y)
    return {"f": 2 * wave(X), "log_sd": 0.7 * bend(X) - 0.5}


@recipe
def distant_mean_and_sd(rng, X):
    y = rng.normal(500 + 3 * wave(X), np.exp(0.7 * bend(X)))
    log_sd, f = psb.SoftBART("log_sd", X), psb.SoftBART("f", X)
    pm.Normal("y", f, pt.exp(log_sd), observed=y)
    return {"f": 500 + 3 * wave(X), "log_sd": 0.7 * bend(X)}


@recipe
def censored_weibull(rng, X):
    time, limit = np.exp(wave(X)) * rng.weibull(2, len(X)), rng.exponential(4, len(X))
    f, shape = psb.SoftBART("f", X), pm.Gamma("shape", 2, 1)
    lifetime = pm.Weibull.dist(shape, pt.exp(f))
    pm.Censored("y", lifetime, lower=None, upper=limit, observed=np.minimum(time, limit))
    return {"f": wave(X), "shape": 2.0}


@recipe
def cox(rng, X):
    time, limit = rng.exponential(np.exp(-wave(X))), rng.exponential(4, len(X))
    latest_first = np.argsort(-np.minimum(time, limit))
    f = psb.SoftBART("f", X, centred=True)
    risk, event = f[latest_first], (time < limit)[latest_first]
    pm.Potential("partial", (event * (risk - pt.log(pt.cumsum(pt.exp(risk))))).sum())
    return {"f": wave(X) - wave(X).mean()}


@recipe
def random_effects(rng, X):
    group, z = rng.integers(15, size=len(X)), rng.normal(size=len(X))
    effects = rng.normal(0, 0.7, (2, 15))
    effects[0] -= effects[0].mean()
    y = wave(X) + effects[0, group] + effects[1, group] * z + rng.normal(0, 0.4, len(X))
    f, sd = psb.SoftBART("f", X, y), pm.HalfNormal("sd", shape=2)
    intercepts = pm.ZeroSumNormal("intercepts", sd[0], shape=15)
    slopes = pm.Normal("slopes", 0, sd[1], shape=15)
    mean = f + intercepts[group] + slopes[group] * z
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=y)
    return {"f": wave(X), "intercepts": effects[0], "slopes": effects[1], "sigma": 0.4}


@recipe
def group_level(rng, X):
    groups = X[: len(X) // 5]
    group = rng.integers(len(groups), size=len(X))
    y = rng.normal(wave(groups)[group], 0.4)
    pm.Normal("y", psb.SoftBART("f", groups)[group], pm.HalfNormal("sigma"), observed=y)
    return {"f": wave(groups), "sigma": 0.4}


@recipe
def latent_mean(rng, X):
    y = rng.normal(rng.normal(wave(X), 0.4), 0.3, size=(3, len(X)))
    latent = pm.Normal("latent", psb.SoftBART("f", X), pm.HalfNormal("tau"))
    pm.Normal("y", latent, 0.3, observed=y)
    return {"f": wave(X), "tau": 0.4}


@recipe
def missing_outcomes(rng, X):
    y = np.where(rng.random(len(X)) < 0.2, np.nan, rng.normal(wave(X), 0.4))
    pm.Normal("y", psb.SoftBART("f", X, y), pm.HalfNormal("sigma"), observed=y)
    return {"f": wave(X), "sigma": 0.4}


@recipe
def varying_coefficient(rng, X):
    z = rng.integers(2, size=len(X))
    y = rng.normal(wave(X) + z * (1 + bend(X)), 0.4)
    alpha, beta = psb.SoftBART("alpha", X[:, :2], y), psb.SoftBART("beta", X[:, 2:])
    pm.Normal("y", alpha + z * beta, pm.HalfNormal("sigma"), observed=y)
    return {"alpha": wave(X), "beta": 1 + bend(X), "sigma": 0.4}


@recipe
def centred(rng, X):
    truth = wave(X) - wave(X).mean()
    mean = pm.Normal("intercept", 0, 10) + psb.SoftBART("f", X, centred=True)
    pm.Normal("y", mean, pm.HalfNormal("sigma"), observed=rng.normal(3 + truth, 0.4))
    return {"f": truth, "intercept": 3.0, "sigma": 0.4}


@recipe
def autocorrelated_errors(rng, X):
    y = wave(X) + signal.lfilter([0.3], [1, -0.7], rng.normal(size=len(X)))
    errors, rho = y - psb.SoftBART("f", X, y), pm.Uniform("rho", -1, 1)
    shock = pm.Normal.dist(0, pm.HalfNormal("sigma"))
    pm.Potential("y", pm.logp(shock, errors[1:] - rho * errors[:-1]))
    return {"f": wave(X), "rho": 0.7, "sigma": 0.3}


@recipe
def repeated_measures(rng, X):
    """Five rows to a subject, whose own effect is integrated out."""
    y = rng.normal(wave(X).reshape(-1, 5) + rng.normal(size=(len(X) // 5, 1)), 0.3)
    f = psb.SoftBART("f", X, y.ravel())
    covariance = pm.HalfNormal("sigma") ** 2 * np.eye(5) + pm.HalfNormal("tau") ** 2
    pm.MvNormal("y", f.reshape((-1, 5)), covariance, observed=y)
    return {"f": wave(X), "sigma": 0.3, "tau": 1.0}


@wrap_py(itypes=[pt.dvector], otypes=[pt.dvector])
def black_box(values):
    return values.copy()


@recipe
def no_gradient(rng, X):
    y = rng.normal(wave(X), 0.4)
    f = psb.SoftBART("f", X, y)
    pm.Normal("y", black_box(f), 0.4, observed=y)
    return {"f": wave(X)}
