"""`Forest`: the sampler on its own, for hand-written Gibbs loops."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..kernel.chain import Chain
from ..kernel.evaluate import evaluate
from ..kernel.packing import pack_forest, unpack
from ..kernel.simulate import draw_dirichlet
from ..kernel.state import CONCENTRATION
from ..predictors import Encoding, read_outcome
from ..sampler.gaussian import GaussianSweeps
from ..support.numbers import check_count, check_number
from .spec import make_spec, split_weights, without_group


class Forest:
    """A soft forest with ``y ~ Normal(f(X), sigma / sqrt(weights))``, for your own sampler.

    It holds one current forest. Each `sweep` updates all its trees, as one block of a Gibbs loop.

    Sparsity and a rough part begin within the first 100 sweeps, so discard at least that many.
    Noise below ``1e-6 sqrt(n)`` times the sd of a leaf is beyond float64, and is treated as that
    much.

    Parameters
    ----------
    X, Y, m, alpha, beta, scaling
        As for `SoftBART`. `Y` only sets the defaults of `loc` and `scale`.
    sigma : float
        The noise sd. Sweeps leave it alone: draw it yourself and set the attribute.
    random_seed : int or numpy.random.Generator, optional
    **prior
        `SoftBART`'s other settings of the prior: `rough`, `loc`, `scale`, `sparse`, `split_prior`,
        `groups`, `concentration`, `leaf_scale`, `leaf_scale_df`, `bandwidth`, `bandwidth_mean`,
        `max_leaves`, `smooth_over`, `period`.
    """

    def __init__(
        self,
        X: Any,
        Y: Any = None,
        m: int | None = None,
        alpha: float | None = 0.95,
        beta: float | None = 2.0,
        *,
        sigma: float = 1.0,
        scaling: str = "smooth",
        random_seed: int | np.random.Generator | None = None,
        **prior: Any,
    ) -> None:
        encoding = Encoding.learn(X, scaling)
        codes = encoding.codes(X)
        Y = None if Y is None else read_outcome(Y, X)
        self._X = X
        self._spec = make_spec(encoding, codes, Y, m=m, alpha=alpha, beta=beta, **prior)
        self._chain = Chain(self._spec.priors[0], self._spec.encoding.unit(codes))
        self._rng = np.random.default_rng(random_seed)
        self._sweeper = GaussianSweeps(self._chain)
        self._s: NDArray[np.float64] | None = None
        self.sigma = sigma

    @property
    def sigma(self) -> float:
        """The noise sd at a weight of 1."""
        return self._sigma

    @sigma.setter
    def sigma(self, value: float) -> None:
        check_number("sigma", value, 0, np.inf)
        self._sigma = float(value)

    @property
    def s(self) -> pd.Series:
        """The probability of splitting on each predictor or group, drawn anew after each sweep.

        Setting it turns the forest's own sparsity off: it then stays as set until set again.
        A rough part does not follow it, but leaves out for good any predictor whose `s` is 0.
        """
        if self._s is None:
            forest, weight = self._chain.forest, np.array(self._chain.prior.weight)
            concentration = forest.hyper[CONCENTRATION]
            self._s = weight
            if np.isfinite(concentration):
                # From a stream of its own, so that looking at s does not change the chain.
                shape = concentration * weight + forest.counts[:-1]
                self._s = draw_dirichlet(self._rng.spawn(1)[0], shape)
        return pd.Series(self._s, self._spec.groups, name="s")

    @s.setter
    def s(self, value: ArrayLike) -> None:
        weight = split_weights(value, self._spec.groups, "s")
        if (prior := self._chain.prior).smooth is not None:
            weight = without_group(weight, prior.group[prior.smooth])
        if np.any((np.array(weight) == 0) & (self.split_counts > 0)):
            raise ValueError("`s` cannot be 0 for a predictor that the forest now splits on.")
        self._chain.fix_split_probabilities(weight)
        self._s = None

    @property
    def split_counts(self) -> pd.Series:
        """The number of splits on each predictor or group."""
        counts = self._chain.forest.counts[:-1].astype(int)
        return pd.Series(counts, self._spec.groups, name="splits")

    def sweep(
        self, y: ArrayLike, weights: ArrayLike | None = None, *, sweeps: int = 1
    ) -> NDArray[np.float64]:
        """Update the trees, leaves and hyperparameters given `y`; return f at the rows of X.

        Parameters
        ----------
        y : (n,) array
            The outcome or partial residual. It may be NaN where the weight is 0.
        weights : (n,) array, optional
            Each row's precision relative to ``1 / sigma**2``.
        sweeps : int
            How many passes over the trees to make.
        """
        check_count("sweeps", sweeps, 1, 10**9)
        chain, outcome = self._chain, read_outcome(y, self._X)
        weight = np.ones(chain.size) if weights is None else read_outcome(weights, self._X)
        if outcome.shape != (chain.size,) or weight.shape != (chain.size,):
            raise ValueError(f"`y` and `weights` must have shape ({chain.size},), as X has rows.")
        if not np.all(weight >= 0):
            raise ValueError("`weights` must not be negative or missing.")
        if np.isnan(outcome[weight > 0]).any():
            raise ValueError("`y` has missing values. Give those rows a weight of 0.")
        outcome, weight = np.where(weight > 0, outcome, 0.0), weight / self.sigma**2
        for _ in range(sweeps):
            self._sweeper(outcome, weight, self._rng)
        self._s = None
        return chain.fit

    def predict(self, X: Any = None) -> NDArray[np.float64]:
        """The current f at new rows, or at the training rows."""
        if X is None:
            return self._chain.fit
        encoding, prior = self._spec.encoding, self._chain.prior
        draws = unpack(pack_forest(self._chain.forest, prior, 0), len(prior.group), 0)
        return evaluate(draws, encoding.unit(encoding.codes(X)))[0]
