"""Stored forests at any rows."""

import numpy as np
from numpy.typing import NDArray

from .arrays import aligned_zeros, pad_rows
from .gates import apply_gate
from .jit import entry, inner, use_widest_vectors
from .packing import LOC, SCALE, Draws
from .rough.planes import sum_boxes
from .trees import LEAF, MAX_TREE_LEAVES, Array

_CHUNK = 256  # rows at a time: the probabilities along a path stay in the fastest cache


@inner
def _add_tree(
    tree: Array, bandwidth: float, X: Array, start: int, reach: Array, out: Array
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
            apply_gate(X[tree[node].column, start:], tree[node], bandwidth, here, left)
            for row in range(size):
                here[row] -= left[row]


@entry
def _evaluate(draws: Draws, X: Array, reach: Array, out: Array) -> None:
    for start in range(0, X.shape[1], _CHUNK):
        for draw in range(len(out)):
            first = 0
            for index in range(draws.leaves.shape[1]):
                tree = draws.nodes[draw, first : first + 2 * draws.leaves[draw, index] - 1]
                chunk = out[draw, start : start + _CHUNK]
                _add_tree(tree, draws.bandwidth[draw, index], X, start, reach, chunk)
                first += len(tree)


def evaluate(draws: Draws, X: NDArray[np.float64]) -> NDArray[np.float64]:
    """Values, (draws, rows), of forests at the (columns, rows) points `X` of the unit cube."""
    padded = pad_rows(X)
    out = aligned_zeros(len(draws.header), padded.shape[1])
    _evaluate(draws, padded, aligned_zeros(MAX_TREE_LEAVES, _CHUNK), out)
    if draws.boxes.values.size:
        out[:, : X.shape[1]] += sum_boxes(draws.boxes, X)
    out *= draws.header[:, [SCALE]]
    out += draws.header[:, [LOC]]
    return out[:, : X.shape[1]]
