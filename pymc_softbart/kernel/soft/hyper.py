"""Slice updates of the hyperparameters, each on the log scale."""

import math

import numpy as np

from ..arrays import Array
from ..jit import entry, inner, keep_code_small
from ..stream import Stream, exponential, uniform
from .prior import hyper_log_prior, leaf_log_prior, leaf_squares, shape_log_prior
from .state import BANDWIDTH_RATE, CONCENTRATION, FREQUENCY_SD, LEAF_SCALE, SplitPrior, Trees
from .waves import wave_log_prior

_WIDTH = 1.0
_LOG_LIMIT = 100.0  # keeps squares and products finite; the prior beyond it is below 1e-20


@inner
def _concentration_log_likelihood(concentration: float, counts: Array, prior: SplitPrior) -> float:
    """Dirichlet-multinomial probability of the split counts."""
    total = 0.0
    for group in range(len(prior.weight)):
        for earlier in range(int(prior.head_start[group]), int(counts[group])):
            total += math.log(concentration * prior.weight[group] + earlier)
    for earlier in range(int(prior.head_start[-1]), int(counts[-1])):
        total -= math.log(concentration + earlier)
    return total


@inner
def _conditional(forest: Trees, prior: SplitPrior, which: int, log_value: float) -> float:
    """Set one hyperparameter, and return the log density of its logarithm given the trees."""
    keep_code_small()
    value = forest.hyper[which] = math.exp(log_value)
    trees = len(forest.nodes) - 1
    total = log_value + hyper_log_prior(which, value, trees, prior)
    if total == -np.inf or abs(log_value) > _LOG_LIMIT:
        return -np.inf
    if which == LEAF_SCALE:
        return total + leaf_log_prior(forest)
    if which == CONCENTRATION:
        return total + _concentration_log_likelihood(value, forest.counts, prior)
    for index in range(trees):
        if which == BANDWIDTH_RATE:
            total += log_value - value * forest.bandwidth[index]
        elif which == FREQUENCY_SD:
            total += wave_log_prior(forest.nodes[index], forest.hyper, prior)
        else:
            total += shape_log_prior(forest.nodes[index], forest.hyper)
    return total


@entry
def update_hyperparameters(stream: Stream, forest: Trees, prior: SplitPrior) -> None:
    """One slice-sampling step (Neal 2003) for each hyperparameter that is learned.

    The leaf scale waits while all leaves are 0, as they are until a sweep is accepted.
    """
    keep_code_small()
    for which in range(len(forest.hyper)):
        if not prior.learned[which] or (which == LEAF_SCALE and not leaf_squares(forest)[1]):
            continue
        start = math.log(forest.hyper[which])
        level = _conditional(forest, prior, which, start) - exponential(stream)
        low = start - _WIDTH * uniform(stream)
        high = low + _WIDTH
        while _conditional(forest, prior, which, low) > level:
            low -= _WIDTH
        while _conditional(forest, prior, which, high) > level:
            high += _WIDTH
        while True:
            trial = low + (high - low) * uniform(stream)
            if _conditional(forest, prior, which, trial) >= level or high - low < 1e-12:
                break
            if trial < start:
                low = trial
            else:
                high = trial
