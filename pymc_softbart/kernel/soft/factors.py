"""The product form of a leaf.

A leaf's weight phi is a product of gates, so for any set S of columns it is the product of two
factors: that of the gates on S, and that of the other gates. A wave is one more gate, which can
be negative or above 1.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..arrays import Array
from ..columns import Columns, column_values
from ..jit import entry, inner
from .gates import apply_gate
from .trees import LEAF, left_leaves


class Leaves(NamedTuple):
    """One draw of the soft trees, whose sum is ``values @ phi``."""

    nodes: Array  # NODE, the trees end to end
    bandwidth: Array  # of each node's tree
    values: Array  # of each leaf


@inner
def _divide(
    X: Columns, split: Array, bandwidth: float, scratch: Array, left: Array, right: Array
) -> None:
    """Move from `right` to `left` what a split sends there."""
    (x,) = column_values(X, split.column, 0, scratch)
    apply_gate(x, split, bandwidth, right, left)
    for row in range(len(left)):
        right[row] -= left[row]


@entry
def _fill_factors(
    nodes: Array, bandwidth: Array, X: Columns, chosen: Array, scratch: Array, out: Array
) -> None:
    """Walk the trees in preorder; a node's factor waits in the row of its leftmost leaf."""
    leaf = root = 0
    for node in range(len(nodes)):
        column, left = nodes[node].column, out[leaf]
        if nodes[node].depth == 0:
            root = node
            left[:] = 1.0
        if column == LEAF:
            leaf += 1
            continue
        right = out[leaf + left_leaves(nodes[root:], node - root)]
        for row in range(len(left)):
            right[row] = left[row]
        if chosen[column]:
            _divide(X, nodes[node], bandwidth[node], scratch, left, right)


def leaf_factors(trees: Leaves, X: Columns, chosen: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Each leaf's product of gates on the `chosen` columns of X (columns, rows): (leaves, rows)."""
    factors = np.empty((len(trees.values), X.shape[1]))
    _fill_factors(trees.nodes, trees.bandwidth, X, chosen, np.empty(X.shape[1]), factors)
    return factors


def leaf_slopes(trees: Leaves, X: Columns, column: int) -> NDArray[np.float64]:
    """The derivative of phi in one column of X (columns, rows): (leaves, rows).

    A gate g on that column adds ``(g - 1) / tau`` to the slope of log phi on its left, and
    ``g / tau`` on its right. A wave is the only gate on its column, and its slope takes its place.
    """
    nodes, (x,) = trees.nodes, X.dense([column])
    first_leaf = np.concatenate([[0], np.cumsum(nodes["column"] == LEAF)])
    roots = np.flatnonzero(nodes["depth"] == 0)
    slopes, chosen = np.zeros((len(trees.values), len(x))), np.ones(X.shape[0], dtype=bool)
    for node in np.flatnonzero(nodes["column"] == column):
        root, tau = roots[roots <= node][-1], trees.bandwidth[node]
        start, middle, end = first_leaf[
            [node, root + nodes["right"][node], root + nodes["end"][node]]
        ]
        if pace := 2 * np.pi * nodes["frequency"][node]:
            chosen[column] = False
            left = -pace * np.sin(pace * (x - 0.5) + 2 * np.pi * nodes["cut"][node])
            right = -left
        else:
            gate = expit((nodes["cut"][node] - x) / tau)
            left, right = (gate - 1) / tau, gate / tau
        slopes[start:middle] += left
        slopes[middle:end] += right
    return slopes * leaf_factors(trees, X, chosen)
