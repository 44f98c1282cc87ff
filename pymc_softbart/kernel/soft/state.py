"""The flat arrays that the compiled functions work on. Units are ``(f - loc) / scale``."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..columns import Columns
from ..jit import inner

# Positions in `Trees.hyper` and `SplitPrior.learned`.
LEAF_SCALE, CONCENTRATION, ALPHA, BETA, BANDWIDTH_RATE, FREQUENCY_SD, BANDWIDTH = range(7)

CONSTANT_SLOT = 0  # the basis row of ones; the linear terms' rows come next

SIZES = np.dtype(
    [
        ("linear", "i8"),  # linear terms
        ("factored", "i8"),  # columns in the Cholesky factor
        ("free", "i8"),  # unused slots
    ]
)

# A pass over the rows. If `total` is 0 it sums so many `trees`, and moves the gradient by `sign`.
# Otherwise it computes the products of the listed slots from `known` to `total`.
TASK = np.dtype([("known", "i8"), ("total", "i8"), ("trees", "i8"), ("sign", "f8")])

# What goes with a candidate. Its new slots are listed from `first` to `last`, which is negative
# until they are computed.
WAITING = np.dtype(
    [(name, "i8") for name in ("move", "first", "last")]
    + [(name, "f8") for name in ("bandwidth", "log_ratio", "log_prior")]
)

# An entry of the curvature off its diagonal. Its mirror image is listed too.
LINK = np.dtype([("row", "u4"), ("other", "u4"), ("weight", "f8")])


class Trees(NamedTuple):
    """The parameters of the soft trees of one forest."""

    nodes: Array  # (m + 1, MAX_NODES) NODE; the last row holds the candidate of a move
    bandwidth: Array  # (m + 1,) likewise
    hyper: Array  # (6,); the concentration is infinite where sparsity is off
    counts: Array  # (groups + 1,) splits plus head start in each group, then in all; no waves


class SplitPrior(NamedTuple):
    """What is fixed in the prior."""

    group: Array  # (columns,) group of each column
    members: Array  # (columns,) columns, sorted by group; the idle ones last
    starts: Array  # (groups + 1,) where each group begins in `members`
    weight: Array  # (groups,) prior mean of s
    cumulative: Array  # (groups,) running sum of `weight`, ending at exactly 1
    head_start: Array  # (groups + 1,) whole numbers, above 0 for a kept group; then their sum
    learned: Array  # (7,) bool
    max_leaves: int
    leaf_scale_df: float
    smooth: int  # the column of the waves, or -1
    periodic: bool


class Outputs(NamedTuple):
    """The forests that share their trees; usually one. Moves are made on the first."""

    nodes: Array  # (outputs, m + 1, MAX_NODES) NODE, which differ in their values alone
    hyper: Array  # (outputs, 6), which differ in the leaf scale alone
    ratio: Array  # (outputs,) of its weights to the previous output's; 0 if not proportional


class Rows(NamedTuple):
    """Everything with an entry per row. Rows are padded; the padding has no weight.

    `weight`, `gradient` and `fit` have a leading axis of outputs.
    """

    X: Columns
    basis: Array  # (slots, rows); a split's row is the probability of reaching its left child
    weight: Array  # (rows,) curvature of the log-likelihood
    gradient: Array  # (rows,) its gradient at the current fit; in a block, with the block at 0
    fit: Array  # (rows,) of all trees; during a sweep, of the last block that was summed
    links: Array  # LINK; none, unless rows are correlated
    linked: Array  # (rows,) scratch for those


class Job(NamedTuple):
    """The next pass over the rows, and the candidates that wait for it."""

    task: Array  # (1,) TASK
    trees: Array  # (m,) those to sum, or those of a group
    listed: Array  # (slots,) the constant's slot, the block's, and then the candidates' new ones
    splits: Array  # (slots, 2) for each of the last, its candidate and node
    candidates: Array  # (group, MAX_NODES) NODE
    waiting: Array  # (group,) WAITING
    board: Array  # of the team; the rest has a leading axis of its shards
    sums: Array  # (outputs, slots, slots + 1) each new slot's products, in the list's order
    scratch: Array  # (BATCH, chunk)
    batch: Array  # integer scratch
    tile: Array  # (4, 4) scratch


class System(NamedTuple):
    """The normal equations of a block of trees.

    Each array has a leading axis of outputs, until `system_of` picks one. The first output keeps
    the stack of free slots for all.
    """

    gram: Array  # (slots, slots) weighted products of basis rows; valid within the block
    score: Array  # (slots,) products of basis rows with the gradient
    share: Array  # (slots,) fraction of its tree's leaves left of a split; 0 for linear terms
    order: Array  # (slots,) slots in the factor
    factor: Array  # (slots, slots) upper Cholesky factor, with its diagonal inverted
    solved: Array  # (slots + 1, slots) each slot's cross-products solved; last, the score's
    small: Array  # (MAX_TREE_LEAVES + 2, MAX_TREE_LEAVES) scratch: a factor and two vectors
    index: Array  # (MAX_TREE_LEAVES,) integer scratch
    free: Array  # (slots,) stack of unused slots
    sizes: Array  # (1,) SIZES
    linear_precision: Array  # (linear, linear) prior precision of the linear coefficients
    linear_score: Array  # (linear,) gradient of their log prior at 0
    linear: Array  # (linear,) the coefficients


# Only `inner` functions may call this. An `entry` would release references that nobody took.
@inner
def system_of(systems: System, output: int) -> System:
    return System(
        systems.gram[output],
        systems.score[output],
        systems.share[output],
        systems.order[output],
        systems.factor[output],
        systems.solved[output],
        systems.small[output],
        systems.index[output],
        systems.free[output],
        systems.sizes[output],
        systems.linear_precision[output],
        systems.linear_score[output],
        systems.linear[output],
    )
