"""Cached basis functions and their weighted cross-products: all work that is done row by row.

A tree with L leaves spans the constant and L - 1 functions, one per split: the probability of
reaching that split's left child. All trees share the constant, so a forest needs a row per split
rather than per leaf, and a move computes only the rows that it changes.
"""

from .cholesky import dot
from .gates import apply_gate
from .jit import inner, keep_code_small, use_widest_vectors
from .state import CONSTANT_SLOT, Rows, System
from .trees import LEAF, Array, coefficient

_CHUNK = 1024  # rows at a time, so that the new basis rows stay in the fastest cache


@inner
def _subtract(first: Array, second: Array, out: Array) -> None:
    use_widest_vectors()
    for row in range(len(out)):
        out[row] = first[row] - second[row]


@inner
def compute_basis(tree: Array, node: int, bandwidth: float, rows: Rows) -> None:
    """Fill the slot of one split. Those of its ancestors must be up to date."""
    # A right child is reached with its parent's probability less its sibling's.
    top = node
    while top > 0 and top != tree[top].parent + 1:
        top = tree[top].parent
    reach = rows.basis[tree[top - 1].slot if top > 0 else CONSTANT_SLOT]
    spare = 0
    while top != node:
        _subtract(reach, rows.basis[tree[top].slot], rows.scratch[spare])
        reach, spare, top = rows.scratch[spare], 1 - spare, tree[top].right
    split = tree[node]
    apply_gate(rows.X[split.column], split.cut, bandwidth, reach, rows.basis[split.slot])


@inner
def add_scaled(source: Array, factor: float, out: Array) -> None:
    use_widest_vectors()
    for row in range(len(out)):
        out[row] += factor * source[row]


@inner
def add_tree(tree: Array, basis: Array, out: Array) -> float:
    """Add a tree's values to `out`, but for a constant, which is returned."""
    use_widest_vectors()
    for node in range(tree[0].end):
        if tree[node].column != LEAF:
            add_scaled(basis[tree[node].slot], coefficient(tree, node), out)
    return tree[tree[0].end - 1].value


@inner
def _weigh(source: Array, weight: Array, gradient: Array, out: Array) -> tuple[float, ...]:
    """Set ``out = source * weight``; return its sum, ``source @ out`` and ``source @ gradient``."""
    use_widest_vectors()
    total = square = score = 0.0
    for row in range(len(out)):
        value = source[row]
        out[row] = weighed = value * weight[row]
        total += weighed
        square += value * weighed
        score += value * gradient[row]
    return total, square, score


@inner
def _one_by_four(u: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[float, ...]:
    use_widest_vectors()
    ua = ub = uc = ud = 0.0
    for row in range(len(u)):
        ua += u[row] * a[row]
        ub += u[row] * b[row]
        uc += u[row] * c[row]
        ud += u[row] * d[row]
    return ua, ub, uc, ud, 0.0, 0.0, 0.0, 0.0


@inner
def _two_by_four(u: Array, v: Array, a: Array, b: Array, c: Array, d: Array) -> tuple[float, ...]:
    use_widest_vectors()
    ua = ub = uc = ud = va = vb = vc = vd = 0.0
    for row in range(len(u)):
        ua += u[row] * a[row]
        ub += u[row] * b[row]
        uc += u[row] * c[row]
        ud += u[row] * d[row]
        va += v[row] * a[row]
        vb += v[row] * b[row]
        vc += v[row] * c[row]
        vd += v[row] * d[row]
    return ua, ub, uc, ud, va, vb, vc, vd


@inner
def _accumulate(rows: Rows, gram: Array, pair: Array, others: Array, start: int, stop: int) -> None:
    """Add one chunk's products of one or two weighed rows, held in the scratch, with others."""
    keep_code_small()
    basis, last = rows.basis, len(others) - 1
    u, v = rows.scratch[0, : stop - start], rows.scratch[1, : stop - start]
    for first in range(0, len(others), 4):
        a = basis[others[first], start:stop]
        b = basis[others[min(first + 1, last)], start:stop]
        c = basis[others[min(first + 2, last)], start:stop]
        d = basis[others[min(first + 3, last)], start:stop]
        sums = _two_by_four(u, v, a, b, c, d) if len(pair) == 2 else _one_by_four(u, a, b, c, d)
        for member in range(len(pair)):
            for offset in range(min(4, len(others) - first)):
                if others[first + offset] != pair[member]:
                    gram[pair[member], others[first + offset]] += sums[4 * member + offset]


@inner
def add_linked(links: Array, source: Array, factor: float, out: Array) -> None:
    """Add `factor` times the product of the curvature's off-diagonal part with `source`."""
    keep_code_small()
    for link in links:
        out[link.row] += factor * link.weight * source[link.other]


@inner
def _add_linked_products(rows: Rows, gram: Array, slot: int, others: Array) -> None:
    """Add what the links give to a slot's products with the constant and with others."""
    keep_code_small()
    linked = rows.scratch[0]
    for row in range(len(linked)):
        linked[row] = 0.0
    add_linked(rows.links, rows.basis[slot], 1.0, linked)
    for position in range(-1, len(others)):
        other = others[position] if position >= 0 else CONSTANT_SLOT
        gram[slot, other] += dot(linked, rows.basis[other], len(linked))


@inner
def constant_products(rows: Rows, system: System) -> None:
    """Begin the Gram matrix and score with the constant."""
    total, _, score = _weigh(rows.basis[CONSTANT_SLOT], rows.weight, rows.gradient, rows.scratch[0])
    for link in rows.links:
        total += link.weight
    system.gram[CONSTANT_SLOT, CONSTANT_SLOT], system.score[CONSTANT_SLOT] = total, score


@inner
def cross_products(rows: Rows, system: System, known: int, total: int) -> None:
    """Extend the Gram matrix and score from the first `known` to `total` slots of the order.

    The constant is known too, and is not listed.
    """
    keep_code_small()
    gram, order = system.gram, system.order
    for new in range(known, total):
        system.score[order[new]] = gram[order[new], CONSTANT_SLOT] = 0.0
        for old in range(new + 1):
            gram[order[new], order[old]] = 0.0
    for start in range(0, len(rows.fit), _CHUNK):
        stop = min(start + _CHUNK, len(rows.fit))
        for first in range(known, total, 2):
            after = min(first + 2, total)
            for new in range(first, after):
                slot = order[new]
                with_constant, square, score = _weigh(
                    rows.basis[slot, start:stop],
                    rows.weight[start:stop],
                    rows.gradient[start:stop],
                    rows.scratch[new - first, : stop - start],
                )
                gram[slot, CONSTANT_SLOT] += with_constant
                gram[slot, slot] += square
                system.score[slot] += score
            _accumulate(rows, gram, order[first:after], order[: after - 1], start, stop)
    for new in range(known, total):
        if len(rows.links):
            _add_linked_products(rows, gram, order[new], order[: new + 1])
        gram[CONSTANT_SLOT, order[new]] = gram[order[new], CONSTANT_SLOT]
        for old in range(new):
            gram[order[old], order[new]] = gram[order[new], order[old]]
