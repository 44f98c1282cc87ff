"""Simulation-based calibration (Talts et al. 2018) through `pm.sample`.

A replicate draws a truth from the prior and data from the truth, and then runs one chain. Given
the data, the truth is one more draw from the posterior, and nothing may tell it from the others.

Ranks among draws that are alike are not uniform, even if the sampler is exact. So the truth is
ranked among one half of the chain, and compared with the ranks that the other half's draws have
there. A difference in *location* shows a bias. It has a mean of 0 however slowly the chain moves.
A difference in *spread*, the distance from the middle rank, shows a wrong sd. It has a mean of 0
if the halves are independent, so it is left out for hyperparameters, which move slowly.

In nine prior draws of ten the boxes are too small to matter. A *busy* case keeps only the truths
whose rough scale is above a threshold, and compares them with the draws that are above it too.
Both then come from the same part of the posterior.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import stats

import pymc_softbart as psb

from .measure import sample

FALSE_ALARMS = 5e-4  # the chance that an exact sampler fails one case
BUSY_ONE_IN = 30
HYPERPARAMETERS = ("leaf_scale", "rough_scale", "concentration", "bandwidth")
OF_F = [f"{name}: {kind}" for name in ("f", "f mean", "f sd") for kind in ("location", "spread")]
MANY_ROWS = np.random.default_rng(0).random((500, 3))
SOME_ROWS, FEW_ROWS = MANY_ROWS[:80, :2], MANY_ROWS[:12, :2]


def _outcome(X, dtype=float):
    return pm.Data("outcome", np.zeros(len(X), dtype))


def normal():
    """The gaussian route, with an offset and unknown noise."""
    mean = psb.SoftBART("f", FEW_ROWS, m=3) + pm.Normal("intercept", 0, 0.3)
    pm.Normal("y", mean, pm.LogNormal("sigma", -0.5, 0.3), observed=_outcome(FEW_ROWS))


def probit(**settings):
    f = psb.SoftBART("f", FEW_ROWS, m=3, **settings)
    pm.Bernoulli("y", p=pm.math.invprobit(f), observed=_outcome(FEW_ROWS, int))


def two_forests():
    """Under exp, a learned leaf scale would simulate data that overflow."""
    f, g = psb.SoftBART("f", FEW_ROWS, m=3), psb.SoftBART("g", FEW_ROWS, m=3, leaf_scale=0.4)
    pm.Normal("y", f, pt.exp(g), observed=_outcome(FEW_ROWS))


def random_predictor():
    """One column is latent. It acts outside the forest too, as an offset would."""
    x = pm.Normal("x", FEW_ROWS[:, 0], 0.3)
    f = psb.SoftBART("f", pt.stack([x, FEW_ROWS[:, 1]], axis=1), m=3, reference=FEW_ROWS)
    pm.Normal("y", f + x, 0.5, observed=_outcome(FEW_ROWS))


def poisson():
    """Boxes on the general route."""
    f = psb.SoftBART("f", SOME_ROWS, m=3, rough=24, leaf_scale=0.05, scale=0.4)
    pm.Poisson("y", pt.exp(f + 4), observed=_outcome(SOME_ROWS, int))


def default():
    """What 500 rows get by default: 20 soft trees and 500 boxes."""
    pm.Normal("y", psb.SoftBART("f", MANY_ROWS), 0.5, observed=_outcome(MANY_ROWS))


@dataclass(frozen=True)
class Case:
    """A model, and the size of its calibration in the tests."""

    build: Callable
    replicates: int = 120
    tune: int = 60
    draws: int = 60
    busy: bool = False


CASES = {
    "normal": Case(normal),
    "probit": Case(probit),
    "two forests": Case(two_forests),
    "random predictor": Case(random_predictor, 80, draws=40),
    "poisson, busy boxes": Case(poisson, 80, tune=80, busy=True),
    "default": Case(default, 60, tune=140),
    "default, busy boxes": Case(default, 60, tune=400, busy=True),
}
DISTORTIONS = {
    "sd halved": {"spread": 0.5},
    "sd doubled": {"spread": 2.0},
    "bias of 0.5 sd": {"shift": 0.5},
}


@dataclass(frozen=True)
class Replicates:
    """By name, each quantity's `truth` (replicate, entry) and `draws` (replicate, draw, entry).

    `counted` (replicate, draw) marks the draws with which the truth is compared.
    """

    truth: dict
    draws: dict
    counted: np.ndarray

    def distorted(self, spread=1.0, shift=0.0):
        """As from a sampler that multiplies the sds of f by `spread`, and adds `shift` sds."""
        f = self.draws["f"]
        mean, sd = f.mean(axis=1, keepdims=True), f.std(axis=1, keepdims=True)
        return replace(self, draws=self.draws | _of_f("f", mean + spread * (f - mean) + shift * sd))


def _of_f(name, values):
    mean, sd = values.mean(axis=-1, keepdims=True), values.std(axis=-1, keepdims=True)
    return {name: values, f"{name} mean": mean, f"{name} sd": sd}


def _quantities(idata, draws):
    """By name, the (draw, entry) values of functions, hyperparameters and other parameters."""
    found = {name: draws[name].values.T for name in ("intercept", "sigma") if name in draws}
    found |= {"x": draws["x"].values[0]} if "x" in draws else {}
    for name in ("f", "g"):
        if name in draws:
            found |= _of_f(name, draws[name].values[0])
            hyper = psb.hyperparameters(idata, name)
            for each in HYPERPARAMETERS:
                found[f"{name} {each}"] = hyper[each].values.reshape(draws.sizes["draw"], -1)
    return found


def simulate(case, seed=0, **wrong):
    """Run the replicates of a case. The sampler alone gets the settings in `wrong`."""
    with pm.Model() as model:
        case.build()
        offered = case.replicates * (BUSY_ONE_IN if case.busy else 1)
        prior = pm.sample_prior_predictive(offered, random_seed=seed)
    truth = _quantities(prior, prior.prior)
    rough = truth["f rough_scale"][:, 0]
    threshold = np.sort(rough)[-case.replicates - 1] if case.busy else -np.inf
    if wrong:
        with pm.Model() as model:
            case.build(**wrong)

    found, seeds = [], np.random.default_rng(seed)
    with model:
        # Steps and trace are compiled once; each chain starts them afresh.
        others = [rv for rv in model.free_RVs if not rv.name.endswith("_forest")]
        steps = [
            psb.SoftBARTStep(),
            *([pm.NUTS(others, max_treedepth=2, early_max_treedepth=2)] if others else []),
        ]
        trace = pm.backends.NDArray(model=model)
        for outcome in prior.prior_predictive["y"].values[0, rough > threshold]:
            pm.set_data({"outcome": outcome})
            trace.samples, trace._stats = {}, None
            options = {"draws": case.draws, "tune": case.tune, "chains": 1, "step": steps}
            idata, _ = sample(random_seed=int(seeds.integers(2**30)), trace=trace, **options)
            found.append(_quantities(idata, idata.posterior))
    draws = {name: np.array([each[name] for each in found]) for name in truth}
    truth = {name: values[rough > threshold] for name, values in truth.items()}
    return Replicates(truth, draws, draws["f rough_scale"][..., 0] > threshold)


def with_wrong_prior(times=1, seed=0):
    """Replicates whose sampler expects bandwidths twice as large as those of the truths."""
    return simulate(Case(probit, 80 * times, draws=20), seed, bandwidth_mean=0.2)


def _excess(truth, others, counted, reference):
    """(2, replicate): how much higher than the others the truth ranks, and how much further out."""
    values = np.concatenate([truth[:, None], others], axis=1)
    ranks = sum(np.sign(values - each[:, None]) for each in reference.swapaxes(0, 1))
    means = np.array([ranks, np.abs(ranks)]).mean(axis=-1) / reference.shape[1]
    return ((means[..., :1] - means[..., 1:]) * counted).mean(axis=-1)


def scores(replicates):
    """A row for each replicate. Under an exact sampler each column has a mean of 0."""
    columns, counted = {}, replicates.counted
    length = 9 * counted.shape[1] // 20  # a tenth of the chain parts its halves
    first, last = np.s_[:, :length], np.s_[:, -length:]
    for name, draws in replicates.draws.items():
        truth, draws = replicates.truth[name].round(12), draws.round(12)  # so that constants tie
        if np.ptp(np.append(truth, draws)):
            location, spread = sum(
                _excess(truth, draws[one], counted[one], draws[other])
                for one, other in [(first, last), (last, first)]
            )
            columns[f"{name}: location"] = location
            if not name.endswith(HYPERPARAMETERS):
                columns[f"{name}: spread"] = spread
    return pd.DataFrame(columns)


def p_values(scored):
    """A t test of each column's mean, times the number of columns (Bonferroni)."""
    p = stats.ttest_1samp(scored.to_numpy(), 0).pvalue
    return pd.Series(np.minimum(len(p) * p, 1), scored.columns)


def power(replicates, times, columns=OF_F):
    """How often a calibration that is `times` shorter fails in `columns`, by resampling."""
    scored = scores(replicates)
    picks = np.random.default_rng(0).integers(len(scored), size=(1000, len(scored) // times))
    return np.mean([p_values(scored.iloc[each])[columns].min() < FALSE_ALARMS for each in picks])


def _summary(name, found):
    p = p_values(scores(found))
    return {"model": name, "replicates": len(found.counted), "p": p.min(), "worst": p.idxmin()}


def run(times=3):
    """Each case with `times` the replicates of its test, and that test's power against faults."""
    rows = []
    for name, case in CASES.items():
        found = simulate(replace(case, replicates=times * case.replicates), seed=1)
        powers = {fault: power(found.distorted(**how), times) for fault, how in DISTORTIONS.items()}
        rows.append(_summary(name, found) | powers)
    found = with_wrong_prior(times, seed=1)
    powers = {"wrong prior": power(found, times, ["f bandwidth: location"])}
    rows.append(_summary("probit, wrong prior", found) | powers)
    return pd.DataFrame(rows)
