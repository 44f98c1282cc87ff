"""A tree as a row of nodes in preorder, and the edits that moves are made of.

The left child of node ``v`` is ``v + 1`` and its subtree is ``tree[v : tree[v].end]``.
"""

import numpy as np

from ..arrays import Array
from ..jit import inner, keep_code_small

MAX_TREE_LEAVES = 32
MAX_NODES = 2 * MAX_TREE_LEAVES - 1
LEAF = -1
NO_SLOT = -1
CUT_GRID = 2.0**30  # cuts are multiples of 1 / CUT_GRID, so a whole rule packs into one float

NODE = np.dtype(
    [
        ("cut", "f8"),  # unused in a leaf
        ("value", "f8"),  # unused in a split
        ("frequency", "f8"),  # 0, except at a root that is a wave (see `waves`)
        ("column", "i4"),  # LEAF in a leaf
        ("slot", "i4"),  # row of the cached basis; NO_SLOT in a leaf, or where it is out of date
        ("parent", "i4"),  # -1 at the root; this field and the rest are derived by `link`
        ("right", "i4"),  # unused in a leaf
        ("end", "i4"),
        ("depth", "i4"),
    ],
    align=True,
)


@inner
def link(tree: Array, size: int) -> None:
    """Derive the parent, right child, end and depth of each node from the preorder."""
    keep_code_small()
    for node in range(size - 1, -1, -1):
        if tree[node].column == LEAF:
            tree[node].end = node + 1
        else:
            right = tree[node + 1].end
            tree[node].right = right
            tree[node].end = tree[right].end
            tree[node + 1].parent = node
            tree[right].parent = node
    tree[0].parent = -1
    tree[0].depth = 0
    for node in range(1, size):
        tree[node].depth = tree[tree[node].parent].depth + 1


@inner
def copy_nodes(source: Array, start: int, stop: int, target: Array, position: int) -> int:
    """Copy ``source[start:stop]`` to `position` of `target`; return the position after it."""
    keep_code_small()
    for node in range(start, stop):
        target[position + node - start] = source[node]
    return position + stop - start


@inner
def copy_tree(source: Array, target: Array) -> None:
    keep_code_small()
    for node in range(source[0].end):
        target[node] = source[node]


@inner
def set_rule(tree: Array, node: int, column: int, cut: float) -> None:
    tree[node].column, tree[node].frequency = column, 0.0
    tree[node].cut = np.rint(cut * CUT_GRID) / CUT_GRID
    tree[node].slot = NO_SLOT


@inner
def set_leaf(tree: Array, node: int) -> None:
    tree[node].column, tree[node].frequency = LEAF, 0.0
    tree[node].slot = NO_SLOT


@inner
def invalidate(tree: Array, node: int) -> None:
    """Mark the cached basis of a subtree as out of date."""
    keep_code_small()
    for below in range(node, tree[node].end):
        tree[below].slot = NO_SLOT


@inner
def has_wave(tree: Array) -> bool:
    return tree[0].frequency > 0.0


@inner
def body(tree: Array) -> tuple[int, int]:
    """The first node and the end of a tree without its wave. The first is also its own depth."""
    top = int(has_wave(tree))
    return top, int(tree[top].end)


@inner
def leaf_count(tree: Array) -> int:
    return (tree[0].end + 1) // 2


@inner
def left_leaves(tree: Array, node: int) -> int:
    """Number of leaves under the left child of a split."""
    return (tree[node].right - node) // 2


@inner
def cut_range(tree: Array, node: int, column: int) -> tuple[float, float]:
    """The interval of `column` that the ancestors of `node` leave for it."""
    low, high = 0.0, 1.0
    parent = tree[node].parent
    while parent >= 0:
        if tree[parent].column == column:
            if node < tree[parent].right:
                high = min(high, tree[parent].cut)
            else:
                low = max(low, tree[parent].cut)
        parent = tree[parent].parent
    return low, high


@inner
def coefficient(tree: Array, node: int) -> float:
    """Weight of a split's basis function: rightmost leaf of its left child less its own."""
    return tree[tree[node].right - 1].value - tree[tree[node].end - 1].value
