"""Slice sampling along one path through the state."""

from collections.abc import Callable

from numpy.random import Generator

_MAX_SHRINKS = 50


def slice_step(
    log_likelihood: Callable[[float], float],
    log_prior: Callable[[float], float],
    value: float,
    width: float,
    rng: Generator,
) -> tuple[float, float]:
    """A step from 0, by Neal's (2003) shrinkage from a randomly placed interval.

    `value` is the log-likelihood at 0. Returns the step, and the log-likelihood there.
    """
    level, low = value + log_prior(0.0) - rng.exponential(), -width * rng.random()
    high = low + width
    for _ in range(_MAX_SHRINKS):
        step = low + (high - low) * rng.random()
        found = log_likelihood(step)
        if found + log_prior(step) > level:
            return step, found
        low, high = (step, high) if step < 0 else (low, step)
    return 0.0, value
