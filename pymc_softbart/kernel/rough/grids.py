"""A rough part at every row, with some columns set to each point of a grid."""

import numpy as np
from numpy.typing import NDArray

from ..jit import entry, use_widest_vectors
from ..trees import Array
from .boxes import CUT_BITS, NO_RULE, Boxes
from .lanes import count_rows, masked_add
from .planes import Planes, make_planes, new_masks, new_rows, select_rows


@entry
def _add_steps(
    values: Array,
    rules: tuple[Array, Array],
    planes: tuple[Planes, Planes],
    masks: tuple[Array, Array],
    out: Array,
) -> None:
    """Add each box's change from one point to the next; summed over rows if `out` has but one."""
    use_widest_vectors()
    rows, points = masks
    for box in range(len(values)):
        select_rows(rules[0][box], planes[0], rows)
        select_rows(rules[1][box], planes[1], points)
        count, was_inside = count_rows(rows), np.int64(0)
        for point in range(len(out) if count else 0):
            is_inside = np.int64(points[point >> 6] >> np.uint64(point & 63)) & 1
            step, was_inside = (is_inside - was_inside) * values[box], is_inside
            if out.shape[1] == 1:
                out[point, 0] += step * count
            elif step:
                masked_add(rows, step, out[point])


class BoxGrid:
    """Rows and points, both (columns, any) in the unit cube. The points set `chosen` columns."""

    def __init__(
        self, rows: NDArray[np.float64], points: NDArray[np.float64], chosen: NDArray[np.bool_]
    ) -> None:
        self._shape, self._chosen = (points.shape[1], rows.shape[1]), chosen
        self._planes = make_planes(rows), make_planes(points)
        self._masks = tuple(new_masks(planes, 1)[0] for planes in self._planes)

    def _fill(self, boxes: Boxes, out: Array) -> NDArray[np.float64]:
        on_grid = self._chosen[boxes.rules >> (CUT_BITS + 1)]
        rules = np.where(on_grid, NO_RULE, boxes.rules), np.where(on_grid, boxes.rules, NO_RULE)
        _add_steps(boxes.values, rules, self._planes, self._masks, out)
        return out.cumsum(axis=0)

    def totals(self, boxes: Boxes) -> NDArray[np.float64]:
        """The sum over rows at each point: (points,)."""
        return self._fill(boxes, np.zeros((self._shape[0], 1)))[:, 0]

    def curves(self, boxes: Boxes) -> NDArray[np.float64]:
        """(rows, points)"""
        points, rows = self._shape
        return self._fill(boxes, new_rows(self._planes[0], points))[:, :rows].T
