"""A short run of a Gaussian causal forest, without PyMC, from which the effect's prior is set."""

from functools import partial

import numpy as np
import pandas as pd

from ..models.noise import VARIANCE_SCALE, VARIANCE_SHAPE, noise_guess
from ..predictors.column import Floats
from ..term.forest import Forest

_SWEEPS = 100  # in each stage


class Pilot:
    """``y = f(X) + sum of (z - centre) * effect(moderators)`` over the rows z of Z.

    `step` is a typical change of z. The seed is fixed.
    """

    def __init__(
        self,
        X: pd.DataFrame,
        moderators: pd.DataFrame,
        Z: Floats,
        y: Floats,
        weights: Floats,
        step: float,
    ) -> None:
        rng, spread = np.random.default_rng(0), np.ptp(y) / 4
        self._step, scale = step, spread / 2 / step
        forest = partial(Forest, m=20, rough=False, scaling="both", random_seed=rng)
        self._prognostic = forest(X, loc=y.mean(), scale=spread)
        self._forests = [forest(moderators, scale=scale) for _ in Z]
        self._Z, self._y, self._weights = Z, y, weights
        self._sigma = self._guess = noise_guess(X, y, weights)
        self._centres, self._effects = Z.mean(axis=1), np.zeros(Z.shape)

    def variation(self) -> Floats:
        """The sd over rows of each estimated effect, in noise sds, less 1% of rows at each end."""
        draws = [self._sweep().copy() for _ in range(2 * _SWEEPS)]
        means = np.mean(draws[_SWEEPS:], axis=0)
        limits = np.quantile(means, [0.01, 0.99], axis=1, keepdims=True)
        return means.clip(*limits).std(axis=1) * self._step / self._sigma

    def best_centres(self) -> Floats:
        """Let the centres of 0/1 multipliers drift to where the forests are simplest.

        Do that first: once the trees have settled, they hold the centres where they are.
        Compare the learned coding of the treatment in Hahn, Murray and Carvalho (2020).
        """
        for _ in range(2 * _SWEEPS):
            self._sweep(move=True)
        return self._centres.round(2)

    def _sweep(self, move: bool = False) -> Floats:
        weights, effects = self._weights, self._effects
        rest = self._y - ((self._Z - self._centres[:, None]) * effects).sum(axis=0)
        self._prognostic.sigma = self._sigma
        rest -= self._prognostic.sweep(rest, weights)
        for at, forest in enumerate(self._forests):
            coded, forest.sigma = self._Z[at] - self._centres[at], self._sigma
            rest += coded * effects[at]
            effects[at] = forest.sweep(rest / np.where(coded, coded, 1.0), weights * coded**2)
            rest -= coded * effects[at]
            if move:
                rest += self._move_centre(at, rest)
        squares = VARIANCE_SCALE * self._guess**2 + weights @ rest**2 / 2
        self._sigma = float(np.sqrt(squares / (VARIANCE_SHAPE + len(rest) / 2)))
        return effects

    def _move_centre(self, at: int, rest: Floats) -> Floats:
        """To its mode under a Normal prior around the mean of z; return the residual's change."""
        z, centre, precision = self._Z[at], self._centres[at], self._weights / self._sigma**2
        varying = self._effects[at] - self._effects[at].mean()  # f takes up the constant
        prior = 4 / (z.var() or 1.0)
        pull = prior * (z.mean() - centre) - (precision * varying) @ rest
        self._centres[at] = np.clip(centre + pull / (prior + precision @ varying**2), 0, 1)
        return (self._centres[at] - centre) * varying
