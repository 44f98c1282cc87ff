"""A monotone part on some rows, in the units of f."""

import math
from functools import partial

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Indices, Vector, aligned_zeros
from ..columns import AnyColumns, as_columns, pad_columns
from ..level import level_terms, redraw_level
from ..part import Level, Likelihood, Piece, Swept
from ..settings import Prior
from ..stream import Stream, new_stream
from .sweep import RampWork, sweep_ramps
from .table import GATE, GATES, Ramps, ramp_prior, scale_log_prior

_SCALE_STEPS = 3


class Monotone:
    """An `AddedPart`. It changes `ramps` in place, and moves the `level` of f with them."""

    name, takes_links, learns_scale, is_optional = "monotone", False, True, False

    def __init__(self, ramps: Ramps, prior: Prior, X: AnyColumns, level: Level) -> None:
        self.state, self.count, self._rows = ramps, len(ramps.values), X.shape[1]
        self._unit, self._level, self._prior = prior.scale, level, ramp_prior(prior)
        padded = pad_columns(X)
        rows = aligned_zeros(6, padded.shape[1])
        rows[-2] = 1.0
        self._work = RampWork(
            padded, rows[0], rows[1], np.zeros(2), rows[2:], np.zeros(GATES, GATE)
        )
        self._refit()

    def move_rows(self, X: AnyColumns) -> None:
        self._work.X.stored[:, : self._rows] = as_columns(X).stored
        self._refit()

    def _refit(self) -> None:
        """A sweep that visits no ramp only sums them."""
        self._sweep(np.zeros(1, np.uint64), np.arange(0), 0)

    def _sweep(self, stream: Stream, order: Indices, passes: int) -> None:
        fit = np.empty(self._rows)
        sweep_ramps(stream, self.state, order, passes, self._prior, self._work, fit)
        self.fit = self._unit * fit

    @property
    def scale(self) -> float:
        return float(self.state.scale[0]) * self._unit

    @property
    def is_blank(self) -> bool:
        return not self.state.values.any()

    def start(self, size: float) -> None:
        """Its own prior sets the scale."""

    def power(self, weight: Vector) -> float:
        return 1.0

    def pieces(self, rng: Generator, sweeps: float, blocks: int) -> list[Piece]:
        passes, blocks = int(sweeps + rng.random()), min(blocks, self.count)
        if blocks == 1 and passes:
            return [Piece(rng.permutation(self.count), passes)]
        orders = (rng.permutation(self.count) for _ in range(passes))
        return [Piece(order[first::blocks], 1) for order in orders for first in range(blocks)]

    def propose(self, rng: Generator, likelihood: Likelihood, piece: Piece) -> Swept | None:
        work, unit, before = self._work, self._unit, self.fit
        old = [field.copy() for field in self.state]
        work.weight[: self._rows] = likelihood.weight * unit**2
        work.gradient[: self._rows] = likelihood.gradient * unit
        work.level[:] = level_terms(self._level, work.weight, work.gradient, unit, likelihood.flat)
        if not np.isfinite(work.level).all():
            return None
        self._sweep(new_stream(rng), piece.order, int(piece.passes))

        def undo(level: float) -> None:
            for field, saved in zip(self.state, old, strict=True):
                field[:] = saved
            self.fit = before
            self._level.shift(-level)

        level = redraw_level(rng, self._level, work.level, unit, likelihood.flat)
        return Swept(partial(undo, level))

    def settle(self) -> bool:
        return False

    def leave_out(self, columns: NDArray[np.bool_]) -> None:
        """Give some free columns no chance from now on, and drop the gates on them."""
        prior, gates = self._prior, self.state.gates
        columns = columns & (prior.direction == 0)
        sums = (np.diff(prior.cumulative[-1], prepend=0.0) * ~columns).cumsum()
        prior.cumulative[-1] = sums / sums[-1]
        gates["column"][np.append(False, columns)[np.abs(gates["column"]).astype(int)]] = 0.0
        self._refit()

    def stretch(self, factor: float) -> None:
        self.state.values[:] *= factor
        self.state.scale[:] *= factor
        self.fit = factor * self.fit

    def stretch_log_prior(self, log_factor: float) -> float:
        """That of the log scale; the values keep theirs, in its units."""
        return scale_log_prior(math.log(self.state.scale[0]) + log_factor)

    def update_hyperparameters(self, rng: Generator) -> None:
        """Random walks of the log scale, given the values."""
        values, scale = self.state.values, self.state.scale
        count, squares, now = np.count_nonzero(values), float(values @ values), math.log(scale[0])

        def log_density(at: float) -> float:
            return scale_log_prior(at) - count * at - 0.5 * squares * math.exp(-2 * at)

        for step in rng.normal(0, 2 / math.sqrt(1 + 2 * count), _SCALE_STEPS).tolist():
            if log_density(now + step) - log_density(now) > -rng.exponential():
                now += step
        scale[0] = math.exp(now)
