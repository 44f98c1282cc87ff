"""A forest as one float64 vector of fixed length: a header, and a tagged block for each part."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Vector
from .kinds import KINDS, SOFT, ForestState, Kind, kinds_of
from .legacy import upgraded
from .ring import (
    CHECKSUM,
    DAMAGED,
    FINGERPRINT,
    FORMAT_VERSION,
    HEADER,
    LOC,
    MARK,
    NEWER,
    SCALE,
    checked_rings,
    other_predictors,
    sign,
    unreadable,
)
from .settings import Prior
from .stored import StoredForests

_BY_TAG = {kind.tag: kind for kind in KINDS}


def packed_length(prior: Prior) -> int:
    return HEADER + sum(2 + kind.length(prior) for kind in kinds_of(prior))


def pack_forest(forest: ForestState, prior: Prior, fingerprint: int, mean: float = 0.0) -> Vector:
    """`mean` is taken from f, to centre it."""
    ring, end = np.zeros(packed_length(prior)), HEADER
    ring[:HEADER] = MARK, FORMAT_VERSION, 0, fingerprint, prior.loc - mean, prior.scale
    for kind in kinds_of(prior):
        start, end = end + 2, end + 2 + kind.length(prior)
        ring[start - 2 : start] = kind.tag, end - start
        kind.pack(forest[kind.name], prior, ring[start:end])
    sign(ring)
    return ring


def repacked(packed: ArrayLike) -> Array:
    """Forests of any format, one to a row, in the current one."""
    rings = upgraded(checked_rings(packed))
    for ring in rings:
        sign(ring)
    return rings


def _blocks(rings: Array) -> Iterator[tuple[Kind, Array]]:
    end = HEADER
    while end < rings.shape[1]:
        start, label = end + 2, rings[:, end : end + 2]
        if not 0 < label[0, -1] <= rings.shape[1] - start or (label != label[0]).any():
            raise unreadable(DAMAGED)
        if label[0, 0] not in _BY_TAG:
            raise unreadable(NEWER if label[0, 0] > max(_BY_TAG) else DAMAGED)
        end = start + int(label[0, 1])
        yield _BY_TAG[label[0, 0]], rings[:, start:end]


def unpack(packed: ArrayLike, columns: int, fingerprint: int) -> StoredForests:
    """Validate and read forests, one to a row, that split on `columns` encoded predictors."""
    rings, parts = upgraded(checked_rings(packed)), {}
    if np.any(rings[:, FINGERPRINT] != fingerprint):
        raise other_predictors()
    for kind, blocks in _blocks(rings):
        if kind.name in parts or (part := kind.read(blocks, columns)) is None:
            raise unreadable(DAMAGED)
        parts[kind.name] = part
    if SOFT.name not in parts:
        raise unreadable(DAMAGED)
    return StoredForests(rings[:, LOC], rings[:, SCALE], rings[:, CHECKSUM], parts)


def read_forest(packed: Vector, prior: Prior, fingerprint: int) -> ForestState:
    """One packed forest as a chain's state."""
    parts = unpack(packed, len(prior.group), fingerprint).parts
    forest = {name: part.state(prior) for name, part in parts.items()}
    if set(forest) != {kind.name for kind in kinds_of(prior)} or not all(forest.values()):
        raise ValueError(
            "This forest was drawn with another `m`, `max_leaves`, `rough`, `monotone` or "
            "`smooth_over` than the term's."
        )
    return forest
