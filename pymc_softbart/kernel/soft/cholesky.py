"""An upper Cholesky factor that gains and loses columns. Its diagonal is stored inverted."""

import math

from numba import uint64

from ..arrays import Array
from ..jit import inner

# Indices are unsigned in the inner loops: numba then skips its test for negative ones.


@inner
def dot(first: Array, second: Array, size: int) -> float:
    total = 0.0
    for position in range(uint64(size)):
        total += first[position] * second[position]
    return total


@inner
def solve_forward(factor: Array, size: int, vector: Array) -> None:
    """Overwrite `vector` with the solution of ``factor.T @ x = vector``."""
    row = 0
    while row + 4 <= size:  # four rows at a time: a quarter of the passes over the vector
        a, b, c, d = factor[row], factor[row + 1], factor[row + 2], factor[row + 3]
        r0, r1, r2, r3 = uint64(row), uint64(row + 1), uint64(row + 2), uint64(row + 3)
        x0 = vector[r0] = vector[r0] * a[r0]
        x1 = vector[r1] = (vector[r1] - x0 * a[r1]) * b[r1]
        x2 = vector[r2] = (vector[r2] - x0 * a[r2] - x1 * b[r2]) * c[r2]
        x3 = vector[r3] = (vector[r3] - x0 * a[r3] - x1 * b[r3] - x2 * c[r3]) * d[r3]
        row += 4
        for later in range(uint64(row), uint64(size)):
            vector[later] -= x0 * a[later] + x1 * b[later] + x2 * c[later] + x3 * d[later]
    for last in range(row, size):
        for earlier in range(row, last):
            vector[last] -= vector[earlier] * factor[earlier, last]
        vector[last] *= factor[last, last]


@inner
def solve_backward(factor: Array, size: int, vector: Array) -> None:
    """Overwrite `vector` with the solution of ``factor @ x = vector``."""
    for row in range(size - 1, -1, -1):
        rest = dot(factor[row, row + 1 :], vector[row + 1 :], size - row - 1)
        vector[row] = (vector[row] - rest) * factor[row, row]


@inner
def append_column(factor: Array, size: int, column: Array) -> bool:
    """Border the matrix with ``column[: size + 1]``; false if it is then not positive definite."""
    solve_forward(factor, size, column)
    pivot = column[size] - dot(column, column, size)
    if not pivot > 1e-14 * column[size]:
        return False
    for row in range(size):
        factor[row, size] = column[row]
    factor[size, size] = 1.0 / math.sqrt(pivot)
    return True


@inner
def delete_columns(factor: Array, size: int, start: int, count: int) -> None:
    """Drop adjacent columns: rotate their rows into the later ones, then close the gap."""
    stop = start + count
    for row in range(stop, size):
        kept = factor[row]
        for dropped_row in range(start, stop):
            dropped = factor[dropped_row]
            tangent = dropped[row] * kept[row]
            cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
            sine = tangent * cosine
            kept[row] *= cosine
            for later in range(uint64(row + 1), uint64(size)):
                first, second = kept[later], dropped[later]
                kept[later] = cosine * first + sine * second
                dropped[later] = cosine * second - sine * first
    for row in range(size - count):
        source, target = factor[row + count if row >= start else row, count:], factor[row]
        for later in range(uint64(max(row, start)), uint64(size - count)):
            target[later] = source[later]
