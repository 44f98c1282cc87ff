"""Rings of formats 1 and 2, laid out as those of today (docs/format.md)."""

import numpy as np

from .arrays import Array
from .boxes import packing as box_packing
from .kinds import ROUGH, SOFT
from .ring import DAMAGED, FORMAT_VERSION, VERSION, unreadable
from .soft import packing as tree_packing

_TREES, _LOC, _HYPER, _HEADER = 4, 5, 7, 12


def _tagged(tag: int, blocks: Array) -> Array:
    return np.hstack([np.tile([tag, blocks.shape[1]], (len(blocks), 1)), blocks])


def upgraded(rings: Array) -> Array:
    """Checked rings of any one format in the current one. They keep their old checksums."""
    if (rings[:, VERSION] == FORMAT_VERSION).all():
        return rings
    has_blocks = rings[0, VERSION] == 2  # then it ends with waves, boxes, and the length of each
    lengths, end = rings[:, -2:] * has_blocks, rings.shape[1] - 2 * has_blocks
    is_alike = not (np.ptp(lengths, axis=0).any() or np.ptp(rings[:, VERSION]))
    if not (is_alike and lengths.min() >= 0 and lengths[0].sum() < end - _HEADER):
        raise unreadable(DAMAGED)
    waves, boxes = lengths[0].astype(int)
    starts = [_TREES, _LOC, _HYPER, _HEADER, end - boxes - waves, end - boxes]
    head, m, units, hyper, trees, waves, boxes = np.split(rings[:, :end], starts, axis=1)
    blocks = [_tagged(SOFT.tag, tree_packing.from_format_2(m, hyper, trees, waves))]
    if boxes.size:
        blocks.append(_tagged(ROUGH.tag, box_packing.from_format_2(boxes)))
    rings = np.hstack([head, units, *blocks])
    rings[:, VERSION] = FORMAT_VERSION
    return rings
