"""The arrays that a sweep of boxes works on."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .planes import Planes

# Rows of `Work.rows`: the log-likelihood's gradient at the fit; its curvature; its gradient with
# all boxes at 0; and the curvature's inverse, or 0.
GRADIENT, CURVATURE, BARE, VARIANCE = range(4)

# What to do in one of the masks: mark the candidate's rows first, if it `selects`; add `value` to
# their fit; and sum their gradient and curvature. `common` is every row's curvature, or negative.
TASK = np.dtype([("mask", "i8"), ("selects", "i8"), ("value", "f8"), ("common", "f8")])


class Work(NamedTuple):
    """All that a sweep needs beside the boxes."""

    planes: Planes
    rows: Array  # (4, rows), in float32 where that is precise enough
    level: Array  # (2,) the first two for a constant added to f, with that constant's prior
    masks: Array  # (2, words) the rows in a box and in its candidate
    candidate: Array  # (MAX_DEPTH,) rules
    cumulative: Array  # (columns,) running sum of the columns' chances, ending at exactly 1
    guide: Array  # where to start looking in `cumulative`, for equal steps of probability
    rates: Array  # (moves,) running sum of each move's expected count in a visit
    tally: Array  # (2, moves) proposed and accepted
    shape: float  # of the scale's prior
    task: Array  # (1,) TASK
    board: Array  # of the team that shares the rows
    sums: Array  # (shards, 8) the first two of `rows`, in the task's mask
