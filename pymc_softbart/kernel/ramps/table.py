"""What a ramp is, its prior, and its stored block.

A ramp is ``value * sign`` times a product of logistic gates, with a value that is not negative. Its
first gate is on a monotone predictor. A gate on such a column faces so that the ramp moves in that
column's direction; one on any other column may face either way.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..arrays import Array, Vector
from ..settings import Prior

SLOTS = 16  # ramps that each monotone predictor can have
ONE_MORE = 0.6  # the prior odds of one ramp more
GATES = 3
PRESENT = (1.0, 0.4, 0.15)  # the chance that a ramp has each gate
BANDWIDTH_MEAN = 0.1
SCALE_SPREAD, SCALE_DF = 0.3, 5.0  # the half-t prior of the half-Normal values' scale

# A gate's `column` counts from 1. It is negative if the gate falls, and 0 if there is none.
GATE = np.dtype([("column", "f8"), ("cut", "f8"), ("bandwidth", "f8")])
_WIDTH = 2 + 3 * GATES


class Ramps(NamedTuple):
    """One forest's; or with a leading axis, many. A ramp with a value of 0 is absent."""

    values: Array  # (ramps,)
    signs: Array  # (ramps,)
    gates: Array  # (ramps, GATES) GATE
    scale: Array  # (1,)


class RampPrior(NamedTuple):
    direction: Array  # (columns,) 1, -1, or 0 where f is free
    cumulative: Array  # (predictors + 1, columns) of first gates' columns; last, of later gates'
    is_kept: Array  # (predictors,) whether it always has a ramp


def ramp_prior(prior: Prior) -> RampPrior:
    direction, group = np.array(prior.monotone, float), np.array(prior.group)
    own = [(group == each) & (direction != 0) for each in prior.monotone_groups]
    sums = np.cumsum([*own, prior.monotone_weight], axis=1)
    is_kept = np.isin(prior.monotone_groups, prior.monotone_keep)
    return RampPrior(direction, sums / sums[:, -1:], is_kept)


def scale_log_prior(log_scale: float) -> float:
    squared = math.exp(2 * log_scale) / SCALE_SPREAD**2
    return log_scale - (SCALE_DF + 1) / 2 * math.log1p(squared / SCALE_DF)


def draw(rng: Generator, prior: Prior) -> Ramps:
    direction, cumulative, is_kept = ramp_prior(prior)
    shape, scale = (SLOTS * len(is_kept), GATES), SCALE_SPREAD * abs(rng.standard_t(SCALE_DF, 1))
    odds = ONE_MORE ** np.arange(SLOTS + 1) * (np.arange(SLOTS + 1) >= is_kept[:, None])
    counts = [rng.choice(SLOTS + 1, p=each / each.sum()) for each in odds]
    is_in = np.ravel([rng.permutation(SLOTS) < count for count in counts])
    signs, picks = rng.choice([-1.0, 1.0], shape[0]), rng.random(shape)
    columns = cumulative[-1].searchsorted(picks, "right")
    columns[:, 0] = (cumulative[:-1].repeat(SLOTS, axis=0) <= picks[:, :1]).sum(axis=1)
    sides = signs[:, None] * direction[columns]
    sides = np.where(sides == 0, rng.choice([-1.0, 1.0], shape), sides)
    gates = np.zeros(shape, GATE)
    gates["column"] = sides * (columns + 1) * (rng.random(shape) < PRESENT)
    gates["cut"], gates["bandwidth"] = rng.random(shape), rng.exponential(BANDWIDTH_MEAN, shape)
    return Ramps(is_in * scale * np.abs(rng.standard_normal(shape[0])), signs, gates, scale)


def blank(prior: Prior) -> Ramps:
    ramps = draw(np.random.default_rng(0), prior)
    ramps.values[:], ramps.scale[:] = 0.0, SCALE_SPREAD
    return ramps


def block_length(prior: Prior) -> int:
    return 1 + _WIDTH * SLOTS * len(prior.monotone_groups) if prior.monotone else 0


def pack_ramps(ramps: Ramps, _prior: Prior, block: Vector) -> None:
    gates = ramps.gates.view(np.float64)
    block[:] = np.append(ramps.scale, np.column_stack([ramps.values, ramps.signs, gates]))


def unpack_ramps(blocks: Array, columns: int) -> Ramps | None:
    """None if the numbers make no ramps."""
    if (blocks.shape[1] - 1) % _WIDTH or not np.isfinite(blocks).all():
        return None
    table = blocks[:, 1:].reshape(len(blocks), -1, _WIDTH)
    gates = table[..., 2:].copy().view(GATE)
    ramps = Ramps(table[..., 0].copy(), table[..., 1].copy(), gates, blocks[:, :1].copy())
    is_valid = (
        (ramps.values >= 0).all()
        and (np.abs(ramps.signs) == 1).all()
        and (ramps.scale > 0).all()
        and (gates["bandwidth"] > 0).all()
        and np.isin(gates["column"], np.arange(-columns, columns + 1)).all()
        and gates["column"][..., 0].all()
    )
    return ramps if is_valid else None
