"""A forest as one float64 vector of fixed length: the stored format (docs/format.md).

The vector is a ring, stored from any starting point. A sampler turns it at each draw, so that no
entry keeps a meaning and convergence checks on single entries have nothing to find.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .jit import entry, inner, keep_code_small
from .rough.boxes import MAX_BOXES, Boxes, blank_boxes
from .rough.packing import block_length, pack_boxes, unpack_boxes
from .settings import MAX_COLUMNS, MAX_LEAVES, MAX_TREES, Prior
from .state import CONCENTRATION, FREQUENCY_SD, ForestState
from .trees import LEAF, MAX_NODES, MAX_TREE_LEAVES, NODE, Array, leaf_count, link

FORMAT_VERSION = 2
MARK = 8_106_479_329_266_893.0  # where the ring begins; float32 cannot hold it

# The header. The first five entries of `ForestState.hyper` end it.
VERSION, CHECKSUM, FINGERPRINT, TREES, LOC, SCALE, HYPER = range(1, 8)
HEADER = HYPER + 5

# A ring of format 2 ends with optional blocks, and then with the length of each. A forest that
# needs none is written in format 1.
_BLOCKS = 2  # the waves, and the rough part

_VALID, _UNMARKED, _NEWER, _DAMAGED = range(4)
_PROBLEMS = {
    _UNMARKED: "it lacks the mark that begins a forest. Forests cannot be averaged over draws, "
    "cast to float32, cut short or edited",
    _NEWER: "it was written in a newer format. Upgrade pymc-softbart to read it",
    _DAMAGED: "it fails its checksum or describes no forest: it was cut short, edited or damaged",
}


def _length(m: int, max_leaves: int, has_waves: bool, boxes: int, columns: int) -> int:
    """The header, a bandwidth and a leaf count per tree, the splits, the leaves, the blocks."""
    blocks = has_waves * (1 + m) + block_length(boxes, columns)
    return HEADER + 2 * m + (max_leaves - m) + max_leaves + (blocks and blocks + _BLOCKS)


def packed_length(prior: Prior) -> int:
    has_waves = prior.smooth is not None
    return _length(prior.m, prior.max_leaves, has_waves, prior.rough, len(prior.group))


_LONGEST = _length(MAX_TREES, MAX_LEAVES, True, MAX_BOXES, MAX_COLUMNS)


@inner
def _checksum(bits: Array) -> float:
    """48 bits of an FNV-style hash over the 64-bit words, less the checksum's own."""
    state = np.uint64(0xCBF29CE484222325)
    for position in range(len(bits)):
        if position != CHECKSUM:
            state = (state ^ bits[position]) * np.uint64(0x100000001B3)
            state ^= state >> np.uint64(29)
    return float(state >> np.uint64(16))


@entry
def _pack(forest: ForestState, fingerprint: int, loc: float, scale: float, out: Array) -> None:
    """Write the header and the soft trees into `out`, which holds its version and blocks."""
    keep_code_small()
    trees = len(forest.nodes) - 1
    out[0], out[FINGERPRINT] = MARK, fingerprint
    out[TREES], out[LOC], out[SCALE] = trees, loc, scale
    for which in range(HEADER - HYPER):  # an infinite concentration is stored as 0
        out[HYPER + which] = forest.hyper[which] if forest.hyper[which] < np.inf else 0.0
    rule = leaf = HEADER + 2 * trees
    for index in range(trees):
        out[HEADER + index] = forest.bandwidth[index]
        out[HEADER + trees + index] = leaf_count(forest.nodes[index])
        leaf += leaf_count(forest.nodes[index]) - 1
    for index in range(trees):
        tree = forest.nodes[index]
        for node in range(tree[0].end):
            if tree[node].column == LEAF:
                out[leaf] = tree[node].value
                leaf += 1
            else:
                code = 4 * tree[node].column + 2 * (tree[node + 1].column != LEAF)
                code += tree[tree[node].right].column != LEAF
                out[rule] = code + tree[node].cut
                rule += 1
    out[CHECKSUM] = _checksum(out.view(np.uint64))


def pack_forest(forest: ForestState, prior: Prior, fingerprint: int) -> NDArray[np.float64]:
    packed, rough = np.zeros(packed_length(prior)), pack_boxes(forest.boxes, len(prior.group))
    waves = np.zeros(0)
    if prior.smooth is not None:
        waves = np.append(forest.hyper[FREQUENCY_SD], forest.nodes["frequency"][:-1, 0])
    packed[VERSION] = 1
    if size := len(waves) + len(rough):
        packed[VERSION] = FORMAT_VERSION
        packed[-_BLOCKS - size :] = np.concatenate([waves, rough, [len(waves), len(rough)]])
    _pack(forest, fingerprint, float(prior.loc), float(prior.scale), packed)
    return packed


@inner
def _read_tree(rules: Array, leaves: Array, tree: Array) -> bool:
    """Rebuild one tree; false if the rules and leaves do not make one."""
    keep_code_small()
    pending, waiting = int(len(rules) > 0), 1  # a stack of bits: is each awaited node a split?
    rule = leaf = 0
    for node in range(len(tree)):
        is_split, pending, waiting = pending & 1, pending >> 1, waiting - 1
        if waiting < 0 or (rule == len(rules) if is_split else leaf == len(leaves)):
            return False
        if is_split:
            if not 0 <= rules[rule] < 4 * MAX_COLUMNS:
                return False
            code = int(rules[rule])
            tree[node].column, tree[node].cut = code >> 2, rules[rule] - code
            pending = (pending << 2) | ((code & 1) << 1) | ((code >> 1) & 1)
            rule, waiting = rule + 1, waiting + 2
        else:
            tree[node].column, tree[node].value = LEAF, leaves[leaf]
            leaf += 1
    link(tree, len(tree))
    return True


@inner
def _read_forest(ring: Array, bits: Array, nodes: Array) -> int:
    keep_code_small()
    if ring[VERSION] > FORMAT_VERSION:
        return _NEWER
    if ring[CHECKSUM] != _checksum(bits) or not 1 <= ring[TREES] <= (len(ring) - HEADER) // 3:
        return _DAMAGED
    trees = int(ring[TREES])
    rule = leaf = HEADER + 2 * trees
    for index in range(trees):
        if not (1 <= ring[HEADER + trees + index] <= MAX_TREE_LEAVES and ring[HEADER + index] >= 0):
            return _DAMAGED
        leaf += int(ring[HEADER + trees + index]) - 1
    if 2 * leaf - rule + trees > len(ring):
        return _DAMAGED
    start = 0
    for index in range(trees):
        count = int(ring[HEADER + trees + index])
        tree = nodes[start : start + 2 * count - 1]
        if not _read_tree(ring[rule : rule + count - 1], ring[leaf : leaf + count], tree):
            return _DAMAGED
        rule, leaf, start = rule + count - 1, leaf + count, start + len(tree)
    return _VALID


@entry
def _unpack(packed: Array, rings: Array, nodes: Array) -> int:
    keep_code_small()
    length = packed.shape[1]
    for draw in range(len(packed)):
        start, ring = 0, rings[draw]
        while start < length and packed[draw, start] != MARK:
            start += 1
        if start == length or length <= HEADER:
            return _UNMARKED
        for position in range(length):
            ring[position] = packed[draw, (start + position) % length]
        status = _read_forest(ring, ring.view(np.uint64), nodes[draw])
        if status != _VALID:
            return status
    return _VALID


class Draws(NamedTuple):
    """Validated forests."""

    header: Array  # (draws, HEADER)
    bandwidth: Array  # (draws, m)
    leaves: Array  # (draws, m) leaf count of each tree
    nodes: Array  # (draws, any) NODE: the trees end to end, then leaves that belong to none
    boxes: Boxes  # with a leading axis of draws
    frequency_sd: Array  # (draws,) 0 without waves


def _blocks(rings: NDArray[np.float64]) -> list[NDArray[np.float64]] | None:
    """Each optional block of all rings; None if their lengths differ or do not fit."""
    lengths = rings[:, -_BLOCKS:] * (rings[:, [VERSION]] > 1)
    room = rings.shape[1] - _BLOCKS
    if np.ptp(lengths, axis=0).any() or lengths.min() < 0 or lengths[0].sum() > room:
        return None
    sizes = lengths[0].astype(int)
    return np.split(rings[:, room - sizes.sum() : room], sizes.cumsum()[:-1], axis=1)


def _read_waves(block: NDArray[np.float64], leaves: Array, nodes: Array) -> bool:
    """Give the roots their frequencies; false if the block does not suit the trees."""
    if block.shape[1] != 1 + leaves.shape[1] or block.min() < 0 or not block[:, 0].all():
        return False
    sizes = 2 * leaves - 1
    roots = np.arange(len(nodes))[:, None], sizes.cumsum(axis=1) - sizes
    nodes["frequency"][roots] = block[:, 1:]
    return bool(((sizes > 1) & (nodes["right"][roots] == sizes - 1))[block[:, 1:] > 0].all())


def _unreadable(status: int) -> ValueError:
    return ValueError(
        f"A stored SoftBART forest cannot be read: {_PROBLEMS[status]}. "
        "Use the draws as sampling returned them."
    )


def unpack(packed: ArrayLike, columns: int, fingerprint: int) -> Draws:
    """Validate and read forests, one per row, that split on `columns` encoded predictors."""
    packed = np.array(packed, dtype=np.float64, order="C", ndmin=2)
    if not packed.size or packed.shape[1] > _LONGEST:
        raise ValueError(f"An array of shape {packed.shape} cannot hold SoftBART forests.")
    rings, nodes = np.empty_like(packed), np.zeros(packed.shape, NODE)
    nodes["column"] = LEAF
    status = _unpack(packed, rings, nodes)
    if status == _VALID and not (np.isfinite(rings).all() and np.ptp(rings[:, TREES]) == 0):
        status = _DAMAGED
    if status != _VALID:
        raise _unreadable(status)
    if np.any(rings[:, FINGERPRINT] != fingerprint) or nodes["column"].max() >= columns:
        raise ValueError(
            "These SoftBART forests were fitted with other predictors or other training rows "
            "than this term or trace describes, so their cuts do not apply. Use "
            "`psb.predict(idata, X_new)` on the original trace, or build the model on the "
            "training rows and then call `psb.set_data`."
        )
    blocks = _blocks(rings)
    if blocks is None or (boxes := unpack_boxes(blocks[-1], columns)) is None:
        raise _unreadable(_DAMAGED)
    m, waves = int(rings[0, TREES]), blocks[0]
    bandwidth = rings[:, HEADER : HEADER + m].copy()
    leaves = rings[:, HEADER + m : HEADER + 2 * m].astype(np.int64)
    if waves.size and not _read_waves(waves, leaves, nodes):
        raise _unreadable(_DAMAGED)
    frequency_sd = waves[:, 0].copy() if waves.size else np.zeros(len(rings))
    return Draws(rings[:, :HEADER].copy(), bandwidth, leaves, nodes, boxes, frequency_sd)


def empty_forest(m: int, groups: int, hyper: NDArray[np.float64], bandwidth: float) -> ForestState:
    """A forest of single leaves at zero."""
    nodes = np.zeros((m + 1, MAX_NODES), NODE)
    nodes["column"] = nodes["slot"] = nodes["parent"] = -1
    nodes["end"] = 1
    bandwidths, no_boxes = np.full(m + 1, float(bandwidth)), blank_boxes(0, np.ones(1))
    return ForestState(nodes, bandwidths, hyper, np.zeros(groups + 1), no_boxes)


def initial_forest(prior: Prior) -> ForestState:
    """The constant function `loc`."""
    bandwidth = (prior.bandwidth_mean or 0.1) if prior.bandwidth is None else prior.bandwidth
    forest = empty_forest(prior.m, len(prior.weight), prior.initial_hyper(), bandwidth)
    return forest._replace(boxes=blank_boxes(prior.rough, prior.rough_chances))


def read_forest(packed: NDArray[np.float64], prior: Prior, fingerprint: int) -> ForestState:
    """One packed forest as a chain's state."""
    draws = unpack(packed, len(prior.group), fingerprint)
    if (
        draws.leaves.shape != (1, prior.m)
        or draws.leaves.sum() > prior.max_leaves
        or draws.boxes.values.size != prior.rough
        or set(draws.nodes["column"][draws.nodes["frequency"] > 0].tolist()) - {prior.smooth}
    ):
        raise ValueError(
            "This forest was drawn with another `m`, `max_leaves`, `rough` or `smooth_over` than "
            "the term's."
        )
    hyper = np.append(draws.header[0, HYPER:], draws.frequency_sd[0] or 1.0)
    forest = empty_forest(prior.m, len(prior.weight), hyper, 0.0)
    sizes = 2 * draws.leaves[0] - 1
    for index, (size, end) in enumerate(zip(sizes, np.cumsum(sizes), strict=True)):
        forest.nodes[index, :size] = draws.nodes[0, end - size : end]
    forest.bandwidth[:-1] = draws.bandwidth[0]
    forest.hyper[CONCENTRATION] = forest.hyper[CONCENTRATION] or np.inf
    return forest._replace(boxes=Boxes(*(part[0] for part in draws.boxes)))
