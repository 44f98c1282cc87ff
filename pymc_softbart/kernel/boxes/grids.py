"""A rough part at every row, with some columns set to each point of a grid."""

import numpy as np

from ..arrays import Array, Vector
from ..jit import entry, use_widest_vectors
from ..reading import Crossing
from .lanes import count_rows, masked_add
from .planes import Planes, make_planes, new_masks, new_rows, select_rows
from .rules import NO_RULE, Boxes, columns_of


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
        select_rows(rules[0][box], planes[0], 0, rows)
        select_rows(rules[1][box], planes[1], 0, points)
        count, was_inside = count_rows(rows), np.int64(0)
        for point in range(len(out) if count else 0):
            is_inside = np.int64(points[point >> 6] >> np.uint64(point & 63)) & 1
            step, was_inside = (is_inside - was_inside) * values[box], is_inside
            if out.shape[1] == 1:
                out[point, 0] += step * count
            elif step:
                masked_add(rows, step, out[point])


def boxes_on_grid(boxes: Boxes, crossing: Crossing) -> Vector:
    planes = crossing.rows.made(make_planes), crossing.points.made(make_planes)
    count, on_grid = crossing.points.count, crossing.chosen[columns_of(boxes.rules)]
    rules = np.where(on_grid, NO_RULE, boxes.rules), np.where(on_grid, boxes.rules, NO_RULE)
    out = np.zeros((count, 1)) if crossing.summed else new_rows(planes[0], count)
    _add_steps(boxes.values, rules, planes, tuple(new_masks(each, 1)[0] for each in planes), out)
    return out.cumsum(axis=0)[:, : crossing.rows.count].T
