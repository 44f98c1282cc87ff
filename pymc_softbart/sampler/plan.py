"""The moves of a draw, in their order. No other file chooses moves."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from ..kernel.part import AddedPart, Part
from ..kernel.soft.sweeper import BLOCK_SIZE
from . import tuning
from .memory import Memory
from .moves.flow import Flow
from .moves.simple import Augment, Expand, FreeLevel, Hyperparameters, Sometimes
from .moves.slices import Slice, multiply, scalar, stretch, trade
from .moves.sweeps import LocalSweep, Sweep
from .shared import SharedSite
from .site import BaseSite, Site
from .state import Move
from .survey.ties import small_parameters


class Stage(NamedTuple):
    """What warm-up holds back. The defaults are those of every draw after it."""

    climbs: Mapping[BaseSite, Move] = {}  # in the place of a site's sweeps
    joint_moves: bool = True
    offsets: bool = True
    added_parts: bool = True
    least_added: float = 0.0  # sweeps of each added part
    anchors_fixed: bool = True


@dataclass
class Planner:
    sites: list[Site]
    shared: list[SharedSite]
    memory: Memory
    given: Mapping[str, float]  # sweeps, by the name of a part; under "all", one number for both
    augment: Augment | None

    def plan(self, stage: Stage) -> list[Move]:
        moves: list[Move] = [self.augment] if self.augment else []
        for site in [*self.shared, *self.sites]:
            if site in stage.climbs:
                moves.append(stage.climbs[site])
            else:
                moves.append(Expand(site, self.memory.mean))
                moves += self._gaussian(site, stage) if site.is_gaussian else self._any(site, stage)
                moves += self._parts(site, stage) if isinstance(site, Site) else []
            moves.append(Hyperparameters(site.trees))
        return moves + (list(self._joint_moves(stage)) if stage.joint_moves else [])

    def soft_sweeps(self, site: BaseSite) -> tuple[float, tuning.Dial | None]:
        """Their number in a draw, and its dial. Shared trees leave each output one, of leaves."""
        if given := self.given.get(site.trees.name, self.given.get("all")):
            return given if site.trees.moves_trees else 1.0, None
        waits = site.is_gaussian and site in self._traders()  # for the other forests' trees
        rule = tuning.soft_sweeps(site.forest.size, site.is_gaussian and not waits)
        dial = self.memory.dial(rule, site.key)
        sweeps = max(math.floor(dial.value), dial.rule.least) * (1 + waits) * site.known.effort
        return (sweeps, dial) if site.trees.moves_trees else (1.0, None)

    def moved_entries(self) -> tuple[list[int], list[int]]:
        """Those of other parameters that move with a forest, and those that get slices."""
        ridges = [site.anchor.ridge for site in self.sites if site.anchor.ridge]
        ridges += [site.anchor.loose.ridge for site in self.sites if site.anchor.loose]
        along = [each.entry for each in self.memory.ties.multipliers]
        along += [entry for ridge in ridges for entry in ridge.entries.tolist()]
        return along, small_parameters(self.sites[0].target.density, set(along)) if along else []

    def _gaussian(self, site: BaseSite, stage: Stage) -> list[Move]:
        """The surrogate is the likelihood itself, so the test only confirms that."""
        (sweeps, dial), added = self.soft_sweeps(site), []
        if isinstance(site, Site) and dial and site.trees.prior.smooth is None:
            added = [part for part in site.forest.added if part.is_optional]  # no cover for waves
        rounds = math.ceil(sweeps / tuning.ROUND)

        def each_round() -> float:
            busy = min(max((self._added_sweeps(site, part) for part in added), default=0.0), 1.0)
            return (1 - (1 - tuning.BUSY_SHARE) * busy) * sweeps / rounds

        offsets = stage.offsets * (1.0 if site.anchor.offsets_fit else 0.5)
        sweep = Sweep(site, site.trees, each_round, offsets=offsets, effort=dial)
        moves: list[Move] = [Hyperparameters(site.trees), sweep]
        return (moves * rounds)[1:]

    def _any(self, site: BaseSite, stage: Stage) -> list[Move]:
        """Anchored sweeps, damped until enough are accepted; if much, then local ones too."""
        (sweeps, dial), trees = self.soft_sweeps(site), site.trees
        rounds, each = math.ceil(sweeps), sweeps / math.ceil(sweeps)
        weights = site.anchor.curvature.reshape(len(trees.scales), -1)
        floor = 0.03 * weights.mean(axis=1, keepdims=True) + 1 / (len(weights.T) * trees.scales**2)
        weight, damping = (weights + floor).ravel(), self.memory.dial(tuning.DAMPING, site.key)
        # Offsets move half of the time only: a poor surrogate for them must not stop the trees.
        blocks, offsets = math.ceil(trees.count / BLOCK_SIZE), stage.offsets * 0.5
        sweep = Sweep(site, trees, lambda: each, blocks, offsets, weight, damping, dial)
        local = LocalSweep(site, each, weight, self.memory.dial(tuning.TETHER, site.key))
        if not self._is_strained(site):
            return [sweep] * rounds
        return [sweep, local] * max(
            min(rounds * tuning.STRAINED_MORE, tuning.STRAINED_MOST), rounds
        )

    def _parts(self, site: Site, stage: Stage) -> Iterator[Move]:
        if site.forest.prior.centred:
            yield FreeLevel(site.forest.trees)
        # With separated classes a few stretches are vast, and would spoil the anchor being learned.
        if site.forest.trees.learns_scale and (stage.anchors_fixed or site.is_gaussian):
            move = self._stretch([(site, site.forest.trees)])
            is_pinned = site.is_gaussian and move.width.value < tuning.PINNED
            yield Sometimes(move, tuning.PINNED_CHANCE) if is_pinned else move
        for part in (p for p in site.forest.added if stage.added_parts or not p.is_optional):
            dial = self.memory.dial(tuning.BLOCKS, site.key, part.name)
            sweeps = partial(self._added_sweeps, site, part, stage.least_added)
            sweep = Sweep(site, part, sweeps, round(dial.value), brake=dial)
            sweep.reversed, sweep.rescales = self.memory.reversed, self._is_busy(site, part)
            yield from (sweep, Hyperparameters(part), Sometimes(self._stretch([(site, part)]), 0.5))

    def _is_busy(self, site: BaseSite, part: AddedPart) -> bool:
        """Then its sweeps update its scale too, and their number is that for its usual scale."""
        stiffness = site.anchor.scales.get(part.name, 0.0) * math.sqrt(site.anchor.curvature.sum())
        return part.is_optional and site.is_gaussian and stiffness > tuning.BUSY

    def _added_sweeps(self, site: BaseSite, part: AddedPart, least: float = 0.0) -> float:
        """They may follow the part's scale, even after warm-up, if they leave that alone."""
        blocks = round(self.memory.dial(tuning.BLOCKS, site.key, part.name).value)
        rows = site.forest.size
        if part.is_optional:
            scale = site.anchor.scales[part.name] if self._is_busy(site, part) else part.scale
            curvature = site.surrogate.quadratic.weight.sum() + site.target.scale**-2
            stiffness = scale * math.sqrt(curvature)
            usual = tuning.added_sweeps(rows, stiffness, blocks, self.given.get("all", 0.0))
        else:
            usual = tuning.NEEDED * self.soft_sweeps(site)[0] / math.sqrt(blocks)
        return self.given.get(part.name) or max(usual, min(least, tuning.most_added_sweeps(rows)))

    def _joint_moves(self, stage: Stage) -> Iterator[Move]:
        memory, traders = self.memory, self._traders()
        if traders and all(site.anchor.shape.smooth for site in traders):
            yield Flow(traders, memory.mean, memory.dial(tuning.LEAP))
        for site in self.sites:
            loose = site.anchor.loose if stage.offsets else None
            if loose or (
                self._is_strained(site) and site.anchor.shape.smooth and site not in traders
            ):
                yield Flow(
                    [site], memory.mean, memory.dial(tuning.LEAP, site.key, not loose), loose
                )
        if len(free := [(s, s.forest.trees) for s in traders if s.forest.trees.learns_scale]) > 1:
            yield self._stretch(free)
        for number, shares in enumerate(memory.ties.trades):
            yield Slice(
                partial(trade, self.sites, shares), memory.dial(tuning.WIDTH, "trade", number)
            )
        for found in memory.ties.multipliers:
            (site,) = (site for site in self.sites if site.target.rows == found.rows)
            width = memory.dial(tuning.WIDTH, "multiply", site.key, found.entry)
            yield Slice(partial(multiply, site, found), width)
        for entry in self.moved_entries()[1]:
            yield Slice(partial(scalar, entry), memory.dial(tuning.SCALAR_WIDTH, entry))

    def _stretch(self, parts: Sequence[tuple[Site, Part]]) -> Slice:
        width = self.memory.dial(tuning.WIDTH, *((site.key, part.name) for site, part in parts))
        return Slice(partial(stretch, parts), width)

    def _traders(self) -> list[Site]:
        return [self.sites[index] for index in self.memory.ties.traders]

    def _is_strained(self, site: BaseSite) -> bool:
        return self.memory.dial(tuning.DAMPING, site.key).value > tuning.STRAINED
