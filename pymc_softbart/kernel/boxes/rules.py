"""What a rough part consists of, and its prior."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Array

# The number of rules in each box, repeated as often as needed.
DEPTHS = (3, 4, 2, 5, 3, 4, 1, 6, 3, 4, 2, 5)
MAX_DEPTH = max(DEPTHS)

# A rule is the number ``(column * CUTS + cut) * 2 + side``. A row passes it if
# ``x < cut / CUTS``, or with side 1 if not. Cuts run from 1 to CUTS - 1.
CUT_BITS = 10
CUTS = 1 << CUT_BITS
NO_RULE = -1

VALUE_BITS = 24  # values are whole multiples of a quantum, as precise as the largest in float32
SCALE, QUANTUM = range(2)  # positions in `Boxes.units`

# The part's size, a value's sd times the root of the count, is _TAIL * BetaPrime(SHAPE, _TAIL).
# Most of that lies near 0, so that the part vanishes where the soft trees suffice.
SHAPE, _TAIL = 0.05, 8.0
_LOG_SIZES = (-40.0, 100.0)  # the truncation that keeps squares finite


class Boxes(NamedTuple):
    """One rough part, in units of the forest's `scale`; or, with a leading axis, many draws."""

    rules: Array  # (boxes, MAX_DEPTH) int32; NO_RULE past a box's depth
    values: Array  # (boxes,)
    units: Array  # (2,) the prior sd of a value, and the quantum


def scale_log_prior(log_scale: float, count: int, shape: float) -> float:
    """Log density, up to a constant, of the logarithm of a value's prior sd."""
    log_size = log_scale + 0.5 * math.log(count)
    if not _LOG_SIZES[0] < log_size < _LOG_SIZES[1]:
        return -math.inf
    return shape * log_size - (shape + _TAIL) * math.log1p(math.exp(log_size) / _TAIL)


def round_values(boxes: Boxes) -> None:
    """Choose the quantum for the largest value, and make each a multiple of it."""
    largest = np.abs(boxes.values).max(initial=0.0)
    quantum = boxes.units[QUANTUM] = largest / (2 ** (VALUE_BITS - 1) - 1) or 1.0
    boxes.values[:] = quantum * np.rint(boxes.values / quantum)


def draw_rules(rng: Generator, count: int, chances: NDArray[np.float64]) -> NDArray[np.int32]:
    """Independent rules: a column by its chance, a uniform cut, and either side."""
    shape = (count, MAX_DEPTH)
    columns = rng.choice(len(chances), shape, p=chances)
    rules = (columns * CUTS + rng.integers(1, CUTS, shape)) * 2 + rng.integers(2, size=shape)
    depths = np.resize(np.array(DEPTHS), (count, 1))
    return np.where(np.arange(MAX_DEPTH) < depths, rules, NO_RULE).astype(np.int32)


def column_chances(weights: Sequence[float]) -> NDArray[np.float64]:
    """The probability that a rule is on each column."""
    return np.array(weights) / sum(weights)


def columns_of(rules: Array) -> Array:
    """The column of each rule; negative where there is none."""
    return rules >> (CUT_BITS + 1)


def blank_boxes(count: int, chances: NDArray[np.float64]) -> Boxes:
    """A part that is zero everywhere."""
    rules = draw_rules(np.random.default_rng(0), count, chances)
    return Boxes(rules, np.zeros(count), np.array([1e-3 / math.sqrt(count), 1.0]))


def draw_boxes(rng: Generator, count: int, chances: NDArray[np.float64]) -> Boxes:
    """One part from the prior."""
    size = 0.0
    while not math.exp(_LOG_SIZES[0]) < size < math.exp(_LOG_SIZES[1]):
        size = _TAIL * rng.gamma(SHAPE) / rng.gamma(_TAIL)
    scale = size / math.sqrt(count)
    boxes = Boxes(draw_rules(rng, count, chances), rng.normal(0, scale, count), np.full(2, scale))
    round_values(boxes)
    return boxes
