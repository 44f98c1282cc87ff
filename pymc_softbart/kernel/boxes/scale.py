"""Updates of the boxes' scale inside a sweep.

Given thousands of values their scale is known to a percent, and given the data their common size
is known far better still. So either can only creep if it is updated once in a draw. But what pins
the size is the smooth part of the fit, which a few dozen boxes restore. Frequent small updates
therefore add up.
"""

import math

from ..arrays import Array
from ..jit import inner, use_widest_vectors
from ..stream import Stream, exponential, normal, uniform
from .rules import SCALE, Boxes, scale_log_prior
from .work import BARE, CURVATURE, GRADIENT, VARIANCE, Work

_log_prior = inner(scale_log_prior)


@inner
def _redraw(stream: Stream, boxes: Boxes, shape: float) -> None:
    """Given the values, from a Normal proposal for the scale's logarithm."""
    use_widest_vectors()
    count, squares = len(boxes.values), 0.0
    for box in range(count):
        squares += boxes.values[box] ** 2
    centre = 0.5 * math.log(squares / count)
    old, new = math.log(boxes.units[SCALE]) - centre, normal(stream) / math.sqrt(2 * count)
    ratio = count * (new * new - new - old * old + old)
    ratio += count * (math.exp(-2 * old) - math.exp(-2 * new)) / 2
    ratio += _log_prior(centre + new, count, shape) - _log_prior(centre + old, count, shape)
    if squares > 0.0 and ratio > -exponential(stream):
        boxes.units[SCALE] = math.exp(centre + new)


@inner
def _stretch(stream: Stream, boxes: Boxes, work: Work, momentum: float) -> None:
    """Values and scale by one factor, which is over-relaxed under the likelihood alone."""
    use_widest_vectors()
    gradient: Array = work.rows[GRADIENT]
    bare, variance = work.rows[BARE], work.rows[VARIANCE]
    total = score = precision = 0.0
    for row in range(len(gradient)):
        weighed = bare[row] - gradient[row]  # the part's fit times the curvature
        fit = weighed * variance[row]
        total, score, precision = (
            total + weighed,
            score + fit * gradient[row],
            precision + fit * weighed,
        )
    score -= total * work.level[GRADIENT] / work.level[CURVATURE]
    precision -= total * total / work.level[CURVATURE]
    if not precision > 0.0:
        return
    noise = math.sqrt((1.0 - momentum * momentum) / precision) * normal(stream)
    step = (1.0 + momentum) * score / precision + noise
    if not step > -1.0:
        return
    count, log_scale, log_factor = len(boxes.values), math.log(boxes.units[SCALE]), math.log1p(step)
    ratio = _log_prior(log_scale + log_factor, count, work.shape) - log_factor
    if ratio - _log_prior(log_scale, count, work.shape) > -exponential(stream):
        for box in range(count):
            boxes.values[box] *= 1.0 + step
        boxes.units[SCALE] *= 1.0 + step
        work.level[GRADIENT] -= step * total
        for row in range(len(gradient)):
            gradient[row] -= step * (bare[row] - gradient[row])


@inner
def rescale(stream: Stream, boxes: Boxes, work: Work, momentum: float) -> None:
    """Both updates, in a random order, so that the pair is reversible."""
    first = int(2 * uniform(stream))
    for turn in range(2):
        if turn == first:
            _redraw(stream, boxes, work.shape)
        else:
            _stretch(stream, boxes, work, momentum)
