"""What a term reports at each draw, and its warnings."""

from typing import Any

import numpy as np

from ..kernel.arrays import Vector
from ..kernel.kinds import ADDED
from ..kernel.settings import CAPPED_LIMIT
from ..kernel.soft.moves import MOVES
from ..kernel.soft.visits import ACCEPTED, CAPPED, PROPOSED
from ..predictors import Encoding
from ..predictors.levels import preview
from ..sampler.site import BaseSite, Site
from ..sampler.state import Info
from .reference import share_outside

STAT_TYPES: dict[str, type] = {
    "gaussian": bool,  # the route
    "sweeps": np.float64,  # of the soft trees
    "accept": np.float64,  # share of sweeps that the true log-density accepted
    **{f"accept_{move}": np.float64 for move in MOVES},  # NaN where none was proposed
    "leaves": np.float64,  # per tree
    "leaf_scale": np.float64,  # in the units of f
    "bandwidth": np.float64,  # mean over trees
    **{f"{name}_sweeps": np.float64 for name in ADDED},  # 0 with no such part
    "capped": np.float64,  # share of proposals refused by the caps on leaves
}

_WINDOW = 50  # draws between looks at a chain's health
_MOST_OUTSIDE = 0.05  # share of a random predictor's values that may lie beyond its reference


class Monitor:
    """The statistics of one term in one chain, averaged over its outputs.

    `shared` is the site that moves the outputs' trees, if they have the same.
    """

    def __init__(self, name: str, sites: list[Site], shared: BaseSite | None) -> None:
        self.name, self.sites = name, sites
        self.movers: list[BaseSite] = [shared] if shared else [*sites]
        self._keys = [f"{name}_{stat}" for stat in STAT_TYPES]
        self._draws, self._capped, self._warned = 0, 0.0, False
        self._progress = np.zeros(len(self.movers))
        self._outside: dict[str, float] = {}  # running means, by predictor
        # The sweeps that each added part has made, and those accepted.
        self._added = {part: np.zeros(2) for site in sites for part in site.forest.added}

    @property
    def is_gaussian(self) -> bool:
        return all(site.is_gaussian for site in self.movers)

    def note_rows(self, encoding: Encoding, codes: Vector) -> None:
        """Those of the coming draw, if they move."""
        for name, share in zip(encoding.names, share_outside(encoding, codes), strict=True):
            self._outside[name] = 0.9 * self._outside.get(name, 0.0) + 0.1 * share

    def collect(self, infos: list[Info], tuning: bool) -> dict[str, Any]:
        tally, sweeps, accepted, progress = np.zeros((3, len(MOVES))), 0.0, 0.0, []
        for trees in (site.trees for site in self.movers):
            tally += trees.tally
            trees.tally[:], own = 0, [info for info in infos if info.part is trees]
            sweeps += sum(info.sweeps for info in own)
            accepted += sum(info.accepted for info in own)
            progress.append(sum(info.progress for info in own))
        added, outputs = dict.fromkeys(ADDED, 0.0), len(self.sites)
        for part in (part for site in self.sites for part in site.forest.added):
            own = [info for info in infos if info.part is part]
            made = sum(info.sweeps for info in own)
            added[part.name] += made / outputs
            if not tuning:
                self._added[part] += np.array([made, sum(info.accepted for info in own)])
        each = (site.forest.trees.sizes() for site in self.sites)
        sizes = [sum(size) / outputs for size in zip(*each, strict=True)]
        proposed = tally[PROPOSED].tolist()
        rates = [a / b if b else np.nan for a, b in zip(tally[ACCEPTED], proposed, strict=True)]
        capped = tally[CAPPED].sum() / max(sum(proposed), 1)
        if not tuning:
            self._draws += 1
            self._capped += capped
            self._progress += progress
        done = [self.is_gaussian, sweeps / len(self.movers), accepted / sweeps]
        values = [*done, *rates, *sizes, *added.values(), capped]
        return dict(zip(self._keys, values, strict=True))

    def warning(self) -> str | None:
        """A message, once in a chain, if its last draws were unhealthy."""
        if self._warned or self._draws < _WINDOW:
            return None
        message = None
        is_stuck = any(made > _WINDOW and kept < 0.01 * made for made, kept in self._added.values())
        if is_stuck or self._progress.min() < 0.01 * _WINDOW:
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
        elif outside := [name for name, share in self._outside.items() if share > _MOST_OUTSIDE]:
            message = (
                f"{max(self._outside.values()):.0%} of the values of {preview(outside)} lie beyond "
                f"the `reference` of {self.name!r}, where it is level. Give one that spans them."
            )
        self._draws, self._capped, self._warned = 0, 0.0, message is not None
        self._progress[:] = 0
        return message
