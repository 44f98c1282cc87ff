"""A sweep over boxes under a quadratic log-likelihood with a diagonal curvature.

A constant added to f is integrated out throughout, so that a box need not keep the mean of f. A
box's rules move with its value integrated out too. The value is then over-relaxed (Adler 1981) as
a z-score of its conditional distribution. That z-score is independent of the rules, so the two
steps commute, and a visit is reversible. A sweep's reversal is the sweep in the opposite order.
"""

import math

from ..arrays import Array
from ..jit import entry, inner, use_widest_vectors
from ..stream import Stream, normal, uniform
from .lanes import count_rows, masked_add, masked_add_scaled, masked_sum
from .planes import select_rows
from .rules import CUT_BITS, CUTS, MAX_DEPTH, NO_RULE, SCALE, Boxes
from .scale import rescale
from .work import CURVATURE, GRADIENT, Work

BOX_MOVES = ("redraw", "change", "cut", "side")
REDRAW, CHANGE, CUT, SIDE = range(len(BOX_MOVES))


@inner
def _draw_rule(stream: Stream, work: Work) -> int:
    pick = uniform(stream)
    column = work.guide[int(pick * len(work.guide))]
    while pick >= work.cumulative[column]:
        column += 1
    return (column * CUTS + 1) * 2 + int(uniform(stream) * 2 * (CUTS - 1))


@inner
def _propose(stream: Stream, move: int, rules: Array, work: Work) -> bool:
    """Write a candidate, if there is one. Each move is reversible under the prior by itself."""
    candidate, depth = work.candidate, 0
    for position in range(MAX_DEPTH):
        candidate[position] = rules[position]
        depth += rules[position] != NO_RULE
    position = int(uniform(stream) * depth)
    if move == REDRAW:
        for position in range(depth):
            candidate[position] = _draw_rule(stream, work)
    elif move == CHANGE:
        candidate[position] = _draw_rule(stream, work)
    elif move == CUT:
        step = 1 + int(uniform(stream) * (8 << int(uniform(stream) * (CUT_BITS - 4))))
        step *= 1 - 2 * int(uniform(stream) * 2)
        candidate[position] += 2 * step
        return 0 < ((rules[position] >> 1) & (CUTS - 1)) + step < CUTS
    else:
        candidate[position] ^= 1
    return True


@inner
def _curvature_in(mask: Array, work: Work, common: float) -> float:
    use_widest_vectors()
    if common >= 0.0:
        return common * count_rows(mask[: work.planes.bits.shape[1]])
    return masked_sum(mask, work.rows[CURVATURE])


@inner
def _raise_fit(mask: Array, value: float, curvature: float, work: Work, common: float) -> float:
    """Move the gradient as adding `value` to some rows does; return its new sum over them."""
    use_widest_vectors()
    work.level[GRADIENT] -= value * curvature
    if common >= 0.0:
        return masked_add(mask, -value * common, work.rows[GRADIENT])
    return masked_add_scaled(mask, -value, work.rows[CURVATURE], work.rows[GRADIENT])


@inner
def _conditional(
    gradient: float, curvature: float, level: Array, scale: float
) -> tuple[float, float]:
    """Score and precision of a value, from the sums over its rows, with the constant unknown."""
    share = curvature / level[CURVATURE]
    precision = curvature * max(1.0 - share, 0.0) + 1.0 / (scale * scale)
    return gradient - share * level[GRADIENT], precision


@inner
def _visit(
    stream: Stream, boxes: Boxes, box: int, work: Work, common: float, momentum: float
) -> None:
    use_widest_vectors()
    rules, value, scale = boxes.rules[box], boxes.values[box], boxes.units[SCALE]
    mask, other = work.masks[0], work.masks[1]
    select_rows(rules, work.planes, mask)
    curvature = _curvature_in(mask, work, common)
    gradient = _raise_fit(mask, -value, curvature, work, common)
    score, precision = _conditional(gradient, curvature, work.level, scale)
    z = (value * precision - score) / math.sqrt(precision)
    for _ in range(int(work.rates[-1] + uniform(stream))):
        move, pick = 0, uniform(stream) * work.rates[-1]
        for earlier in range(len(BOX_MOVES) - 1):
            move += pick >= work.rates[earlier]
        if not _propose(stream, move, rules, work):
            continue
        select_rows(work.candidate, work.planes, other)
        new_curvature = _curvature_in(other, work, common)
        gradient = masked_sum(other, work.rows[GRADIENT])
        new_score, new_precision = _conditional(gradient, new_curvature, work.level, scale)
        # Twice the log ratio of marginal likelihoods is this gain less the log of the precisions'.
        gain = new_score * new_score / new_precision - score * score / precision
        work.tally[0, move] += 1
        if math.log(uniform(stream) ** 2 * new_precision / precision) < gain:
            for position in range(MAX_DEPTH):
                rules[position] = work.candidate[position]
            mask, other = other, mask
            curvature, score, precision = new_curvature, new_score, new_precision
            work.tally[1, move] += 1
    z = math.sqrt(1.0 - momentum * momentum) * normal(stream) - momentum * z
    value = boxes.values[box] = (score + z * math.sqrt(precision)) / precision
    _raise_fit(mask, value, curvature, work, common)


@entry
def sweep_boxes(
    stream: Stream, boxes: Boxes, order: Array, work: Work, common: float, momentum: float, run: int
) -> None:
    """Visit boxes in `order`, and update their scale after each `run` of them, unless that is 0.

    `common` is every row's curvature, or negative if they differ.
    """
    pause = 1 + int(uniform(stream) * run)  # at random, so that the pauses read the same backwards
    for position in range(len(order)):
        if run and position == pause:
            rescale(stream, boxes, work, momentum)
            pause += run
        _visit(stream, boxes, order[position], work, common, momentum)
