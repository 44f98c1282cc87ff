"""The gradient of stored soft trees in all columns at once."""

import math

from ..arrays import Array, aligned_zeros
from ..columns import NO_LEVEL, Columns, column_values
from ..jit import entry, inner, use_widest_vectors
from .gates import apply_gate, apply_wave
from .packing import TreeDraws
from .trees import LEAF, MAX_NODES

_CHUNK = 64  # rows at a time: three numbers for each node and row stay in the cache


@inner
def _add_tree(
    tree: Array, bandwidth: float, X: Columns, start: int, weights: Array, work: Array, out: Array
) -> None:
    """A split adds its reach, times its gate's slope, times the gap between its two subtrees."""
    use_widest_vectors()
    size, gate, mean, reach = len(weights), work[0], work[1], work[2]
    ones, slope = work[3, 0, :size], work[3, 1, :size]
    for node in range(len(tree) - 1, -1, -1):
        split, left, right = tree[node], node + 1, tree[node].right
        if split.column == LEAF:
            for row in range(size):
                mean[node, row] = split.value
            continue
        (x,) = column_values(X, split.column, start, work[3, 2, :size])
        apply_gate(x, split, bandwidth, ones, gate[node, :size])
        for row in range(size):
            gap = mean[left, row] - mean[right, row]
            mean[node, row] = mean[right, row] + gate[node, row] * gap
    for row in range(size):
        reach[0, row] = weights[row]
    for node in range(len(tree)):
        split, left, right = tree[node], node + 1, tree[node].right
        if split.column == LEAF:
            continue
        origin = X.origin[split.column]
        if split.frequency > 0.0:  # a cosine's slope is that wave a quarter of a turn on
            x = X.stored[origin.source, start:]
            apply_wave(x, split.frequency, split.cut + 0.25, ones, slope)
            factor = 2 * math.pi * split.frequency
        else:
            for row in range(size):
                slope[row] = gate[node, row] * (1.0 - gate[node, row])
            factor = -1.0 / bandwidth if bandwidth > 0.0 and origin.level == NO_LEVEL else 0.0
        total = out[origin.source, start:]
        for row in range(size):
            reach[left, row] = reach[node, row] * gate[node, row]
            reach[right, row] = reach[node, row] - reach[left, row]
            gap = mean[left, row] - mean[right, row]
            total[row] += factor * slope[row] * reach[node, row] * gap


@entry
def _gradient(draws: TreeDraws, X: Columns, weights: Array, work: Array, out: Array) -> None:
    for start in range(0, out.shape[1], _CHUNK):
        for draw in range(len(weights)):
            first, chunk = 0, weights[draw, start : start + _CHUNK]
            for index in range(draws.leaves.shape[1]):
                tree = draws.nodes[draw, first : first + 2 * draws.leaves[draw, index] - 1]
                _add_tree(tree, draws.bandwidth[draw, index], X, start, chunk, work, out)
                first += len(tree)


def gradient(draws: TreeDraws, padded: Columns, weights: Array) -> Array:
    """(sources, rows) gradient of the sum of the values times (draws, rows) padded `weights`."""
    out, work = aligned_zeros(*padded.stored.shape), aligned_zeros(4, MAX_NODES, _CHUNK)
    work[3, 0] = 1.0
    _gradient(draws, padded, weights, work, out)
    return out
