"""Ways to share out a product of one factor for each predictor.

Every leaf and every box is such a product. With the factors `a` at a row and `b` at a background
row, its worth when only the predictors S are known is::

    v(S) = prod(a[j] for j in S) * mean over the background of prod(b[j] for j not in S)

Each function takes `a` as (products, d, rows) and `b` as (products, d, background), of any sign,
and returns (products, shares, rows).
"""

from functools import cache
from itertools import combinations
from math import comb

import numpy as np

from ..kernel.arrays import Array
from ..kernel.jit import entry, use_widest_vectors
from ..predictors.column import Floats

_FEW = 8  # factors, up to which a sum over subsets is quicker than one over pairs of rows


def shapley(a: Floats, b: Floats) -> Floats:
    """The Shapley value of each factor."""
    _, d, rows = a.shape
    if d <= _FEW:
        unknown = _over_subsets(b).mean(axis=2)[:, None, ::-1]
        return (_subset_weights(d) * unknown) @ _over_subsets(a)
    out = np.zeros(a.shape)
    nodes, weights = np.polynomial.legendre.leggauss(-(-d // 2))
    a, b, work = np.ascontiguousarray(a), np.ascontiguousarray(b), np.empty((d + 1, rows))
    _integrate(a, b, (nodes + 1) / 2, weights / (2 * b.shape[2]), work, out)
    return out


def _over_subsets(factors: Floats) -> Floats:
    """The product over each subset of the factors; bit j of its position stands for factor j."""
    count, d, rows = factors.shape
    out = np.empty((count, 1 << d, rows))
    out[:, 0] = 1.0
    for j in range(d):
        np.multiply(out[:, : 1 << j], factors[:, j, None], out=out[:, 1 << j : 2 << j])
    return out


@cache
def _subset_weights(d: int) -> Floats:
    """The coefficient of v(S) in each Shapley value: (d, subsets)."""
    is_in = np.arange(1 << d) >> np.arange(d)[:, None] & 1
    by_size = np.array([1 / (d * comb(d - 1, others)) for others in range(d)])
    return (2 * is_in - 1) * by_size[is_in.sum(axis=0) - is_in]


@entry
def _integrate(a: Array, b: Array, nodes: Array, weights: Array, work: Array, out: Array) -> None:
    """Add ``(a[j] - b[j])`` times the integral over u of the others' ``u a + (1 - u) b``.

    That is Owen's (1972) form of the Shapley value. The integrand has degree d - 1, so d / 2
    Gauss-Legendre nodes are exact. `work` holds the products before each j, and last those after.
    """
    use_widest_vectors()
    count, d, rows = a.shape
    after = work[d]
    for product in range(count):
        for other in range(b.shape[2]):
            for node in range(len(nodes)):
                u, at_other = nodes[node], b[product, :, other]
                for row in range(rows):
                    work[0, row], after[row] = weights[node], 1.0
                for j in range(d - 1):
                    here, there = a[product, j], (1 - u) * at_other[j]
                    for row in range(rows):
                        work[j + 1, row] = work[j, row] * (u * here[row] + there)
                for j in range(d - 1, -1, -1):
                    here, there, total = a[product, j], at_other[j], out[product, j]
                    for row in range(rows):
                        total[row] += (here[row] - there) * work[j, row] * after[row]
                        after[row] *= u * here[row] + (1 - u) * there


def in_turn(a: Floats, b: Floats) -> Floats:
    """What each factor adds to v once those before it are known."""
    unknown = np.cumprod(b[:, ::-1], axis=1)[:, ::-1].mean(axis=2, keepdims=True)
    worth: Floats = a.cumprod(axis=1)
    worth[:, :-1] *= unknown[:, 1:]
    worth[:, 1:] = np.diff(worth, axis=1)
    worth[:, :1] -= unknown[:, :1]
    return worth


def in_pairs(a: Floats, b: Floats) -> Floats:
    """``v({j, k}) - v({j}) - v({k}) + v({})`` for each j < k, in the order of `np.triu_indices`."""
    count, d, rows = a.shape

    def worth(*known: int) -> Floats:
        rest = np.delete(b, known, axis=1) if known else b
        return a[:, known].prod(axis=1) * rest.prod(axis=1).mean(axis=1, keepdims=True)

    out = np.empty((count, comb(d, 2), rows))
    alone, nothing = [worth(j) for j in range(d)], worth()
    for pair, (j, k) in enumerate(combinations(range(d), 2)):
        out[:, pair] = worth(j, k) - alone[j] - alone[k] + nothing
    return out
