"""The frame of a packed forest, which all formats share (docs/format.md).

The vector is a ring, stored from any starting point. A sampler turns it at each draw, so that no
entry keeps a meaning and convergence checks on single entries have nothing to find.
"""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Vector
from .jit import entry, inner, keep_code_small

FORMAT_VERSION = 3
MARK = 8_106_479_329_266_893.0  # where the ring begins; float32 cannot hold it
VERSION, CHECKSUM, FINGERPRINT, LOC, SCALE, HEADER = range(1, 7)

_VALID, _UNMARKED, NEWER, DAMAGED = range(4)
_PROBLEMS = {
    _UNMARKED: "it lacks the mark that begins a forest. Forests cannot be averaged over draws, "
    "cast to float32, cut short or edited",
    NEWER: "it was written in a newer format. Upgrade pymc-softbart to read it",
    DAMAGED: "it fails its checksum or describes no forest: it was cut short, edited or damaged",
}


def unreadable(status: int) -> ValueError:
    return ValueError(
        f"A stored SoftBART forest cannot be read: {_PROBLEMS[status]}. "
        "Use the draws as sampling returned them."
    )


def other_predictors() -> ValueError:
    return ValueError(
        "These SoftBART forests were fitted with other predictors or other training rows than "
        "this term or trace describes, so their cuts do not apply. Use `psb.predict(idata, X_new)` "
        "on the original trace, or build the model on the training rows and then call "
        "`psb.set_data`."
    )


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
def sign(ring: Vector) -> None:
    ring[CHECKSUM] = _checksum(ring.view(np.uint64))


@entry
def _turn_back(packed: Array, rings: Array) -> int:
    keep_code_small()
    length = packed.shape[1]
    for draw in range(len(packed)):
        start, ring = 0, rings[draw]
        while start < length and packed[draw, start] != MARK:
            start += 1
        if start == length or length <= HEADER:
            return _UNMARKED
        for position in range(length):
            ring[position] = packed[draw, start]
            start = start + 1 if start + 1 < length else 0
        if ring[VERSION] > FORMAT_VERSION:
            return NEWER
        if ring[CHECKSUM] != _checksum(ring.view(np.uint64)):
            return DAMAGED
    return _VALID


def checked_rings(packed: ArrayLike) -> Array:
    """Packed forests, one to a row, with their marks first and their checksums confirmed."""
    packed = np.array(packed, dtype=np.float64, order="C", ndmin=2)
    if not packed.size:
        raise ValueError(f"An array of shape {packed.shape} cannot hold SoftBART forests.")
    rings = np.empty_like(packed)
    if status := _turn_back(packed, rings) or (not np.isfinite(rings).all()) * DAMAGED:
        raise unreadable(status)
    return rings
