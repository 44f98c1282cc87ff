"""`Forest`: the sampler on its own, for hand-written Gibbs loops."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..kernel.forest import LiveForest
from ..kernel.format import unpack
from ..kernel.reading import Points
from ..predictors import Encoding, read_outcome
from ..predictors.extrapolation import warn_of_extrapolation
from ..sampler.known import Known
from ..sampler.sampler import Sampler
from ..sampler.site import Site
from ..support.numbers import check_count, check_number
from ..support.options import check_options, keywords
from .spec import make_spec, split_weights, without_groups

_WARM_UP = 100  # sweeps
_SETTINGS = (
    *(name for name in keywords(make_spec) if name not in ("outputs", "row_dim")),
    *("leaf_scale", "bandwidth", "bandwidth_mean"),
)


class _Squares:
    """The `LogDensity` ``-weight @ (outcome - f)**2 / 2``, whose data can be replaced."""

    epsilon = float(np.finfo(float).eps)

    def __init__(self, rows: int) -> None:
        self.outcome = self.weight = np.zeros(rows)
        self.parameters: dict[str, slice] = {}
        self.differentiable = np.ones(rows, bool)

    def __call__(self, x: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        residual = self.outcome - x
        gradient = self.weight * residual
        return -0.5 * float(gradient @ residual), gradient


class Forest:
    """A soft forest with ``y ~ Normal(f(X), sigma / sqrt(weights))``, for your own sampler.

    It holds one current forest. Each `sweep` updates all its trees, as one block of a Gibbs loop.

    The first 100 sweeps are a warm-up, which is not exact, so discard at least that many.

    Parameters
    ----------
    X, Y, m, alpha, beta, scaling
        As for `SoftBART`. `Y` only sets the defaults of `loc` and `scale`.
    sigma : float
        The noise sd. Sweeps leave it alone: draw it yourself and set the attribute.
    random_seed : int or numpy.random.Generator, optional
    **prior
        `SoftBART`'s other settings of the prior: `rough`, `loc`, `scale`, `sparse`, `keep`,
        `split_prior`, `groups`, `concentration`, `leaf_scale`, `leaf_scale_df`, `bandwidth`,
        `bandwidth_mean`, `max_leaves`, `smooth_over`, `period`, `monotone`, `centred`.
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
        check_options(Forest, prior, _SETTINGS)
        encoding = Encoding.learn(X, scaling)
        codes = encoding.codes(X)
        Y = None if Y is None else read_outcome(Y, X)
        self._X = X
        self._spec = make_spec(encoding, codes, Y, m=m, alpha=alpha, beta=beta, **prior)
        self._live = LiveForest(self._spec.priors[0], self._spec.encoding.columns(codes))
        self._rng = np.random.default_rng(random_seed)
        self._squares = _Squares(len(codes))
        site = Site(self._live, self._squares, slice(0, len(codes)), Known(gaussian=True))
        self._sampler = Sampler([site], 1.0, tune=_WARM_UP)
        self._s: NDArray[np.float64] | None = None
        self._warned_of: set[str] = set()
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
        if self._s is None:  # from a stream of its own, so that looking does not change the chain
            self._s = self._live.trees.split_probabilities(self._rng.spawn(1)[0])
        return pd.Series(self._s, self._spec.groups, name="s")

    @s.setter
    def s(self, value: ArrayLike) -> None:
        weight = split_weights(value, self._spec.groups, "s")
        if barred := self._live.prior.barred:
            weight = without_groups(weight, barred)
            if any(weight[group] for group in barred) and not self._live.prior.cannot_split:
                raise ValueError("`s` must be above 0 for a predictor that trees can split on.")
        if np.any((np.array(weight) == 0) & (self.split_counts > 0)):
            raise ValueError("`s` cannot be 0 for a predictor that the forest now splits on.")
        self._live.fix_split_probabilities(weight)
        self._s = None

    @property
    def split_counts(self) -> pd.Series:
        """The number of splits on each predictor or group."""
        counts = self._live.trees.split_counts.astype(int)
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
        rows, outcome = self._live.size, read_outcome(y, self._X)
        weight = np.ones(rows) if weights is None else read_outcome(weights, self._X)
        if outcome.shape != (rows,) or weight.shape != (rows,):
            raise ValueError(f"`y` and `weights` must have shape ({rows},), as X has rows.")
        if not np.all(weight >= 0):
            raise ValueError("`weights` must not be negative or missing.")
        if np.isnan(outcome[weight > 0]).any():
            raise ValueError("`y` has missing values. Give those rows a weight of 0.")
        self._squares.outcome = np.where(weight > 0, outcome, 0.0)
        self._squares.weight, fit = weight / self.sigma**2, self._live.fit
        for _ in range(sweeps):
            self._sampler.step(fit, self._rng, self._sampler.memory.draw < _WARM_UP)
        self._s = None
        return self._live.fit

    def predict(self, X: Any = None) -> NDArray[np.float64]:
        """The current f at new rows, or at the training rows."""
        if X is None:
            return self._live.fit
        encoding, prior = self._spec.encoding, self._live.prior
        draws = unpack(self._live.pack(0), len(prior.group), 0)
        codes = encoding.codes(X)
        warn_of_extrapolation(encoding.predictors, codes.T, self._warned_of)
        return draws.values(Points(encoding.columns(codes)))[0]
