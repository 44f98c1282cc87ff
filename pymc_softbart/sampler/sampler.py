"""All forests of a model in one chain."""

import numpy as np
from numpy.random import Generator

from .effort import Effort
from .levels import Forests, find_trades, trade
from .proposals import Position
from .scalars import slice_update, small_parameters
from .schedule import SHORTEST, SPARSE_FROM, SURVEYS, learning_rate
from .target import Indices, LogDensity, Target, Vector
from .update import ForestUpdate


class Sampler:
    """Update each forest in turn, given the rest of the state.

    Parameters
    ----------
    density : LogDensity
    forests : list of (Chain, slice)
        Each forest, and where its values are in the state.
    sweeps : float or None
        Sweeps over each forest in a draw; by default `Effort` chooses them.
    """

    def __init__(self, density: LogDensity, forests: Forests, sweeps: float | None) -> None:
        self.density, self._forests, self._draw = density, forests, 0
        every = [rows for outputs in density.fits.values() for rows in outputs]
        self.updates = [
            ForestUpdate(
                chain,
                Target(density, rows, chain.prior.scale),
                [other for other in every if other != rows],
                Effort(chain.size, sweeps),
            )
            for chain, rows in forests
        ]
        self._mean: Vector | None = None  # of the state over warm-up
        self._spread = np.full(len(density.differentiable), 0.1)  # its mean absolute deviation
        self._scalars: Indices | None = None
        self._starts_blank = not any(chain.forest.nodes["value"].any() for chain, _ in forests)
        self._moved: list[str] = []
        self.trades = np.zeros((0, len(forests)))

    def prepare(self, state: Vector, rng: Generator, tuning: bool) -> Vector:
        """Put each forest at the level of the data, if `tuning`, and choose its route."""
        for update in self.updates:
            state[update.target.rows] = update.chain.fit
        for update in self.updates * min(len(self.updates), 2) if tuning else ():
            update.chain.shift(update.target.best_shift(state), widen=True)
            state[update.target.rows] = update.chain.fit
        for update in self.updates:
            update.survey(state, rng)
        return state.copy()

    def step(self, state: Vector, rng: Generator, tuning: bool) -> None:
        """Make one draw, in place. Without `tuning` it leaves the posterior invariant.

        Blank forests are no place to start, so a warm-up that was too short is first made up.
        """
        while not tuning and self._starts_blank and self._draw < SHORTEST:
            self.step(state, rng, tuning=True)
        if self._mean is None:
            self._mean = self.prepare(state, rng, tuning)
        draw = self._draw if tuning else None
        position = Position(state, self.density(state)[0])
        sparse = draw is None or draw >= SPARSE_FROM
        for update in self.updates:
            update.chain.set_sparsity(sparse)
            if draw in SURVEYS:
                update.survey(state, rng)
            update.step(position, self._mean, rng, draw)
        if draw in SURVEYS or self._scalars is None:
            self._scalars = self._choose_scalars()
            self.trades = find_trades(self.density, self._forests, state)
        for shares in self.trades:
            trade(self.density, self._forests, position, shares, rng)
        for entry in self._scalars.tolist():
            slice_update(self.density, position, entry, 8 * self._spread[entry], rng)
        if draw is not None:
            deviation = state - self._mean
            self._spread += min(learning_rate(draw), 0.2) * (np.abs(deviation) - self._spread)
            self._mean += learning_rate(draw) * deviation
            self._draw += 1

    def _choose_scalars(self) -> Indices:
        ridges = [u.anchor.ridge.entries for u in self.updates if u.anchor.ridge is not None]
        offsets = np.concatenate([np.zeros(0, dtype=int), *ridges])
        scalars = small_parameters(self.density, offsets) if ridges else offsets
        moved = np.zeros(len(self._spread), dtype=bool)
        moved[offsets] = moved[scalars] = True
        self._moved = [name for name, part in self.density.parameters.items() if moved[part].any()]
        return scalars

    def moved_parameters(self) -> list[str]:
        """The names of the other parameters that a step may have changed."""
        return self._moved
