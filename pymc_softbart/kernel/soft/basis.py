"""Cached basis functions.

A tree with L leaves spans the constant and L - 1 functions, one per split: the probability of
reaching that split's left child. All trees share the constant, so a forest needs a row per split
rather than per leaf, and a move computes only the rows that it changes.
"""

from ..arrays import Array
from ..columns import column_values
from ..jit import inner, keep_code_small, use_widest_vectors
from .gates import apply_gate
from .state import CONSTANT_SLOT, Rows
from .trees import LEAF, coefficient


@inner
def _subtract(first: Array, second: Array, out: Array) -> None:
    use_widest_vectors()
    for row in range(len(out)):
        out[row] = first[row] - second[row]


@inner
def compute_basis(
    tree: Array, node: int, bandwidth: float, rows: Rows, start: int, stop: int, scratch: Array
) -> None:
    """Fill some rows of one split's slot. Those of its ancestors must be up to date."""
    # A right child is reached with its parent's probability less its sibling's.
    top = node
    while top > 0 and top != tree[top].parent + 1:
        top = tree[top].parent
    reach = rows.basis[tree[top - 1].slot if top > 0 else CONSTANT_SLOT, start:stop]
    spare, size = 0, stop - start
    while top != node:
        _subtract(reach, rows.basis[tree[top].slot, start:stop], scratch[spare, :size])
        reach, spare, top = scratch[spare, :size], 1 - spare, tree[top].right
    split = tree[node]
    (x,) = column_values(rows.X, split.column, start, scratch[2, :size])
    apply_gate(x, split, bandwidth, reach, rows.basis[split.slot, start:stop])


@inner
def add_scaled(source: Array, factor: float, out: Array) -> None:
    use_widest_vectors()
    for row in range(len(out)):
        out[row] += factor * source[row]


@inner
def add_tree(tree: Array, basis: Array, start: int, out: Array) -> float:
    """Add a tree's values from the row `start` on to `out`, but for a constant; return that."""
    use_widest_vectors()
    for node in range(tree[0].end):
        if tree[node].column != LEAF:
            add_scaled(basis[tree[node].slot, start:], coefficient(tree, node), out)
    return tree[tree[0].end - 1].value


@inner
def add_linked(links: Array, source: Array, factor: float, out: Array) -> None:
    """Add `factor` times the product of the curvature's off-diagonal part with `source`."""
    keep_code_small()
    for link in links:
        out[link.row] += factor * link.weight * source[link.other]
