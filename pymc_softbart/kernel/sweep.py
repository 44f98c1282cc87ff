"""A sweep over blocks of trees under a quadratic log-likelihood.

Trees are visited in the order given and moves are drawn independently, so a sweep in a uniformly
random order is reversible. That lets it serve as a Metropolis-Hastings proposal for any likelihood.
"""

import numpy as np

from .basis import (
    add_linked,
    add_scaled,
    add_tree,
    compute_basis,
    constant_products,
    cross_products,
)
from .jit import entry, inner, keep_code_small, use_widest_vectors
from .leaves import (
    append_linear_terms,
    append_tree,
    draw_leaves,
    log_marginal,
    solve_slot,
    take_out_tree,
)
from .moves import propose
from .prior import count_splits, tree_log_prior
from .state import LEAF_SCALE, ForestState, Rows, SplitPrior, System
from .stream import Stream, exponential, uniform
from .trees import LEAF, NO_SLOT, Array, copy_tree, leaf_count

PROPOSED, ACCEPTED, CAPPED = range(3)  # rows of the tally


@inner
def _list_slots(tree: Array, order: Array, count: int) -> int:
    """Append the slots that a tree holds to the order; return the new count."""
    keep_code_small()
    for node in range(tree[0].end):
        if tree[node].slot != NO_SLOT:
            order[count] = tree[node].slot
            count += 1
    return count


@inner
def _fill_slots(tree: Array, bandwidth: float, rows: Rows, system: System, count: int) -> int:
    """Give each split without one a slot and its basis row, and append those to the order."""
    keep_code_small()
    for node in range(tree[0].end):
        if tree[node].column != LEAF and tree[node].slot == NO_SLOT:
            system.sizes[0].free -= 1
            tree[node].slot = system.order[count] = system.free[system.sizes[0].free]
            compute_basis(tree, node, bandwidth, rows)
            count += 1
    return count


@inner
def _release_slots(dropped: Array, kept: Array, system: System) -> None:
    keep_code_small()
    for node in range(dropped[0].end):
        slot = dropped[node].slot
        shared = slot == NO_SLOT
        for other in range(kept[0].end):
            shared |= kept[other].slot == slot
        if not shared:
            system.free[system.sizes[0].free] = slot
            system.sizes[0].free += 1


@inner
def _extend_system(forest: ForestState, rows: Rows, system: System) -> None:
    """Compute what `log_marginal` lacks for the candidate."""
    keep_code_small()
    candidate = forest.nodes[-1]
    known = _list_slots(candidate, system.order, system.sizes[0].factored)
    total = _fill_slots(candidate, forest.bandwidth[-1], rows, system, known)
    cross_products(rows, system, known, total)
    for position in range(known, total):
        solve_slot(system, system.order[position])


@inner
def _visit(
    stream: Stream,
    forest: ForestState,
    prior: SplitPrior,
    rows: Rows,
    system: System,
    index: int,
    other_levels: float,
    rates: Array,
    tally: Array,
) -> None:
    """Run Metropolis-Hastings moves on one tree, ``rates[-1]`` of them on average."""
    keep_code_small()
    tree, candidate = forest.nodes[index], forest.nodes[-1]
    variance = forest.hyper[LEAF_SCALE] * forest.hyper[LEAF_SCALE]
    count_splits(tree, forest.counts, prior, -1.0)
    room = prior.max_leaves - (forest.counts[-1] + len(forest.nodes) - 2)
    current = tree_log_prior(forest, index, prior)
    current += log_marginal(system, tree, variance, other_levels)
    for _ in range(int(rates[-1] + uniform(stream)) if current > -np.inf else 0):
        move, pick = 0, uniform(stream) * rates[-1]
        while pick >= rates[move]:
            move += 1
        log_ratio = propose(stream, move, forest, prior, index)
        if not log_ratio > -np.inf:
            continue
        tally[PROPOSED, move] += 1
        proposed = tree_log_prior(forest, len(forest.nodes) - 1, prior)
        tally[CAPPED, move] += leaf_count(candidate) > room
        if leaf_count(candidate) > room or not proposed > -np.inf:
            continue
        _extend_system(forest, rows, system)
        proposed += log_marginal(system, candidate, variance, other_levels)
        if -exponential(stream) < proposed - current + log_ratio:
            _release_slots(tree, candidate, system)
            copy_tree(candidate, tree)
            forest.bandwidth[index], current = forest.bandwidth[-1], proposed
            tally[ACCEPTED, move] += 1
        else:
            _release_slots(candidate, tree, system)
    count_splits(tree, forest.counts, prior, 1.0)


@inner
def _shift_block(
    forest: ForestState, rows: Rows, system: System, block: Array, sign: float
) -> None:
    """Move the gradient as adding a block to the fit, or taking it out, does."""
    use_widest_vectors()
    part, constant = rows.scratch[0], 0.0
    for row in range(len(part)):
        part[row] = 0.0
    for member in range(len(block)):
        constant += add_tree(forest.nodes[block[member]], rows.basis, part)
    for term in range(system.sizes[0].linear):
        add_scaled(rows.basis[1 + term], system.linear[term], part)
    for row in range(len(part)):
        part[row] += constant
        rows.gradient[row] -= sign * rows.weight[row] * part[row]
    add_linked(rows.links, part, -sign, rows.gradient)


@inner
def _sum_trees(forest: ForestState, rows: Rows) -> None:
    """Compute the fit afresh. A running one would gather rounding, which stretches amplify."""
    use_widest_vectors()
    constant = 0.0
    for row in range(len(rows.fit)):
        rows.fit[row] = 0.0
    for index in range(len(forest.nodes) - 1):
        constant += add_tree(forest.nodes[index], rows.basis, rows.fit)
    for row in range(len(rows.fit)):
        rows.fit[row] += constant


@inner
def _factor_block(forest: ForestState, rows: Rows, system: System, block: Array) -> bool:
    keep_code_small()
    count = system.sizes[0].linear
    for term in range(count):
        system.order[term] = 1 + term
    for member in range(len(block)):
        count = _list_slots(forest.nodes[block[member]], system.order, count)
    constant_products(rows, system)
    cross_products(rows, system, 0, count)
    factored = append_linear_terms(system)
    variance = forest.hyper[LEAF_SCALE] * forest.hyper[LEAF_SCALE]
    for member in range(len(block)):
        factored = factored and append_tree(system, forest.nodes[block[member]], variance)
    return factored


@entry
def sweep(
    stream: Stream,
    forest: ForestState,
    prior: SplitPrior,
    rows: Rows,
    system: System,
    saved: tuple[Array, Array],
    trees: Array,
    blocks: int,
    passes: float,
    rates: Array,
    tally: Array,
) -> bool:
    """Update `trees`, cut into `blocks` blocks; false if a factorisation fails on the way.

    Each tree is visited `passes` times on average. The gradient is used up.
    `rates` is the running sum of each move's expected count per visit. The nodes and bandwidths
    are first copied into `saved`; after a failure they are half-updated, and must be restored.
    """
    keep_code_small()
    for index in range(len(forest.nodes)):
        copy_tree(forest.nodes[index], saved[0][index])
        saved[1][index] = forest.bandwidth[index]
    variance = forest.hyper[LEAF_SCALE] * forest.hyper[LEAF_SCALE]
    rounding = int(uniform(stream) * blocks)  # so that uneven block sizes read the same backwards
    for number in range(blocks):
        start = (number * len(trees) + rounding) // blocks
        block = trees[start : ((number + 1) * len(trees) + rounding) // blocks]
        _shift_block(forest, rows, system, block, -1.0)
        if not _factor_block(forest, rows, system, block):
            return False
        levels = 0.0
        for member in range(len(block)):
            levels += 1.0 / leaf_count(forest.nodes[block[member]])
        visits = int(passes * len(block) + uniform(stream))
        for visit in range(visits):
            index = block[visit % len(block)]
            tree = forest.nodes[index]
            levels -= 1.0 / leaf_count(tree)
            take_out_tree(system, tree)
            _visit(stream, forest, prior, rows, system, index, levels, rates, tally)
            levels += 1.0 / leaf_count(tree)
            if not append_tree(system, tree, variance):
                return False
        if not draw_leaves(stream, forest, system, block, visits, levels):
            return False
        if number < blocks - 1:
            _shift_block(forest, rows, system, block, 1.0)
    _sum_trees(forest, rows)
    return True


@entry
def sum_trees(forest: ForestState, rows: Rows) -> None:
    _sum_trees(forest, rows)


@entry
def rebuild(forest: ForestState, prior: SplitPrior, rows: Rows, system: System) -> None:
    """Recompute all cached state from the trees: counts, slots, basis rows and the fit."""
    sizes = system.sizes[0]
    sizes.free = len(system.free) - 1 - len(system.linear)
    for position in range(sizes.free):  # lowest slots on top: the others' memory stays untouched
        system.free[position] = len(system.free) - 1 - position
    for group in range(len(forest.counts)):
        forest.counts[group] = 0.0
    for index in range(len(forest.nodes) - 1):
        tree = forest.nodes[index]
        for node in range(tree[0].end):
            tree[node].slot = NO_SLOT
        _fill_slots(tree, forest.bandwidth[index], rows, system, 0)
        count_splits(tree, forest.counts, prior, 1.0)
    _sum_trees(forest, rows)
