"""The leaves of a block of trees: integrated out while its trees move, then drawn jointly.

Write a tree's L leaves as ``level + sum_v beta_v (e_v - share_v)``, where ``e_v`` marks the
``n_v`` leaves left of split v and ``share_v = n_v / L``. Independent ``Normal(0, s**2)`` leaves
make the level ``Normal(0, s**2 / L)``, and give beta, independently, the precision
``(e_u @ e_v - L share_u share_v) / s**2``, whose determinant is ``1 / (L s**(2 L - 2))``. Only the
sum of the levels meets the data, so it is one more column, the constant, that is always last.
"""

import math

import numpy as np

from ..arrays import Array
from ..jit import inner, keep_code_small
from ..stream import Stream, normal
from .cholesky import append_column, delete_columns, dot, solve_backward, solve_forward
from .state import CONSTANT_SLOT, System
from .trees import LEAF, leaf_count, left_leaves


@inner
def _contrast_precision(tree: Array, first: int, second: int) -> float:
    """Prior precision between two splits, ``first <= second``, at a leaf scale of 1."""
    shared = left_leaves(tree, second) if second < tree[first].right else 0
    return shared - left_leaves(tree, first) * left_leaves(tree, second) / leaf_count(tree)


@inner
def _centred_column(system: System, products: Array, out: Array) -> None:
    """From products with the basis rows to products with the factored, centred, columns."""
    keep_code_small()
    for position in range(system.sizes[0].factored):
        slot = system.order[position]
        out[position] = products[slot] - system.share[slot] * products[CONSTANT_SLOT]


@inner
def _prepare_column(system: System, slot: int, share: float, column: Array) -> None:
    """List a centred basis row last in the order, and write its column of the Gram matrix."""
    keep_code_small()
    size = system.sizes[0].factored
    system.order[size], system.share[slot] = slot, share
    own, constant = system.gram[slot], system.gram[CONSTANT_SLOT]
    total = own[CONSTANT_SLOT] - share * constant[CONSTANT_SLOT]
    for position in range(size + 1):
        other = system.order[position]
        column[position] = own[other] - share * constant[other] - system.share[other] * total
    system.sizes[0].factored += 1


@inner
def append_linear_terms(system: System) -> bool:
    """Start a factor with the linear terms; false if their precision is singular."""
    keep_code_small()
    system.sizes[0].factored = 0
    for term in range(system.sizes[0].linear):
        column = system.solved[-1]
        _prepare_column(system, 1 + term, 0.0, column)
        for other in range(term + 1):
            column[other] += system.linear_precision[term, other]
        system.score[1 + term] += system.linear_score[term]
        if not append_column(system.factor, term, column):
            return False
    return True


@inner
def append_tree(system: System, tree: Array, variance: float) -> bool:
    """Add a tree's splits to the factor; false if that fails numerically."""
    keep_code_small()
    start, column = system.sizes[0].factored, system.solved[-1]
    for node in range(tree[0].end):
        if tree[node].column == LEAF:
            continue
        _prepare_column(system, tree[node].slot, left_leaves(tree, node) / leaf_count(tree), column)
        position = start
        for earlier in range(node + 1):
            if tree[earlier].column != LEAF:
                column[position] += _contrast_precision(tree, earlier, node) / variance
                position += 1
        if not append_column(system.factor, position - 1, column):
            return False
    return True


@inner
def solve_slot(system: System, slot: int) -> None:
    _centred_column(system, system.gram[slot], system.solved[slot])
    solve_forward(system.factor, system.sizes[0].factored, system.solved[slot])


@inner
def _solve_score(system: System) -> None:
    _centred_column(system, system.score, system.solved[-1])
    solve_forward(system.factor, system.sizes[0].factored, system.solved[-1])


@inner
def take_out_tree(system: System, tree: Array) -> None:
    """Remove the longest-standing tree from the factor, and prepare `log_marginal` for it."""
    keep_code_small()
    sizes, splits = system.sizes[0], leaf_count(tree) - 1
    if splits:
        delete_columns(system.factor, sizes.factored, sizes.linear, splits)
        sizes.factored -= splits
        for position in range(sizes.linear, sizes.factored):
            system.order[position] = system.order[position + splits]
    _solve_score(system)
    for node in range(tree[0].end):
        if tree[node].column != LEAF or node == tree[0].end - 1:
            solve_slot(system, max(tree[node].slot, CONSTANT_SLOT))


@inner
def log_marginal(system: System, tree: Array, variance: float, other_levels: float) -> float:
    """Log-likelihood of a tree, up to a constant, with all of the block's leaves integrated out.

    `other_levels` is the sum of ``1 / L`` over the block's other trees. The rest of the block
    enters by its Schur complement. The columns here are not centred, so the sum of the levels is
    ``constant + share @ beta``.
    """
    keep_code_small()
    size, leaves = system.sizes[0].factored, leaf_count(tree)
    level_variance = variance * (other_levels + 1.0 / leaves)
    nodes, count = system.index, 0
    for node in range(tree[0].end):
        if tree[node].column != LEAF or node == tree[0].end - 1:  # the last stands for the constant
            nodes[count] = node
            count += 1

    column, score = system.small[-1], system.small[-2]
    total = -0.5 * math.log(level_variance * leaves) - 0.5 * (leaves - 1) * math.log(variance)
    for new in range(leaves):
        slot = max(tree[nodes[new]].slot, CONSTANT_SLOT)
        is_split = new < leaves - 1
        share = left_leaves(tree, nodes[new]) / leaves if is_split else 1.0
        for old in range(new + 1):
            other = max(tree[nodes[old]].slot, CONSTANT_SLOT)
            other_share = left_leaves(tree, nodes[old]) / leaves if old < leaves - 1 else 1.0
            column[old] = system.gram[slot, other] + share * other_share / level_variance
            column[old] -= dot(system.solved[slot], system.solved[other], size)
            if is_split:
                column[old] += _contrast_precision(tree, nodes[old], nodes[new]) / variance
        if not append_column(system.small, new, column):
            return -np.inf
        total += math.log(system.small[new, new])
        score[new] = system.score[slot] - dot(system.solved[slot], system.solved[-1], size)
    solve_forward(system.small, leaves, score)
    return total + 0.5 * dot(score, score, leaves)


@inner
def _set_leaves(tree: Array, contrasts: Array, level: float) -> None:
    """Turn a tree's level and the coefficients of its splits into leaf values."""
    keep_code_small()
    tree[0].value, mean, split = 0.0, 0.0, 0
    for node in range(tree[0].end):
        if tree[node].column == LEAF:
            mean += tree[node].value / leaf_count(tree)
        else:
            tree[node + 1].value = tree[node].value + contrasts[split]
            tree[tree[node].right].value = tree[node].value
            split += 1
    for node in range(tree[0].end):
        tree[node].value += level - mean


@inner
def draw_leaves(
    stream: Stream,
    nodes: Array,
    scale: float,
    system: System,
    block: Array,
    first: int,
    levels: float,
) -> bool:
    """Draw the leaves and linear coefficients of a factored block; false if that fails.

    The factor holds the block's trees in cyclic order, from member `first` on.
    """
    keep_code_small()
    sizes, column = system.sizes[0], system.solved[-1]
    _prepare_column(system, CONSTANT_SLOT, 0.0, column)
    last = sizes.factored - 1
    column[last] += 1.0 / (scale * scale * levels)
    if not append_column(system.factor, last, column):
        return False
    _solve_score(system)
    draw = system.solved[-1]
    for position in range(sizes.factored):
        draw[position] += normal(stream)
    solve_backward(system.factor, sizes.factored, draw)

    for term in range(sizes.linear):
        system.linear[term] = draw[term]
    position, level_sum = sizes.linear, draw[last]
    for member in range(len(block)):  # each level, given the sum of those that remain
        tree = nodes[block[(first + member) % len(block)]]
        own = 1.0 / leaf_count(tree)
        fraction = own / levels if member < len(block) - 1 else 1.0
        spread = scale * math.sqrt(own * (1.0 - fraction))
        level = fraction * level_sum + spread * normal(stream)
        _set_leaves(tree, draw[position:], level)
        position += leaf_count(tree) - 1
        level_sum -= level
        levels -= own
    return True
