"""All of a sweep's work on the rows: passes over them, a chunk at a time, which threads share."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, aligned_zeros
from ..jit import inner, keep_code_small, never_inline, use_widest_vectors
from ..team import START, STOP, new_board, shared_out
from .basis import add_linked, add_scaled, add_tree, compute_basis
from .products import BATCH, add_products, collect_products
from .state import TASK, WAITING, Job, Outputs, Rows, System
from .trees import LEAF, MAX_NODES, NO_SLOT, NODE

# Rows at a time, so that a pass fetches the basis once. One that is too large for the CPU's caches
# comes faster in long runs.
_CHUNK, _LONG_CHUNK, _LONG_FROM = 1024, 4096, 65_536


class Arrays(NamedTuple):
    """What a pass reads and writes."""

    outputs: Outputs
    rows: Rows
    systems: System
    job: Job


def new_job(rows: int, outputs: int, trees: int, slots: int, group: int) -> Job:
    """For passes over so many padded rows, with the candidates of a `group` of trees at a time."""
    board = new_board(rows)
    shards = len(board) - 1
    return Job(
        task=np.zeros(1, TASK),
        trees=np.zeros(trees, np.int64),
        listed=np.zeros(slots, np.int64),
        splits=np.zeros((slots, 2), np.int64),
        candidates=np.zeros((group, MAX_NODES), NODE),
        waiting=np.zeros(group, WAITING),
        board=board,
        sums=np.zeros((shards, outputs, slots, slots + 1)),
        scratch=aligned_zeros(shards, BATCH, _LONG_CHUNK if rows >= _LONG_FROM else _CHUNK),
        batch=aligned_zeros(shards, 16, dtype=np.int64),
        tile=aligned_zeros(shards, 4, 4),
    )


@inner
def _sum_chunk(work: Arrays, output: int, start: int, stop: int) -> None:
    use_widest_vectors()
    task, basis = work.job.task[0], work.rows.basis
    fit, constant = work.rows.fit[output, start:stop], 0.0
    if task.trees:
        for row in range(len(fit)):
            fit[row] = 0.0
        for index in work.job.trees[: task.trees]:
            constant += add_tree(work.outputs.nodes[output, index], basis, start, fit)
        for term in range(work.systems.sizes[output, 0].linear if task.sign else 0):
            add_scaled(basis[1 + term, start:], work.systems.linear[output, term], fit)
    weight, gradient = work.rows.weight[output, start:], work.rows.gradient[output, start:]
    sign = task.sign
    for row in range(len(fit)):
        fit[row] += constant
    for row in range(len(fit) if sign else 0):
        gradient[row] -= sign * weight[row] * fit[row]


@inner
def _pass_shard(work: Arrays, shard: int) -> None:
    never_inline()
    keep_code_small()
    job = work.job
    task, end, chunk = job.task[0], job.board[1 + shard, STOP], job.scratch.shape[2]
    for start in range(job.board[1 + shard, START], end, chunk):
        stop = min(start + chunk, end)
        if not task.total:
            for output in range(len(work.outputs.nodes)):
                _sum_chunk(work, output, start, stop)
            continue
        for new in range(task.known, task.total if task.known else 0):
            member, node = job.splits[new, 0], job.splits[new, 1]
            tree, bandwidth = job.candidates[member], job.waiting[member].bandwidth
            compute_basis(tree, node, bandwidth, work.rows, start, stop, job.scratch[shard])
        add_products(work.rows, work.outputs.ratio, job, shard, start, stop)


run_passes = shared_out(_pass_shard)


@inner
def sum_block(work: Arrays, block: Array, sign: float) -> None:
    """Put a block's values into the fit, and move the gradient as adding `sign` times those does.

    Only then do they include the linear terms. An empty block stands for the fit as it is.
    """
    keep_code_small()
    job, rows, task = work.job, work.rows, work.job.task[0]
    task.trees, task.sign, task.total = len(block), sign, 0
    for member in range(len(block)):
        job.trees[member] = block[member]
    run_passes(job.board, 0, work)
    add_linked(rows.links, rows.fit[0], -sign, rows.gradient[0])


@inner
def extend_products(work: Arrays, known: int, total: int) -> None:
    """Extend all Gram matrices and scores from `known` to `total` of the listed slots.

    Unless none is known, the new slots are those of candidates, and get their basis rows first.
    """
    task = work.job.task[0]
    task.known, task.total = known, total
    if total > known:
        run_passes(work.job.board, 0, work)
        collect_products(work.rows, work.systems, work.outputs.ratio, work.job)


@inner
def list_slots(tree: Array, listed: Array, count: int) -> int:
    """Append the slots that a tree holds to the list; return the new count."""
    keep_code_small()
    for node in range(tree[0].end):
        if tree[node].slot != NO_SLOT:
            listed[count] = tree[node].slot
            count += 1
    return count


@inner
def take_slot(tree: Array, node: int, systems: System) -> bool:
    """Give a node a free slot, if it is a split and has none."""
    if tree[node].column == LEAF or tree[node].slot != NO_SLOT:
        return False
    systems.sizes[0, 0].free -= 1
    tree[node].slot = systems.free[0, systems.sizes[0, 0].free]
    return True
