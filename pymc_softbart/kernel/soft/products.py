"""Weighted cross-products of basis rows, for each output. Most of a sweep's time goes here."""

from ..arrays import Array
from ..jit import inner, keep_code_small, use_widest_vectors
from .basis import add_linked
from .state import Job, Rows, System

# Weighed rows at a time: each other row is then read once for all of them. With more, their sums
# would not fit the 16 registers of AVX2.
BATCH = 3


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
def _three_by_four(
    s: Array, t: Array, u: Array, a: Array, b: Array, c: Array, d: Array, out: Array
) -> None:
    use_widest_vectors()
    sa = sb = sc = sd = ta = tb = tc = td = ua = ub = uc = ud = 0.0
    for row in range(len(s)):
        p, q, r = s[row], t[row], u[row]
        sa, ta, ua = sa + p * a[row], ta + q * a[row], ua + r * a[row]
        sb, tb, ub = sb + p * b[row], tb + q * b[row], ub + r * b[row]
        sc, tc, uc = sc + p * c[row], tc + q * c[row], uc + r * c[row]
        sd, td, ud = sd + p * d[row], td + q * d[row], ud + r * d[row]
    out[0, 0], out[0, 1], out[0, 2], out[0, 3] = sa, sb, sc, sd
    out[1, 0], out[1, 1], out[1, 2], out[1, 3] = ta, tb, tc, td
    out[2, 0], out[2, 1], out[2, 2], out[2, 3] = ua, ub, uc, ud


@inner
def _accumulate(basis: Array, job: Job, shard: int, count: int, start: int, stop: int) -> None:
    """Add one chunk's products of `count` weighed rows with the rows before them in the list.

    The weighed rows are in the shard's scratch. Its `batch` has their positions in the list, and
    then their outputs.
    """
    keep_code_small()
    listed, batch, tile, size = job.listed, job.batch[shard], job.tile[shard], stop - start
    s, t = job.scratch[shard, 0, :size], job.scratch[shard, 1, :size]
    u, last = job.scratch[shard, 2, :size], batch[count - 1] - 1
    for first in range(1, last + 1, 4):
        a = basis[listed[first], start:stop]
        b = basis[listed[min(first + 1, last)], start:stop]
        c = basis[listed[min(first + 2, last)], start:stop]
        d = basis[listed[min(first + 3, last)], start:stop]
        if count == 1:
            _one_by_four(s, a, b, c, d, tile)
        elif count == 2:
            _two_by_four(s, t, a, b, c, d, tile)
        else:
            _three_by_four(s, t, u, a, b, c, d, tile)
        for member in range(count):
            own = job.sums[shard, batch[BATCH + member], batch[member] - job.task[0].known]
            for offset in range(min(4, batch[member] - first)):
                own[first + offset] += tile[member, offset]


@inner
def add_products(rows: Rows, ratio: Array, job: Job, shard: int, start: int, stop: int) -> None:
    """Add one chunk to a shard's sums. A new row's score follows its product with itself."""
    keep_code_small()
    task, batch, count = job.task[0], job.batch[shard], 0
    for new in range(task.known, task.total):
        source = rows.basis[job.listed[new], start:stop]
        for output in range(len(ratio)):
            own, gradient = job.sums[shard, output, new - task.known], rows.gradient[output]
            if ratio[output]:
                own[new + 1] += _dot(source, gradient[start:stop])
                continue
            weight, weighed = rows.weight[output, start:stop], job.scratch[shard, count]
            total, square, score = _weigh(
                source, weight, gradient[start:stop], weighed[: stop - start]
            )
            own[0] += total
            own[new] += square if new else 0.0
            own[new + 1] += score
            batch[count], batch[BATCH + count], count = new, output, count + 1
            if count == BATCH:
                _accumulate(rows.basis, job, shard, count, start, stop)
                count = 0
    if count:
        _accumulate(rows.basis, job, shard, count, start, stop)


@inner
def _add_linked_products(rows: Rows, slots: Array, out: Array) -> None:
    """Add what the links give to the products of the last of some slots with all of them."""
    keep_code_small()
    for row in range(len(rows.linked)):
        rows.linked[row] = 0.0
    add_linked(rows.links, rows.basis[slots[-1]], 1.0, rows.linked)
    for position in range(len(slots)):
        out[position] += _dot(rows.linked, rows.basis[slots[position]])


@inner
def collect_products(rows: Rows, systems: System, ratio: Array, job: Job) -> None:
    """Move the shards' sums into the Gram matrices and scores, and leave zeros in their place.

    An output whose weights are a `ratio` of the previous one's takes its Gram matrix from that.
    """
    keep_code_small()
    task, listed = job.task[0], job.listed
    for output in range(len(ratio)):
        gram = systems.gram[output]
        for new in range(task.known, task.total):
            slot, own = listed[new], job.sums[0, output, new - task.known]
            for shard in range(1, len(job.sums)):
                other = job.sums[shard, output, new - task.known]
                for old in range(new + 2):
                    own[old], other[old] = own[old] + other[old], 0.0
            if len(rows.links):
                _add_linked_products(rows, listed[: new + 1], own)
            for old in range(new + 1 if ratio[output] else 0):
                own[old] = ratio[output] * systems.gram[output - 1, slot, listed[old]]
            for old in range(new + 1):
                gram[slot, listed[old]] = gram[listed[old], slot] = own[old]
                own[old] = 0.0
            systems.score[output, slot], own[new + 1] = own[new + 1], 0.0
