"""All forests of a model in one chain."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from ..kernel.chain import SharedChain
from ..support.threads import one_thread
from .effort import Effort
from .flow import Flow
from .levels import Forests, Trades
from .multiplier import find_multipliers
from .proposals import Position
from .scalars import Scalars
from .schedule import CLIMB, SHORTEST, SURVEYS, learning_rate
from .shared import JointAnchor
from .stretch import Stretch
from .target import LogDensity, Target, Vector
from .update import ForestUpdate, TreeUpdate

Move = Callable[[Position, Generator, int | None], None]


class Sampler:
    """Update each forest in turn, and then whatever would only creep that way.

    Parameters
    ----------
    density : LogDensity
    forests : list of (Chain, slice)
        Each forest, and where its values are in the state.
    sweeps : float or None
        Sweeps over each forest in a draw; by default `Effort` chooses them.
    shared : sequence of SharedChain
        Those whose members are among the `forests`, each with adjacent values.

    Attributes
    ----------
    shared_updates : list of TreeUpdate
        One for each of `shared`. They come before the forests' own.
    moves : list of callables
        Those that follow the forests' own. Surveys in warm-up choose them.
    moved_parameters : list of str
        The names of the other parameters that a step may change.
    """

    def __init__(
        self,
        density: LogDensity,
        forests: Forests,
        sweeps: float | None,
        shared: Sequence[SharedChain] = (),
    ) -> None:
        self.density, self._forests, self._draw = density, forests, 0
        self.updates = [
            ForestUpdate(
                chain, Target(density, rows, chain.prior.scale), Effort(chain.size, sweeps)
            )
            for chain, rows in forests
        ]
        anchors = {update.chain: update.anchor for update in self.updates}
        self._joints = [JointAnchor([anchors[each] for each in one.members]) for one in shared]
        self.shared_updates = [
            TreeUpdate(chain, joint, Effort(chain.members[0].size, sweeps))
            for chain, joint in zip(shared, self._joints, strict=True)
        ]
        self.moves: list[Move] = []
        self.moved_parameters: list[str] = []
        self._mean = np.zeros(0)  # of the state over warm-up
        self._spread = np.full(len(density.differentiable), 0.1)  # its mean absolute deviation
        self._starts_blank = not any(chain.forest.nodes["value"].any() for chain, _ in forests)

    @one_thread()
    def prepare(self, state: Vector, rng: Generator, tuning: bool) -> None:
        """Put each forest at the level of the data, if `tuning`, and choose the moves."""
        for update in self.updates:
            state[update.target.rows] = update.chain.fit
        for update in self.updates * min(len(self.updates), 2) if tuning else ():
            update.chain.shift(update.target.best_shift(state), widen=True)
            state[update.target.rows] = update.chain.fit
        self._mean = state.copy()
        self._survey(state, rng)

    @one_thread()
    def step(self, state: Vector, rng: Generator, tuning: bool) -> None:
        """Make one draw, in place. Without `tuning` it leaves the posterior invariant.

        Blank forests are no place to start, so a warm-up that was too short is first made up.
        """
        while not tuning and self._starts_blank and self._draw < SHORTEST:
            self.step(state, rng, tuning=True)
        if not len(self._mean):
            self.prepare(state, rng, tuning)
        draw = self._draw if tuning else None
        if draw in SURVEYS:
            self._survey(state, rng)
        position = Position(state, self.density(state)[0])
        for update in [*self.shared_updates, *self.updates]:
            update(position, self._mean, rng, draw)
        for move in self.moves if draw is None or draw >= CLIMB else ():
            move(position, rng, draw)
        if draw is not None:
            deviation = state - self._mean
            self._spread += min(learning_rate(draw), 0.2) * (np.abs(deviation) - self._spread)
            self._mean += learning_rate(draw) * deviation
            self._draw += 1

    def _survey(self, state: Vector, rng: Generator) -> None:
        for update in self.updates:
            update.survey(state, rng)
        for joint in self._joints:
            joint.survey(state)
        trades = Trades(self.density, self._forests, state)
        tied = [self.updates[index] for index in trades.forests]
        for update in self.updates:
            update.effort.is_tied = update in tied and update.is_gaussian
        free = [(u.chain, u.target) for u in tied if u.chain.prior.leaf_scale is None]
        multipliers = [m for u in self.updates for m in find_multipliers(u.chain, u.target, state)]
        ridges = [u.anchor.ridge.entries for u in self.updates if u.anchor.ridge is not None]
        entries = np.concatenate([np.array([m.entry for m in multipliers], dtype=int), *ridges])
        scalars = Scalars(self.density, entries, self._spread)
        groups = [tied, *([update] for update in self.updates if update not in tied)]
        self.moves = [
            *(Flow(group, self._mean) for group in groups if group),
            *([Stretch(free)] if len(free) > 1 else []),
            trades,
            *multipliers,
            scalars,
        ]
        moved = np.isin(np.arange(len(state)), [*entries, *scalars.entries])
        self.moved_parameters = [n for n, at in self.density.parameters.items() if moved[at].any()]
