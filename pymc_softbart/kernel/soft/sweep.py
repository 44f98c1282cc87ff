"""A sweep over blocks of trees under a quadratic log-likelihood.

Trees are visited in the order given and moves are drawn independently, so a sweep in a uniformly
random order is reversible. That lets it serve as a Metropolis-Hastings proposal for any likelihood.

Outputs that share the trees share the basis. Each has its own normal equations, and a tree's
marginal likelihood is the product of theirs.
"""

from ..arrays import Array
from ..jit import entry, inner, keep_code_small, use_widest_vectors
from ..stream import Stream, uniform
from .basis import add_tree, compute_basis
from .leaves import append_linear_terms, append_tree, draw_leaves
from .passes import Arrays, extend_products, list_slots, run_passes, sum_block, take_slot
from .prior import count_splits
from .state import LEAF_SCALE, Outputs, Rows, SplitPrior, Trees, system_of
from .trees import copy_tree, leaf_count
from .visits import leaf_variance, visit_group


@inner
def _cut(number: int, total: int, pieces: int, rounding: int) -> int:
    """Where a piece begins. With a uniform `rounding`, uneven sizes read the same backwards."""
    return (number * total + rounding) // pieces


@inner
def _factor_block(work: Arrays, block: Array) -> bool:
    """Take a block out of the fit, and set up its equations."""
    keep_code_small()
    outputs, listed, factored = work.outputs, work.job.listed, True
    is_whole = len(block) == outputs.nodes.shape[1] - 1
    sum_block(work, block[: 0 if is_whole else len(block)], -1.0)
    count = 1 + work.systems.sizes[0, 0].linear
    for slot in range(count):
        listed[slot] = slot
    for index in block:
        count = list_slots(outputs.nodes[0, index], listed, count)
    extend_products(work, 0, count)
    for output in range(len(outputs.nodes)):
        system, variance = system_of(work.systems, output), leaf_variance(outputs, output)
        factored = factored and append_linear_terms(system)
        for index in block:
            factored = factored and append_tree(system, outputs.nodes[output, index], variance)
    return factored


@inner
def _sweep(
    stream: Stream,
    forest: Trees,
    prior: SplitPrior,
    work: Arrays,
    saved: tuple[Array, Array],
    trees: Array,
    blocks: int,
    passes: float,
    rates: Array,
    tally: Array,
) -> bool:
    keep_code_small()
    outputs, job, room, m = work.outputs, work.job, prior.max_leaves, len(forest.nodes) - 1
    for index in range(m):
        room -= leaf_count(forest.nodes[index])
        saved[1][index] = forest.bandwidth[index]
        for output in range(len(outputs.nodes)):
            copy_tree(outputs.nodes[output, index], saved[0][output, index])
    rounding, is_grouped = int(uniform(stream) * blocks), len(job.waiting) > 1
    for number in range(blocks):
        start = _cut(number, len(trees), blocks, rounding)
        block = trees[start : _cut(number + 1, len(trees), blocks, rounding)]
        if not _factor_block(work, block):
            return False
        levels = 0.0
        for index in block:
            levels += 1.0 / leaf_count(forest.nodes[index])
        visits = int(passes * (rates[-1] if is_grouped else 1.0) * len(block) + uniform(stream))
        groups = -(-visits // min(len(job.waiting), len(block)))
        uneven = int(uniform(stream) * groups)
        for each in range(groups):
            first = _cut(each, visits, groups, uneven)
            group = job.trees[: _cut(each + 1, visits, groups, uneven) - first]
            for member in range(len(group)):
                group[member] = block[(first + member) % len(block)]
            moves = 1 if is_grouped else int(rates[-1] + uniform(stream))
            held, levels, room = visit_group(
                stream, forest, prior, work, saved[0][0], group, moves, levels, room, rates, tally
            )
            if not held:
                return False
        for output in range(len(outputs.nodes)):
            nodes, scale = outputs.nodes[output], outputs.hyper[output, LEAF_SCALE]
            system = system_of(work.systems, output)
            if not draw_leaves(stream, nodes, scale, system, block, visits, levels):
                return False
        if number < blocks - 1:
            sum_block(work, block, 1.0)
    for index in range(m):
        job.trees[index] = index
    sum_block(work, job.trees, 0.0)  # a running fit would gather rounding, which stretches amplify
    return True


@entry
def sweep(
    member: int,
    stream: Stream,
    forest: Trees,
    prior: SplitPrior,
    work: Arrays,
    saved: tuple[Array, Array],
    trees: Array,
    blocks: int,
    passes: float,
    rates: Array,
    tally: Array,
) -> bool:
    """Update `trees`, cut into `blocks` blocks; false if a factorisation fails on the way.

    Each `member` of a team calls this. `forest` is the first of the outputs. Each tree gets
    `passes` times the moves in `rates`, the running sum of each move's expected count. The gradient
    is used up. The nodes and bandwidths are first copied into `saved`; after a failure they are
    half-updated, and must be restored.
    """
    if member:
        run_passes(work.job.board, member, work)
        return True
    return _sweep(stream, forest, prior, work, saved, trees, blocks, passes, rates, tally)


@inner
def _sum_trees(outputs: Outputs, rows: Rows) -> None:
    use_widest_vectors()
    for output in range(len(outputs.nodes)):
        nodes, fit, constant = outputs.nodes[output], rows.fit[output], 0.0
        for row in range(len(fit)):
            fit[row] = 0.0
        for index in range(len(nodes) - 1):
            constant += add_tree(nodes[index], rows.basis, 0, fit)
        for row in range(len(fit)):
            fit[row] += constant


@inner
def _rebuild(forest: Trees, prior: SplitPrior, work: Arrays) -> None:
    keep_code_small()
    outputs, rows, systems, job = work.outputs, work.rows, work.systems, work.job
    sizes, is_used, scratch = systems.sizes[0, 0], job.splits[:, 0], job.scratch[0]
    for slot in range(len(is_used)):
        is_used[slot] = slot <= systems.linear.shape[1]
    for index in range(len(forest.nodes) - 1):
        for position in range(list_slots(forest.nodes[index], job.listed[1:], 0)):
            is_used[job.listed[1 + position]] = True
    sizes.free = 0
    for slot in range(len(is_used) - 1, 0, -1):  # lowest on top: the others' memory stays untouched
        systems.free[0, sizes.free] = slot
        sizes.free += not is_used[slot]
    for group in range(len(forest.counts)):
        forest.counts[group] = prior.head_start[group]
    for index in range(len(forest.nodes) - 1):
        tree, bandwidth, end = forest.nodes[index], forest.bandwidth[index], rows.fit.shape[1]
        for node in range(tree[0].end):
            for start in range(0, end if take_slot(tree, node, systems) else 0, len(scratch[0])):
                stop = min(start + len(scratch[0]), end)
                compute_basis(tree, node, bandwidth, rows, start, stop, scratch)
            for output in range(1, len(outputs.nodes)):
                outputs.nodes[output, index, node].slot = tree[node].slot
        count_splits(tree, forest.counts, prior, 1.0)


@entry
def rebuild(forest: Trees, prior: SplitPrior, work: Arrays, with_basis: bool) -> None:
    """Recompute the fit; before that, the counts, and the basis of splits that have no slot."""
    if with_basis:
        _rebuild(forest, prior, work)
    _sum_trees(work.outputs, work.rows)
