"""A sweep over blocks of trees under a quadratic log-likelihood.

Trees are visited in the order given and moves are drawn independently, so a sweep in a uniformly
random order is reversible. That lets it serve as a Metropolis-Hastings proposal for any likelihood.

Outputs that share the trees share the basis. Each has its own normal equations, and a tree's
marginal likelihood is the product of theirs.
"""

import numpy as np

from ..arrays import Array
from ..jit import entry, inner, keep_code_small, use_widest_vectors
from ..stream import Stream, exponential, uniform
from .basis import (
    add_linked,
    add_scaled,
    add_tree,
    compute_basis,
)
from .leaves import (
    append_linear_terms,
    append_tree,
    draw_leaves,
    log_marginal,
    solve_slot,
    take_out_tree,
)
from .moves import propose
from .prior import count_splits, drops_kept, tree_log_prior
from .products import constant_products, cross_products
from .state import LEAF_SCALE, Outputs, Rows, SplitPrior, System, Trees, rows_of, system_of
from .trees import LEAF, NO_SLOT, copy_tree, leaf_count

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
def _variance(outputs: Outputs, output: int) -> float:
    return outputs.hyper[output, LEAF_SCALE] * outputs.hyper[output, LEAF_SCALE]


@inner
def _extend_systems(forest: Trees, outputs: Outputs, rows: Rows, systems: System) -> None:
    """Compute what `log_marginal` lacks for the candidate."""
    keep_code_small()
    candidate, first = forest.nodes[-1], system_of(systems, 0)
    known = _list_slots(candidate, first.order, first.sizes[0].factored)
    total = _fill_slots(candidate, forest.bandwidth[-1], rows, first, known)
    cross_products(rows, systems, outputs.ratio, known, total)
    for output in range(len(outputs.nodes)):
        for position in range(known, total):
            solve_slot(system_of(systems, output), first.order[position])


@inner
def _log_marginals(outputs: Outputs, systems: System, tree: Array, other_levels: float) -> float:
    keep_code_small()
    total = 0.0
    for output in range(len(outputs.nodes)):
        variance = _variance(outputs, output)
        total += log_marginal(system_of(systems, output), tree, variance, other_levels)
    return total


@inner
def _visit(
    stream: Stream,
    forest: Trees,
    prior: SplitPrior,
    outputs: Outputs,
    rows: Rows,
    systems: System,
    index: int,
    other_levels: float,
    room: int,
    rates: Array,
    tally: Array,
) -> None:
    """Run moves on one tree that may have `room` leaves, ``rates[-1]`` of them on average."""
    keep_code_small()
    tree, candidate, first = forest.nodes[index], forest.nodes[-1], system_of(systems, 0)
    count_splits(tree, forest.counts, prior, -1.0)
    current = tree_log_prior(forest, index, prior)
    current += _log_marginals(outputs, systems, tree, other_levels)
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
        if drops_kept(tree, candidate, forest.counts, prior):
            continue
        _extend_systems(forest, outputs, rows, systems)
        proposed += _log_marginals(outputs, systems, candidate, other_levels)
        if -exponential(stream) < proposed - current + log_ratio:
            _release_slots(tree, candidate, first)
            for output in range(len(outputs.nodes)):
                copy_tree(candidate, outputs.nodes[output, index])
            forest.bandwidth[index], current = forest.bandwidth[-1], proposed
            tally[ACCEPTED, move] += 1
        else:
            _release_slots(candidate, tree, first)
    count_splits(tree, forest.counts, prior, 1.0)


@inner
def _shift_block(nodes: Array, rows: Rows, system: System, block: Array, sign: float) -> None:
    """Move the gradient as adding a block to the fit, or taking it out, does."""
    use_widest_vectors()
    part, constant = rows.scratch[0], 0.0
    for row in range(len(part)):
        part[row] = 0.0
    for member in range(len(block)):
        constant += add_tree(nodes[block[member]], rows.basis, part)
    for term in range(system.sizes[0].linear):
        add_scaled(rows.basis[1 + term], system.linear[term], part)
    for row in range(len(part)):
        part[row] += constant
        rows.gradient[row] -= sign * rows.weight[row] * part[row]
    add_linked(rows.links, part, -sign, rows.gradient)


@inner
def _sum_trees(outputs: Outputs, rows: Rows) -> None:
    """Compute the fit afresh. A running one would gather rounding, which stretches amplify."""
    use_widest_vectors()
    for output in range(len(outputs.nodes)):
        nodes, fit, constant = outputs.nodes[output], rows.fit[output], 0.0
        for row in range(len(fit)):
            fit[row] = 0.0
        for index in range(len(nodes) - 1):
            constant += add_tree(nodes[index], rows.basis, fit)
        for row in range(len(fit)):
            fit[row] += constant


@inner
def _factor_block(outputs: Outputs, rows: Rows, systems: System, block: Array) -> bool:
    """Take a block out of the fit, and set up its equations."""
    keep_code_small()
    count, factored = systems.sizes[0, 0].linear, True
    for term in range(count):
        systems.order[0, term] = 1 + term
    for member in range(len(block)):
        count = _list_slots(outputs.nodes[0, block[member]], systems.order[0], count)
    for output in range(len(outputs.nodes)):
        own, system = rows_of(rows, output), system_of(systems, output)
        _shift_block(outputs.nodes[output], own, system, block, -1.0)
        constant_products(own, system)
    cross_products(rows, systems, outputs.ratio, 0, count)
    for output in range(len(outputs.nodes)):
        nodes, system = outputs.nodes[output], system_of(systems, output)
        factored = factored and append_linear_terms(system)
        for member in range(len(block)):
            tree = nodes[block[member]]
            factored = factored and append_tree(system, tree, _variance(outputs, output))
    return factored


@inner
def _take_out(systems: System, tree: Array) -> None:
    keep_code_small()
    for output in range(len(systems.gram)):
        take_out_tree(system_of(systems, output), tree)


@inner
def _put_back(outputs: Outputs, systems: System, tree: Array) -> bool:
    keep_code_small()
    for output in range(len(outputs.nodes)):
        if not append_tree(system_of(systems, output), tree, _variance(outputs, output)):
            return False
    return True


@inner
def _close_block(
    stream: Stream,
    outputs: Outputs,
    rows: Rows,
    systems: System,
    block: Array,
    first: int,
    levels: float,
    is_last: bool,
) -> bool:
    """Draw a block's leaves, and unless it `is_last`, put it back into the fit."""
    keep_code_small()
    for output in range(len(outputs.nodes)):
        nodes, system = outputs.nodes[output], system_of(systems, output)
        scale = outputs.hyper[output, LEAF_SCALE]
        if not draw_leaves(stream, nodes, scale, system, block, first, levels):
            return False
        if not is_last:
            _shift_block(nodes, rows_of(rows, output), system, block, 1.0)
    return True


@entry
def sweep(
    stream: Stream,
    forest: Trees,
    prior: SplitPrior,
    outputs: Outputs,
    rows: Rows,
    systems: System,
    saved: tuple[Array, Array],
    trees: Array,
    blocks: int,
    passes: float,
    rates: Array,
    tally: Array,
) -> bool:
    """Update `trees`, cut into `blocks` blocks; false if a factorisation fails on the way.

    `forest` is the first of the `outputs`. Each tree is visited `passes` times on average. The
    gradient is used up. `rates` is the running sum of each move's expected count per visit. The
    nodes and bandwidths are first copied into `saved`; after a failure they are half-updated, and
    must be restored.
    """
    keep_code_small()
    room = prior.max_leaves
    for index in range(len(forest.nodes) - 1):
        room -= leaf_count(forest.nodes[index])
        saved[1][index] = forest.bandwidth[index]
        for output in range(len(outputs.nodes)):
            copy_tree(outputs.nodes[output, index], saved[0][output, index])
    rounding = int(uniform(stream) * blocks)  # so that uneven block sizes read the same backwards
    for number in range(blocks):
        start = (number * len(trees) + rounding) // blocks
        block = trees[start : ((number + 1) * len(trees) + rounding) // blocks]
        if not _factor_block(outputs, rows, systems, block):
            return False
        levels = 0.0
        for member in range(len(block)):
            levels += 1.0 / leaf_count(forest.nodes[block[member]])
        visits = int(passes * len(block) + uniform(stream))
        for visit in range(visits):
            index = block[visit % len(block)]
            tree = forest.nodes[index]
            levels, room = levels - 1.0 / leaf_count(tree), room + leaf_count(tree)
            _take_out(systems, tree)
            _visit(stream, forest, prior, outputs, rows, systems, index, levels, room, rates, tally)
            levels, room = levels + 1.0 / leaf_count(tree), room - leaf_count(tree)
            if not _put_back(outputs, systems, tree):
                return False
        is_last = number == blocks - 1
        if not _close_block(stream, outputs, rows, systems, block, visits, levels, is_last):
            return False
    _sum_trees(outputs, rows)
    return True


@entry
def sum_trees(outputs: Outputs, rows: Rows) -> None:
    _sum_trees(outputs, rows)


@inner
def _rebuild(
    forest: Trees, prior: SplitPrior, outputs: Outputs, rows: Rows, systems: System
) -> None:
    system = system_of(systems, 0)
    sizes = system.sizes[0]
    sizes.free = len(system.free) - 1 - len(system.linear)
    for position in range(sizes.free):  # lowest slots on top: the others' memory stays untouched
        system.free[position] = len(system.free) - 1 - position
    for group in range(len(forest.counts)):
        forest.counts[group] = prior.head_start[group]
    for index in range(len(forest.nodes) - 1):
        tree = forest.nodes[index]
        for node in range(tree[0].end):
            tree[node].slot = NO_SLOT
        _fill_slots(tree, forest.bandwidth[index], rows, system, 0)
        count_splits(tree, forest.counts, prior, 1.0)
        for output in range(1, len(outputs.nodes)):
            for node in range(tree[0].end):
                outputs.nodes[output, index, node].slot = tree[node].slot
    _sum_trees(outputs, rows)


@entry
def rebuild(
    forest: Trees, prior: SplitPrior, outputs: Outputs, rows: Rows, systems: System
) -> None:
    """Recompute all cached state from the trees: counts, slots, basis rows and the fit."""
    _rebuild(forest, prior, outputs, rows, systems)
