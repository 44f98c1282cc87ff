"""A sweep over boxes under a quadratic log-likelihood with a diagonal curvature.

A constant added to f is integrated out throughout, so that a box need not keep the mean of f. A
box's rules move with its value integrated out too. The value is then over-relaxed (Adler 1981) as
a z-score of its conditional distribution. That z-score is independent of the rules, so the two
steps commute, and a visit is reversible. A sweep's reversal is the sweep in the opposite order.
"""

import math

from ..arrays import Array
from ..jit import entry, inner, keep_code_small, never_inline, use_widest_vectors
from ..stream import Stream, normal, uniform
from ..team import START, STOP, shared_out
from .lanes import count_rows, masked_add_and_sum, masked_add_scaled, masked_sum
from .planes import rule_planes, select_rows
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
def _keeps_rows(rules: Array, work: Work) -> bool:
    """Whether a candidate with other cuts has the same rows, as between the values of a flag."""
    for position in range(MAX_DEPTH):
        old, new = rules[position], work.candidate[position]
        if old != new:
            return rule_planes(old, work.planes) == rule_planes(new, work.planes)
    return True


@inner
def _do_task(work: Work, shard: int) -> None:
    never_inline()
    use_widest_vectors()
    task, sums, start = work.task[0], work.sums[shard], work.board[1 + shard, START]
    mask = work.masks[task.mask, start >> 6 : work.board[1 + shard, STOP] >> 6]
    gradient, curvature = work.rows[GRADIENT, start:], work.rows[CURVATURE, start:]
    if task.selects:
        select_rows(work.candidate, work.planes, start >> 6, mask)
        if task.common >= 0.0:
            words = work.planes.bits.shape[1] - (start >> 6)
            sums[CURVATURE] = task.common * count_rows(mask[:words])
        else:
            sums[CURVATURE] = masked_sum(mask, curvature)
    if not task.value:
        sums[GRADIENT] = masked_sum(mask, gradient)
    elif task.common >= 0.0:
        sums[GRADIENT] = masked_add_and_sum(mask, -task.value * task.common, gradient)
    else:
        sums[GRADIENT] = masked_add_scaled(mask, -task.value, curvature, gradient)


_run_tasks = shared_out(_do_task)


@inner
def _gather(sums: Array) -> None:
    keep_code_small()
    for shard in range(1, len(sums)):
        sums[0, GRADIENT] += sums[shard, GRADIENT]
        sums[0, CURVATURE] += sums[shard, CURVATURE]


@inner
def _over_rows(work: Work, mask: int, selects: bool, value: float) -> tuple[float, float]:
    """Have a task done; return the gradient in the mask, and the curvature if it `selects`."""
    task = work.task[0]
    task.mask, task.selects, task.value = mask, selects, value
    _run_tasks(work.board, 0, work)
    if len(work.sums) > 1:
        _gather(work.sums)
    return work.sums[0, GRADIENT], work.sums[0, CURVATURE]


@inner
def _conditional(
    gradient: float, curvature: float, level: Array, scale: float
) -> tuple[float, float]:
    """Score and precision of a value, from the sums over its rows, with the constant unknown."""
    share = curvature / level[CURVATURE]
    precision = curvature * max(1.0 - share, 0.0) + 1.0 / (scale * scale)
    return gradient - share * level[GRADIENT], precision


@inner
def _visit(stream: Stream, boxes: Boxes, box: int, work: Work, momentum: float) -> None:
    rules, value, scale, mask = boxes.rules[box], boxes.values[box], boxes.units[SCALE], 0
    for position in range(MAX_DEPTH):
        work.candidate[position] = rules[position]
    gradient, curvature = _over_rows(work, mask, True, -value)
    work.level[GRADIENT] += value * curvature
    score, precision = _conditional(gradient, curvature, work.level, scale)
    z = (value * precision - score) / math.sqrt(precision)
    for _ in range(int(work.rates[-1] + uniform(stream))):
        move, pick = 0, uniform(stream) * work.rates[-1]
        for earlier in range(len(BOX_MOVES) - 1):
            move += pick >= work.rates[earlier]
        if not _propose(stream, move, rules, work):
            continue
        work.tally[0, move] += 1
        if move != CUT or not _keeps_rows(rules, work):
            gradient, new_curvature = _over_rows(work, 1 - mask, True, 0.0)
            new_score, new_precision = _conditional(gradient, new_curvature, work.level, scale)
            # Twice the log ratio of marginal likelihoods is this less the log of the precisions'.
            gain = new_score * new_score / new_precision - score * score / precision
            if not math.log(uniform(stream) ** 2 * new_precision / precision) < gain:
                continue
            mask, curvature, score, precision = 1 - mask, new_curvature, new_score, new_precision
        for position in range(MAX_DEPTH):
            rules[position] = work.candidate[position]
        work.tally[1, move] += 1
    z = math.sqrt(1.0 - momentum * momentum) * normal(stream) - momentum * z
    value = boxes.values[box] = (score + z * math.sqrt(precision)) / precision
    _over_rows(work, mask, False, value)
    work.level[GRADIENT] -= value * curvature


@entry
def sweep_boxes(
    member: int, stream: Stream, boxes: Boxes, order: Array, work: Work, momentum: float, run: int
) -> None:
    """Visit boxes in `order`, and update their scale after each `run` of them, unless that is 0.

    Each `member` of a team calls this.
    """
    if member:
        _run_tasks(work.board, member, work)
        return
    pause = 1 + int(uniform(stream) * run)  # at random, so that the pauses read the same backwards
    for position in range(len(order)):
        if run and position == pause:
            rescale(stream, boxes, work, momentum)
            pause += run
        _visit(stream, boxes, order[position], work, momentum)
