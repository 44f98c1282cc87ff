"""A sweep over ramps under a quadratic log-likelihood with a diagonal curvature.

A ramp's gates move with its value, its presence and a constant added to f all integrated out. The
first two are then drawn anew. So a visit is reversible, and a sweep's reversal is the sweep in the
opposite order.
"""

import math
from typing import NamedTuple

from ..arrays import Array
from ..columns import Columns, column_values
from ..jit import entry, inner, use_widest_vectors
from ..soft.gates import apply_logistic
from ..stream import Stream, exponential, log_uniform_step, normal, uniform
from .table import BANDWIDTH_MEAN, GATES, ONE_MORE, PRESENT, SLOTS, RampPrior, Ramps

# Expected counts in a visit, added up: redraw all, change a gate, shift a cut, widen, turn over.
_REDRAW, _CHANGE, _CUT, _WIDEN, _ALL = 1.0, 2.5, 4.0, 5.0, 5.5


class RampWork(NamedTuple):
    X: Columns
    weight: Array  # (rows,) the likelihood's curvature
    gradient: Array  # (rows,) its gradient at the current fit
    level: Array  # gradient and curvature, with the prior's, in a constant added to f
    heights: Array  # (4, rows) scratch, but for the third, which is all ones
    candidate: Array  # (GATES,) GATE


@inner
def _multiply(gates: Array, work: RampWork) -> int:
    """Put the product of the gates at each row into `heights`; return where."""
    last, spare = 2, 0
    for slot in range(GATES):
        gate = gates[slot]
        if gate.column != 0.0:
            width = -gate.bandwidth if gate.column > 0.0 else gate.bandwidth
            (x,) = column_values(work.X, int(abs(gate.column)) - 1, 0, work.heights[3])
            apply_logistic(x, gate.cut, width, work.heights[last], work.heights[spare])
            last, spare = spare, 1 - spare
    return last


@inner
def _raise_fit(heights: Array, amount: float, work: RampWork) -> None:
    use_widest_vectors()
    weight, gradient, total = work.weight, work.gradient, 0.0
    for row in range(len(heights)):
        change = amount * weight[row] * heights[row]
        gradient[row] -= change
        total += change
    work.level[0] -= total


@inner
def _conditional(heights: Array, sign: float, scale: float, work: RampWork) -> tuple[float, float]:
    """The value is ``(z + Normal) / root``, cut off at 0. Returns z and the root."""
    use_widest_vectors()
    weight, gradient = work.weight, work.gradient
    total = squares = score = 0.0
    for row in range(len(heights)):
        weighed = weight[row] * heights[row]
        total += weighed
        squares += weighed * heights[row]
        score += gradient[row] * heights[row]
    share = total / work.level[1]
    root = math.sqrt(max(squares - share * total, 0.0) + 1.0 / (scale * scale))
    return sign * (score - share * work.level[0]) / root, root


@inner
def _log_evidence(z: float, root: float, scale: float) -> float:
    """For the ramp's presence: ``2 exp(z**2 / 2) Phi(z) / (scale * root)``."""
    if z > -30.0:
        return 0.5 * z * z + math.log(math.erfc(-z * math.sqrt(0.5)) / (scale * root))
    t = 1.0 / (z * z)
    series = 1.0 - t * (1.0 - 3.0 * t * (1.0 - 5.0 * t * (1.0 - 7.0 * t)))
    return math.log(series * math.sqrt(2.0 / math.pi) / (-z * scale * root))


@inner
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))


@inner
def _positive_normal(stream: Stream, mean: float) -> float:
    """With an sd of 1. In the tail, by Robert's (1995) exponential proposal."""
    rate = 0.5 * (math.sqrt(mean * mean + 4.0) - mean)
    while True:
        if mean > 0.0:
            value = mean + normal(stream)
            if value > 0.0:
                return value
        else:
            value = exponential(stream) / rate
            if 0.5 * (value - mean - rate) ** 2 < exponential(stream):
                return value


@inner
def _draw_gate(
    stream: Stream, gates: Array, slot: int, sign: float, predictor: int, prior: RampPrior
) -> None:
    cumulative, pick = prior.cumulative[predictor if slot == 0 else -1], uniform(stream)
    column, high = 0, len(cumulative) - 1
    while column < high:
        middle = (column + high) // 2
        column, high = (middle + 1, high) if cumulative[middle] <= pick else (column, middle)
    side = sign * prior.direction[column]
    if side == 0.0:
        side = 1.0 if uniform(stream) < 0.5 else -1.0
    gates[slot].column = side * (column + 1) if uniform(stream) < PRESENT[slot] else 0.0
    gates[slot].cut, gates[slot].bandwidth = uniform(stream), BANDWIDTH_MEAN * exponential(stream)


@inner
def _copy(source: Array, out: Array) -> None:
    for slot in range(GATES):
        out[slot].column, out[slot].cut = source[slot].column, source[slot].cut
        out[slot].bandwidth = source[slot].bandwidth


@inner
def _propose(
    stream: Stream, gates: Array, sign: float, predictor: int, prior: RampPrior
) -> tuple[float, float]:
    """Change `gates`. Returns their sign, and the log ratio of priors and proposals."""
    move, slot = uniform(stream) * _ALL, int(uniform(stream) * GATES)
    gate = gates[slot if gates[slot].column != 0.0 else 0]
    if move < _REDRAW:
        sign = 1.0 if uniform(stream) < 0.5 else -1.0
        for each in range(GATES):
            _draw_gate(stream, gates, each, sign, predictor, prior)
    elif move < _CHANGE:
        _draw_gate(stream, gates, slot, sign, predictor, prior)
    elif move < _CUT:
        gate.cut += log_uniform_step(stream, 0.005, 0.3)
        return sign, 0.0 if 0.0 < gate.cut < 1.0 else -math.inf
    elif move < _WIDEN:
        step, old = log_uniform_step(stream, 0.1, 1.5), gate.bandwidth
        gate.bandwidth = old * math.exp(step)
        return sign, step - (gate.bandwidth - old) / BANDWIDTH_MEAN
    else:
        sign = -sign
        for each in range(GATES):
            column = gates[each].column
            if column != 0.0 and prior.direction[int(abs(column)) - 1] != 0.0:
                gates[each].column = -column
    return sign, 0.0


@inner
def _visit(stream: Stream, ramps: Ramps, ramp: int, prior: RampPrior, work: RampWork) -> None:
    gates, sign, scale, predictor = (
        ramps.gates[ramp],
        ramps.signs[ramp],
        ramps.scale[0],
        ramp // SLOTS,
    )
    heights = work.heights[_multiply(gates, work)]
    if ramps.values[ramp] > 0.0:
        _raise_fit(heights, -sign * ramps.values[ramp], work)
    ramps.values[ramp], others = 0.0, 0
    for each in range(predictor * SLOTS, (predictor + 1) * SLOTS):
        others += ramps.values[each] > 0.0
    absent = math.log((SLOTS - others) / (others + 1) / ONE_MORE)  # the prior log odds
    if others == 0 and prior.is_kept[predictor]:
        absent = -math.inf
    z, root = _conditional(heights, sign, scale, work)
    present = _log_evidence(z, root, scale)
    for _ in range(int(_ALL + uniform(stream))):
        _copy(gates, work.candidate)
        new_sign, ratio = _propose(stream, work.candidate, sign, predictor, prior)
        if ratio == -math.inf:
            continue
        heights = work.heights[_multiply(work.candidate, work)]
        new_z, new_root = _conditional(heights, new_sign, scale, work)
        evidence = _log_evidence(new_z, new_root, scale)
        if ratio + _log_sum(evidence, absent) - _log_sum(present, absent) > -exponential(stream):
            _copy(work.candidate, gates)
            sign, z, root, present = new_sign, new_z, new_root, evidence
    ramps.signs[ramp] = sign
    if present - _log_sum(present, absent) > -exponential(stream):
        ramps.values[ramp] = _positive_normal(stream, z) / root
        _raise_fit(work.heights[_multiply(gates, work)], sign * ramps.values[ramp], work)


@entry
def sweep_ramps(
    stream: Stream,
    ramps: Ramps,
    order: Array,
    passes: int,
    prior: RampPrior,
    work: RampWork,
    fit: Array,
) -> None:
    """Visit ramps in `order`, so many times. Then sum all ramps afresh into `fit`."""
    for _ in range(passes):
        for position in range(len(order)):
            _visit(stream, ramps, order[position], prior, work)
    for row in range(len(fit)):
        fit[row] = 0.0
    for ramp in range(len(ramps.values)):
        if ramps.values[ramp] > 0.0:
            heights, value = work.heights[_multiply(ramps.gates[ramp], work)], ramps.values[ramp]
            for row in range(len(fit)):
                fit[row] += value * ramps.signs[ramp] * heights[row]
