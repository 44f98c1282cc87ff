"""What a term reports at each draw, and its warnings."""

from typing import Any

import numpy as np

from ..kernel.moves import MOVES
from ..kernel.settings import CAPPED_LIMIT
from ..kernel.state import LEAF_SCALE
from ..kernel.sweep import ACCEPTED, CAPPED, PROPOSED
from ..sampler.update import ForestUpdate, TreeUpdate

STAT_TYPES: dict[str, type] = {
    "gaussian": bool,  # the route
    "sweeps": np.float64,
    "accept": np.float64,  # share of sweeps that the true log-density accepted
    **{f"accept_{move}": np.float64 for move in MOVES},  # NaN where none was proposed
    "leaves": np.float64,  # per tree
    "leaf_scale": np.float64,  # in the units of f
    "bandwidth": np.float64,  # mean over trees
    "rough_sweeps": np.float64,  # in the average draw; 0 with no rough part
    "capped": np.float64,  # share of proposals refused by the caps on leaves
}

_WINDOW = 50  # draws between looks at a chain's health


class Monitor:
    """The statistics of one term in one chain, averaged over its outputs.

    `shared` is the update that moves the outputs' trees, if they have the same.
    """

    def __init__(self, name: str, updates: list[ForestUpdate], shared: TreeUpdate | None) -> None:
        self.name, self.updates = name, updates
        self._movers = [shared or update for update in updates]
        self._keys = [f"{name}_{stat}" for stat in STAT_TYPES]
        self._draws, self._capped, self._warned = 0, 0.0, False
        self._progress = np.zeros(len(updates))

    @property
    def is_gaussian(self) -> bool:
        return all(update.is_gaussian for update in self._movers)

    def collect(self, tuning: bool) -> dict[str, Any]:
        tally, means = np.zeros((3, len(MOVES))), np.zeros(6)
        for update, mover in zip(self.updates, self._movers, strict=True):
            chain, m = update.chain, update.chain.prior.m
            tally += mover.chain.tally
            mover.chain.tally[:] = 0
            means += (
                mover.sweeps,
                mover.route.accepted,
                chain.leaves.sum() / m,
                chain.forest.hyper[LEAF_SCALE] * chain.prior.scale,
                chain.forest.bandwidth[:m].sum() / m,
                update.rough.sweeps if update.rough else 0.0,
            )
        sweeps, accepted, *sizes = (means / len(self.updates)).tolist()
        proposed = tally[PROPOSED].tolist()
        rates = [a / b if b else np.nan for a, b in zip(tally[ACCEPTED], proposed, strict=True)]
        capped = tally[CAPPED].sum() / max(sum(proposed), 1)
        if not tuning:
            self._draws += 1
            self._capped += capped
            self._progress += [mover.route.progress for mover in self._movers]
        values = [self.is_gaussian, sweeps, accepted, *rates, *sizes, capped]
        return dict(zip(self._keys, values, strict=True))

    def warning(self) -> str | None:
        """A message, once in a chain, if its last draws were unhealthy."""
        if self._warned or self._draws < _WINDOW:
            return None
        message = None
        if self._progress.min() < 0.01 * _WINDOW:
            message = (
                f"The forest of {self.name!r} hardly moves: nearly all proposals are rejected, so "
                "its draws cannot be trusted. Tune for longer, and look for hard constraints or "
                "jumps in the log-density and for a noise scale that collapses to zero."
            )
        elif self._capped > CAPPED_LIMIT * _WINDOW:
            message = (
                f"The forest of {self.name!r} presses against its cap on leaves, which truncates "
                "the prior. Raise `max_leaves`."
            )
        self._draws, self._capped, self._warned = 0, 0.0, message is not None
        self._progress[:] = 0
        return message
