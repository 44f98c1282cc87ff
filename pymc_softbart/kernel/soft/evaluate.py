"""Stored soft trees at any rows."""

from ..arrays import Array, aligned_zeros
from ..columns import Columns, column_values
from ..jit import entry, inner, use_widest_vectors
from .gates import apply_gate
from .packing import TreeDraws
from .trees import LEAF, MAX_TREE_LEAVES

_CHUNK = 256  # rows at a time: the probabilities along a path stay in the fastest cache


@inner
def _add_tree(
    tree: Array, bandwidth: float, X: Columns, start: int, reach: Array, out: Array
) -> None:
    """Add one tree to `out`, walking it with a stack of the probabilities of waiting nodes."""
    use_widest_vectors()
    size, top = len(out), 0
    for row in range(size):
        reach[0, row] = 1.0
    for node in range(len(tree)):
        here = reach[top, :size]
        if tree[node].column == LEAF:
            value = tree[node].value
            for row in range(size):
                out[row] += value * here[row]
            top -= 1
        else:
            top += 1
            left = reach[top, :size]
            (x,) = column_values(X, tree[node].column, start, reach[-1, :size])
            apply_gate(x, tree[node], bandwidth, here, left)
            for row in range(size):
                here[row] -= left[row]


@entry
def _evaluate(draws: TreeDraws, X: Columns, reach: Array, out: Array) -> None:
    for start in range(0, out.shape[1], _CHUNK):
        for draw in range(len(out)):
            first = 0
            for index in range(draws.leaves.shape[1]):
                tree = draws.nodes[draw, first : first + 2 * draws.leaves[draw, index] - 1]
                chunk = out[draw, start : start + _CHUNK]
                _add_tree(tree, draws.bandwidth[draw, index], X, start, reach, chunk)
                first += len(tree)


def evaluate(draws: TreeDraws, padded: Columns) -> Array:
    """Values, (draws, rows), at (columns, rows) points of the unit cube, from `pad_columns`."""
    out = aligned_zeros(len(draws.leaves), padded.shape[1])
    _evaluate(draws, padded, aligned_zeros(MAX_TREE_LEAVES + 1, _CHUNK), out)
    return out
