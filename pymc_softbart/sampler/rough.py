"""The rough part's update in a draw."""

import math

import numpy as np
from numpy.random import Generator

from ..kernel.chain import Chain
from ..kernel.rough.boxes import SCALE
from ..kernel.rough.chain import RoughChain
from .proposals import Position, Surrogate, rough_sweep
from .schedule import ROUGH_TRIAL
from .stretch import Stretch
from .target import Target

_START = 1.5  # the part's first size, in sds of the noise
_PACE = 0.16  # sweeps in a draw for each unit of stiffness
_MOST, _FEWEST, _ROW_VISITS = 6.0, 0.25, 120_000  # limits on the sweeps in a draw
_MAX_BLOCKS = 12


class RoughUpdate:
    """Sweeps of the boxes, and then updates of their scale.

    A value moves by its sd given all others, so the sweeps that it needs grow with its prior sd
    over that one: the part's *stiffness*. Their number may follow the scale, even after warm-up,
    because they leave the scale alone. Where the data have no use for the part, it costs little.

    Attributes
    ----------
    sweeps : float
        As planned for the last draw.
    """

    def __init__(self, chain: Chain, rough: RoughChain, target: Target, most: float | None) -> None:
        self.chain, self.rough, self.target = chain, rough, target
        self._most = most or min(max(_ROW_VISITS / chain.size, _FEWEST), _MOST)
        self._pace = _PACE * max(self._most / _MOST, 1.0)
        self._stretch = Stretch([(rough, target)], width=8.0)
        self._blocks, self.sweeps = 1.0, 0.0

    def planned_sweeps(self, surrogate: Surrogate) -> float:
        stiffness = self.rough.scale * math.sqrt(self._curvature(surrogate))
        overhead = math.sqrt(round(self._blocks))  # blocks are dearer, and often rejected
        return min(self._pace * stiffness * overhead, self._most / overhead)

    def _curvature(self, surrogate: Surrogate) -> float:
        return self.target.scale**2 * surrogate.quadratic.weight.sum() + 1.0

    def __call__(
        self, position: Position, surrogate: Surrogate, rng: Generator, draw: int | None
    ) -> None:
        rough, blocks = self.rough, min(round(self._blocks), self.rough.count)
        if is_blank := not rough.boxes.values.any():
            noise = math.sqrt(self.chain.size / self._curvature(surrogate))
            rough.boxes.units[SCALE] = min(_START * noise, 1.0) / math.sqrt(rough.count)
        self.sweeps = self.planned_sweeps(surrogate)
        if is_blank or (draw is not None and draw < ROUGH_TRIAL):
            self.sweeps = max(self.sweeps, 1.0 if is_blank else min(self._most, 1.0))
        if passes := int(self.sweeps + rng.random()):
            accepted = self._sweep(position, surrogate, rng, blocks, passes)
            if draw is not None:
                self._blocks *= math.exp(0.5 * (0.65 - accepted))
                self._blocks = min(max(self._blocks, 1.0), _MAX_BLOCKS)
        rough.update_scale(rng)
        if rng.random() < 0.5:
            self._stretch(position, rng, draw)

    def _sweep(
        self, position: Position, surrogate: Surrogate, rng: Generator, blocks: int, passes: int
    ) -> float:
        """Return the share of blocks that were accepted. Fewer boxes stray less from the anchor."""
        arguments = self.chain, self.rough, self.target, position, surrogate, rng
        if blocks == 1:
            return rough_sweep(*arguments, slice(None), passes)
        parts = [slice(first, None, blocks) for first in range(blocks)] * passes
        accepted = [rough_sweep(*arguments, part, 1) for part in parts]
        self.rough.settle()
        position.state[self.target.rows] = self.chain.fit
        position.value = self.target.density(position.state)[0]
        return float(np.mean(accepted))
