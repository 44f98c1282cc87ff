"""Weighted cross-products of basis rows, for each output. Most of a sweep's time goes here."""

from ..arrays import Array
from ..jit import inner, keep_code_small, use_widest_vectors
from .basis import add_linked
from .state import CONSTANT_SLOT, Rows, System

_CHUNK = 512  # rows at a time, so that the weighed rows stay in the fastest cache
BATCH = 4  # weighed rows at a time: each other row is then read once for all of them


@inner
def _dot(first: Array, second: Array) -> float:
    use_widest_vectors()
    total = 0.0
    for row in range(len(first)):
        total += first[row] * second[row]
    return total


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
def _one_by_four(s: Array, a: Array, b: Array, c: Array, d: Array, out: Array) -> None:
    use_widest_vectors()
    sa = sb = sc = sd = 0.0
    for row in range(len(s)):
        w, x, y, z = a[row], b[row], c[row], d[row]
        sa, sb, sc, sd = sa + s[row] * w, sb + s[row] * x, sc + s[row] * y, sd + s[row] * z
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = sa, sb, sc, sd


@inner
def _two_by_four(s: Array, t: Array, a: Array, b: Array, c: Array, d: Array, out: Array) -> None:
    use_widest_vectors()
    sa = sb = sc = sd = ta = tb = tc = td = 0.0
    for row in range(len(s)):
        w, x, y, z = a[row], b[row], c[row], d[row]
        sa, sb, sc, sd = sa + s[row] * w, sb + s[row] * x, sc + s[row] * y, sd + s[row] * z
        ta, tb, tc, td = ta + t[row] * w, tb + t[row] * x, tc + t[row] * y, td + t[row] * z
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = sa, sb, sc, sd
    out[1, 0], out[1, 1], out[1, 2], out[1, 3] = ta, tb, tc, td


@inner
def _four_by_four(
    s: Array, t: Array, u: Array, v: Array, a: Array, b: Array, c: Array, d: Array, out: Array
) -> None:
    use_widest_vectors()
    sa = sb = sc = sd = ta = tb = tc = td = ua = ub = uc = ud = va = vb = vc = vd = 0.0
    for row in range(len(s)):
        w, x, y, z = a[row], b[row], c[row], d[row]
        sa, sb, sc, sd = sa + s[row] * w, sb + s[row] * x, sc + s[row] * y, sd + s[row] * z
        ta, tb, tc, td = ta + t[row] * w, tb + t[row] * x, tc + t[row] * y, td + t[row] * z
        ua, ub, uc, ud = ua + u[row] * w, ub + u[row] * x, uc + u[row] * y, ud + u[row] * z
        va, vb, vc, vd = va + v[row] * w, vb + v[row] * x, vc + v[row] * y, vd + v[row] * z
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = sa, sb, sc, sd
    out[1, 0], out[1, 1], out[1, 2], out[1, 3] = ta, tb, tc, td
    out[2, 0], out[2, 1], out[2, 2], out[2, 3] = ua, ub, uc, ud
    out[3, 0], out[3, 1], out[3, 2], out[3, 3] = va, vb, vc, vd


@inner
def _accumulate(rows: Rows, systems: System, count: int, start: int, stop: int) -> None:
    """Add one chunk's products of `count` weighed rows with the rows before them in the order.

    The weighed rows are in the scratch. The first output's `index` has their positions in the
    order, and then their outputs.
    """
    keep_code_small()
    basis, order, batch, sums = rows.basis, systems.order[0], systems.index[0], systems.small[0]
    s, t = rows.scratch[0, : stop - start], rows.scratch[1, : stop - start]
    u, v = rows.scratch[2, : stop - start], rows.scratch[count - 1, : stop - start]
    last = batch[count - 1] - 1
    for first in range(0, last + 1, 4):
        a = basis[order[first], start:stop]
        b = basis[order[min(first + 1, last)], start:stop]
        c = basis[order[min(first + 2, last)], start:stop]
        d = basis[order[min(first + 3, last)], start:stop]
        if count == 1:
            _one_by_four(s, a, b, c, d, sums)
        elif count == 2:
            _two_by_four(s, t, a, b, c, d, sums)
        else:
            _four_by_four(s, t, u, v, a, b, c, d, sums)
        for member in range(count):
            own = systems.gram[batch[BATCH + member], order[batch[member]]]
            for offset in range(min(4, batch[member] - first)):
                own[order[first + offset]] += sums[member, offset]


@inner
def _add_chunk(
    rows: Rows, systems: System, ratio: Array, known: int, total: int, start: int
) -> None:
    keep_code_small()
    stop, batch, count = min(start + _CHUNK, rows.basis.shape[1]), systems.index[0], 0
    for new in range(known, total):
        slot = systems.order[0, new]
        source = rows.basis[slot, start:stop]
        for output in range(len(ratio)):
            gradient = rows.gradient[output, start:stop]
            if ratio[output]:
                systems.score[output, slot] += _dot(source, gradient)
                continue
            weight, weighed = rows.weight[output, start:stop], rows.scratch[count, : stop - start]
            with_constant, square, score = _weigh(source, weight, gradient, weighed)
            systems.gram[output, slot, CONSTANT_SLOT] += with_constant
            systems.gram[output, slot, slot] += square
            systems.score[output, slot] += score
            batch[count], batch[BATCH + count], count = new, output, count + 1
            if count == BATCH:
                _accumulate(rows, systems, count, start, stop)
                count = 0
    if count:
        _accumulate(rows, systems, count, start, stop)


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
        gram[slot, other] += _dot(linked, rows.basis[other])


@inner
def constant_products(rows: Rows, system: System) -> None:
    """Begin one output's Gram matrix and score with the constant."""
    total, _, score = _weigh(rows.basis[CONSTANT_SLOT], rows.weight, rows.gradient, rows.scratch[0])
    for link in rows.links:
        total += link.weight
    system.gram[CONSTANT_SLOT, CONSTANT_SLOT], system.score[CONSTANT_SLOT] = total, score


@inner
def cross_products(rows: Rows, systems: System, ratio: Array, known: int, total: int) -> None:
    """Extend all Gram matrices and scores from `known` to `total` slots of the first order.

    The constant is known too, and is not listed. An output whose weights are a `ratio` of the
    previous one's takes its Gram matrix from that.
    """
    keep_code_small()
    order = systems.order[0]
    for output in range(len(ratio)):
        for new in range(known, total):
            own = systems.gram[output, order[new]]
            systems.score[output, order[new]] = own[CONSTANT_SLOT] = 0.0
            for old in range(0 if ratio[output] else new + 1):
                own[order[old]] = 0.0
    for start in range(0, rows.basis.shape[1], _CHUNK):
        _add_chunk(rows, systems, ratio, known, total, start)
    for output in range(len(ratio)):
        gram, factor = systems.gram[output], ratio[output] if ratio[output] else 1.0
        for new in range(known, total):
            slot = order[new]
            if len(rows.links):
                _add_linked_products(rows, gram, slot, order[: new + 1])
            own, source = gram[slot], systems.gram[output - 1 if ratio[output] else output, slot]
            own[CONSTANT_SLOT] = gram[CONSTANT_SLOT, slot] = factor * source[CONSTANT_SLOT]
            for old in range(new + 1):
                own[order[old]] = gram[order[old], slot] = factor * source[order[old]]
