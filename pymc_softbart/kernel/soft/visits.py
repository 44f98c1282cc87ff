"""Visits to trees: Metropolis-Hastings moves, with all leaves of their block integrated out.

On many rows, a move's time goes into reading the basis from memory. So a *group* of trees then
makes one proposal each, and one pass serves them all. A proposal depends on its own tree and on
those outside the group, so it is the same whether the earlier ones were accepted or not. They are
then tested in turn.
"""

import numpy as np

from ..arrays import Array
from ..jit import inner, keep_code_small
from ..stream import Stream, exponential, uniform
from .leaves import append_tree, log_marginal, solve_slot, take_out_tree
from .moves import propose
from .passes import Arrays, extend_products, list_slots, take_slot
from .prior import count_splits, drops_kept, tree_log_prior
from .state import LEAF_SCALE, Job, Outputs, SplitPrior, System, Trees, system_of
from .trees import NO_SLOT, copy_tree, invalidate, leaf_count

PROPOSED, ACCEPTED, CAPPED = range(3)  # rows of the tally
_ENOUGH = 15  # new rows in a pass; more would only take memory


@inner
def leaf_variance(outputs: Outputs, output: int) -> float:
    return outputs.hyper[output, LEAF_SCALE] * outputs.hyper[output, LEAF_SCALE]


@inner
def _release_slots(dropped: Array, kept: Array, systems: System) -> None:
    keep_code_small()
    sizes = systems.sizes[0, 0]
    for node in range(dropped[0].end):
        slot = dropped[node].slot
        shared = slot == NO_SLOT
        for other in range(kept[0].end):
            shared |= kept[other].slot == slot
        if not shared:
            systems.free[0, sizes.free] = slot
            sizes.free += 1


@inner
def _log_marginals(work: Arrays, tree: Array, other_levels: float) -> float:
    keep_code_small()
    total = 0.0
    for output in range(len(work.outputs.nodes)):
        variance = leaf_variance(work.outputs, output)
        total += log_marginal(system_of(work.systems, output), tree, variance, other_levels)
    return total


@inner
def _propose_all(
    stream: Stream, forest: Trees, prior: SplitPrior, job: Job, group: Array, rates: Array
) -> None:
    """A candidate for each tree. The counts leave out the first already, and here the others."""
    keep_code_small()
    for index in group[1:]:
        count_splits(forest.nodes[index], forest.counts, prior, -1.0)
    for member in range(len(group)):
        own, move, pick = job.waiting[member], 0, uniform(stream) * rates[-1]
        while pick >= rates[move]:
            move += 1
        own.move, own.log_ratio = move, propose(stream, move, forest, prior, group[member])
        own.log_prior, own.first, own.last = -np.inf, 0, -1
        if own.log_ratio > -np.inf:
            own.log_prior = tree_log_prior(forest, len(forest.nodes) - 1, prior)
            own.bandwidth = forest.bandwidth[-1]
            copy_tree(forest.nodes[-1], job.candidates[member])
    for index in group[1:]:
        count_splits(forest.nodes[index], forest.counts, prior, 1.0)


@inner
def _prepare(work: Arrays, tree: Array, first: int, members: int) -> None:
    """Compute the new rows of the candidates from `first` on, or of as many as there is room for.

    `tree` is the one that the first would replace, and is out of the factor.
    """
    keep_code_small()
    job, sizes = work.job, work.systems.sizes[0, 0]
    for position in range(sizes.factored):
        job.listed[1 + position] = work.systems.order[0, position]
    held = tree if members > 1 else job.candidates[first]
    known = total = list_slots(held, job.listed, 1 + sizes.factored)
    for member in range(first, members):
        own, candidate = job.waiting[member], job.candidates[member]
        if own.log_prior > -np.inf:
            if leaf_count(candidate) > sizes.free or total >= known + _ENOUGH:
                break
            own.first = total
            for node in range(candidate[0].end):
                if take_slot(candidate, node, work.systems):
                    job.splits[total, 0], job.splits[total, 1] = member, node
                    job.listed[total], total = candidate[node].slot, total + 1
            own.last = total
    extend_products(work, known, total)


@inner
def visit_group(
    stream: Stream,
    forest: Trees,
    prior: SplitPrior,
    work: Arrays,
    before: Array,
    group: Array,
    moves: int,
    levels: float,
    room: int,
    rates: Array,
    tally: Array,
) -> tuple[bool, float, int]:
    """Make so many `moves` on each tree of a group; just one, unless it has a single tree.

    `levels` is the sum of 1 / leaves over the block, and `room` what the cap leaves for more.
    Returns whether the factorisations held, and those two anew. A tree that changes loses its slots
    in `before`, the trees before the sweep.
    """
    keep_code_small()
    outputs, systems, job = work.outputs, work.systems, work.job
    for member in range(len(group)):
        index, own, candidate = group[member], job.waiting[member], job.candidates[member]
        tree = forest.nodes[index]
        levels, room = levels - 1.0 / leaf_count(tree), room + leaf_count(tree)
        for output in range(len(outputs.nodes)):
            take_out_tree(system_of(systems, output), tree)
        count_splits(tree, forest.counts, prior, -1.0)
        current = tree_log_prior(forest, index, prior) + _log_marginals(work, tree, levels)
        for _ in range(moves):
            if not member:
                _propose_all(stream, forest, prior, job, group, rates)
            tally[PROPOSED, own.move] += own.log_ratio > -np.inf
            if not own.log_prior > -np.inf:
                continue
            tally[CAPPED, own.move] += leaf_count(candidate) > room
            proposed, is_barred = -np.inf, drops_kept(tree, candidate, forest.counts, prior)
            if leaf_count(candidate) <= room and not is_barred and current > -np.inf:
                if own.last < 0:
                    _prepare(work, tree, member, len(group))
                for output in range(len(outputs.nodes)):
                    for position in range(own.first, own.last):
                        solve_slot(system_of(systems, output), job.listed[position])
                if len(group) > 1:  # its prior is given all other trees, as they are now
                    copy_tree(candidate, forest.nodes[-1])
                    forest.bandwidth[-1] = own.bandwidth
                    own.log_prior = tree_log_prior(forest, len(forest.nodes) - 1, prior)
                proposed = own.log_prior + _log_marginals(work, candidate, levels)
            if -exponential(stream) < proposed - current + own.log_ratio:
                _release_slots(tree, candidate, systems)
                for output in range(len(outputs.nodes)):
                    copy_tree(candidate, outputs.nodes[output, index])
                invalidate(before[index], 0)
                forest.bandwidth[index], current = own.bandwidth, proposed
                tally[ACCEPTED, own.move] += 1
            else:
                _release_slots(candidate, tree, systems)
        count_splits(tree, forest.counts, prior, 1.0)
        levels, room = levels + 1.0 / leaf_count(tree), room - leaf_count(tree)
        for output in range(len(outputs.nodes)):
            if not append_tree(system_of(systems, output), tree, leaf_variance(outputs, output)):
                return False, levels, room
    return True, levels, room
