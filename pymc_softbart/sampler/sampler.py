"""All forests of a model in one chain, and the schedule of warm-up."""

import numpy as np
from numpy.random import Generator

from ..kernel.chain import Chain
from .proposals import Position
from .target import LogDensity, Target, Vector
from .update import ForestUpdate, learning_rate

# The schedule counts from the start of warm-up, since PyMC 5 does not say how long that will be.
_SURVEYS = (10, 30, 100, 200, 400)
_SPARSE_FROM = 50


class Sampler:
    """Update each forest in turn, given the rest of the state.

    Parameters
    ----------
    density : LogDensity
    forests : list of (Chain, slice)
        Each forest, and where its values are in the state.
    sweeps : int
        Sweeps over each forest in a draw.
    """

    def __init__(
        self, density: LogDensity, forests: list[tuple[Chain, slice]], sweeps: int
    ) -> None:
        self.density, self._draw = density, 0
        every = [rows for outputs in density.fits.values() for rows in outputs]
        self.updates = [
            ForestUpdate(
                chain,
                Target(density, rows, chain.prior.scale),
                [other for other in every if other != rows],
                sweeps,
            )
            for chain, rows in forests
        ]
        self._mean: Vector | None = None

    def prepare(self, state: Vector, rng: Generator, tuning: bool) -> Vector:
        """Put each forest at the level of the data, if `tuning`, and choose its route."""
        for update in self.updates:
            state[update.target.rows] = update.chain.fit
        for update in self.updates * min(len(self.updates), 2) if tuning else ():
            update.chain.shift(update.target.best_shift(state))
            state[update.target.rows] = update.chain.fit
        for update in self.updates:
            update.survey(state, rng)
        return state.copy()

    def step(self, state: Vector, rng: Generator, tuning: bool) -> None:
        """Make one draw, in place. Without `tuning` it leaves the posterior invariant."""
        if self._mean is None:
            self._mean = self.prepare(state, rng, tuning)
        draw = self._draw if tuning else None
        position = Position(state, self.density(state)[0])
        for update in self.updates:
            update.chain.set_sparsity(draw is None or draw >= _SPARSE_FROM)
            if draw in _SURVEYS:
                update.survey(state, rng)
            update.step(position, self._mean, rng, draw)
        if draw is not None:
            self._mean += learning_rate(draw) * (state - self._mean)
            self._draw += 1

    def moved_parameters(self) -> list[str]:
        """The names of the other parameters that a step may have changed."""
        ridges = [update.ridge.entries for update in self.updates if update.ridge is not None]
        if not ridges:
            return []
        moved = np.zeros(len(self.density.differentiable), dtype=bool)
        moved[np.concatenate(ridges)] = True
        return [name for name, part in self.density.parameters.items() if moved[part].any()]
