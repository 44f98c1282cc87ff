"""Targeted smoothing: a wave at the root of a tree (after Li, Linero and Murray 2022).

A wave is a split whose gate is ``cos(2 pi (frequency (t - 1/2) + cut))``. Its left child is the
tree's *body*, an ordinary tree T in the other predictors, and its right child a leaf c. The tree is
then ``c + wave * (T - c)``. The two gates still sum to 1, so the algebra of the leaves is the same.

The cut is a uniform phase, and the frequency is half-Normal. Averaged over both, the product of a
wave at two times is a squared-exponential covariance of length ``1 / (2 pi sd)``. With a period, t
runs from 0 to 1 in each, and the frequency is rounded up to a whole number.
"""

import math

import numpy as np

from ..arrays import Array
from ..jit import inner, keep_code_small
from ..stream import Stream, log_uniform_step, normal, uniform
from .state import FREQUENCY_SD, SplitPrior
from .trees import (
    CUT_GRID,
    MAX_NODES,
    NO_SLOT,
    body,
    copy_nodes,
    has_wave,
    invalidate,
    link,
    set_leaf,
)

WAVE_CHANCE = 0.5  # that a tree has one


@inner
def wave_log_prior(tree: Array, hyper: Array, prior: SplitPrior) -> float:
    if prior.smooth < 0:
        return 0.0
    if not has_wave(tree):
        return math.log(1.0 - WAVE_CHANCE)
    frequency, unit = tree[0].frequency, math.sqrt(2.0) * hyper[FREQUENCY_SD]
    if prior.periodic:
        mass = math.erfc((frequency - 1.0) / unit) - math.erfc(frequency / unit)
        return math.log(WAVE_CHANCE * mass)
    return math.log(2.0 * WAVE_CHANCE / (math.sqrt(math.pi) * unit)) - (frequency / unit) ** 2


@inner
def _set_wave(tree: Array, frequency: float, phase: float) -> None:
    tree[0].frequency, tree[0].cut = frequency, np.rint(phase * CUT_GRID) % CUT_GRID / CUT_GRID
    invalidate(tree, 0)


@inner
def put_under_root(tree: Array) -> bool:
    """Make room for a wave above a tree that has none; false if there is none to make."""
    keep_code_small()
    size = tree[0].end
    if size + 2 > MAX_NODES:
        return False
    for node in range(size, 0, -1):
        tree[node] = tree[node - 1]
    set_leaf(tree, size + 1)
    tree[0].column, tree[0].slot = 0, NO_SLOT
    link(tree, size + 2)
    return True


@inner
def redraw_wave(
    stream: Stream, hyper: Array, prior: SplitPrior, tree: Array, candidate: Array
) -> float:
    """Give the body a new wave, or none, from the prior."""
    keep_code_small()
    top, stop = body(tree)
    link(candidate, copy_nodes(tree, top, stop, candidate, 0))
    if uniform(stream) < WAVE_CHANCE:
        if not put_under_root(candidate):
            return -np.inf
        frequency = abs(normal(stream)) * hyper[FREQUENCY_SD]
        candidate[0].column = prior.smooth
        _set_wave(candidate, np.ceil(frequency) if prior.periodic else frequency, uniform(stream))
    elif top:
        invalidate(candidate, 0)
    else:
        return -np.inf
    return wave_log_prior(tree, hyper, prior) - wave_log_prior(candidate, hyper, prior)


@inner
def shift_wave(stream: Stream, prior: SplitPrior, candidate: Array) -> float:
    """A symmetric step of the phase, or of the frequency with the phase at some time held."""
    if not has_wave(candidate):
        return -np.inf
    frequency, phase = candidate[0].frequency, candidate[0].cut
    if prior.periodic or uniform(stream) < 0.4:
        phase += log_uniform_step(stream, 0.005, 0.3)
    else:
        step = log_uniform_step(stream, 0.01, 1.0)
        frequency, phase = frequency + step, phase + step * (uniform(stream) - 0.5)
    if frequency <= 0.0:
        return -np.inf
    _set_wave(candidate, frequency, phase)
    return 0.0
