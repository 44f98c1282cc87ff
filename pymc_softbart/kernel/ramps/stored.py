"""Stored draws of a monotone part, for their readers."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ..arrays import Array, Indices, Vector
from ..columns import NO_LEVEL, Columns
from ..reading import Crossing, Game, Points
from ..settings import Prior
from .table import SLOTS, Ramps, unpack_ramps


class _Present(NamedTuple):
    """The ramps of one draw that are not absent. Gates are (ramps, GATES)."""

    values: Vector  # with their signs
    columns: Indices  # -1 where there is no gate
    cuts: Vector
    steepness: Vector  # with its sign

    def gates(self, X: Columns) -> Vector:
        """(ramps, GATES, points), and 1 where there is none."""
        out, used = np.ones((*self.columns.shape, X.shape[1])), self.columns >= 0
        out[used] = expit(
            (X.dense(self.columns[used]) - self.cuts[used, None]) * self.steepness[used, None]
        )
        return out

    def factors(self, X: Columns, chosen: NDArray[np.bool_]) -> Vector:
        """(ramps, points) products of the gates on the `chosen` columns."""
        return (
            self._replace(columns=np.where(chosen[self.columns], self.columns, -1)).gates(X).prod(1)
        )

    def slopes(self, X: Columns) -> Vector:
        """(ramps, GATES, points) what each gate adds to the derivative in its column."""
        gates = self.gates(X)
        heights = self.values[:, None] * gates.prod(axis=1)
        return heights[:, None] * (1 - gates) * self.steepness[..., None]


class StoredRamps:
    """A `StoredPart`."""

    def __init__(self, draws: Ramps) -> None:
        self.draws = draws
        self._columns = np.abs(draws.gates["column"]).astype(np.int64) - 1

    def _present(self, draw: int) -> _Present:
        values, signs, gates, _ = (field[draw] for field in self.draws)
        steepness, some = np.sign(gates["column"]) / gates["bandwidth"], values > 0
        each = values * signs, self._columns[draw], gates["cut"], steepness
        return _Present(*(field[some] for field in each))

    def _each(self) -> list[_Present]:
        return list(map(self._present, range(len(self._columns))))

    def values(self, points: Points) -> Vector:
        return np.array([ramps.values @ ramps.gates(points.X).prod(1) for ramps in self._each()])

    def slopes(self, points: Points, column: int) -> Vector:
        return np.array([r.slopes(points.X)[r.columns == column].sum(0) for r in self._each()])

    def gradient(self, points: Points, weights: Vector) -> Vector:
        out, origin = np.zeros(points.X.stored.shape), points.X.origin
        source = np.append(np.where(origin["level"] == NO_LEVEL, origin["source"], -1), -1)
        for ramps, weight in zip(self._each(), weights, strict=True):
            is_on = source[ramps.columns.ravel()] == np.arange(len(out))[:, None]
            out += weight * (is_on @ ramps.slopes(points.X).reshape(-1, points.count))
        return out

    def on_grid(self, draw: int, crossing: Crossing) -> Vector:
        ramps = self._present(draw)
        on_points = ramps.values[:, None] * ramps.factors(crossing.points.X, crossing.chosen)
        on_rows = ramps.factors(crossing.rows.X, ~crossing.chosen)
        return (on_rows.sum(axis=1, keepdims=True) if crossing.summed else on_rows).T @ on_points

    def add_shares(self, draw: int, game: Game, out: Vector) -> None:
        ramps, count = self._present(draw), game.rows.count
        gates = ramps.gates(game.rows.X.joined(game.background.X))
        for value, columns, own in zip(ramps.values, ramps.columns, gates, strict=True):
            of_gate, own = game.player[columns[columns >= 0]], own[columns >= 0]
            players = np.unique(of_gate)
            factors = np.array([[own[of_gate == each].prod(axis=0) for each in players]])
            shares = game.formula(factors[..., :count], factors[..., count:])
            np.add.at(out, game.slots(players[None])[0], value * shares[0])

    def uses(self, owner: Indices) -> NDArray[np.bool_]:
        """Whether a ramp begins on it. Later gates fall on any predictor by chance."""
        draws, ramps = np.nonzero(self.draws.values)
        used = np.zeros((len(self._columns), owner.max() + 1), bool)
        used[draws, owner[self._columns[draws, ramps, 0]]] = True
        return used

    def hyperparameters(self, scale: Vector) -> dict[str, Vector]:
        return {"monotone_scale": self.draws.scale[:, 0] * scale}

    def state(self, prior: Prior) -> Ramps | None:
        ramps, columns = Ramps(*(field[0] for field in self.draws)), self._columns[0]
        if len(columns) != SLOTS * len(prior.monotone_groups) or not prior.monotone:
            return None
        direction = np.take(prior.monotone, columns) * (columns >= 0)
        faces = np.sign(ramps.gates["column"]) * ramps.signs[:, None] * direction
        is_own = np.take(prior.group, columns[:, 0]) == np.repeat(prior.monotone_groups, SLOTS)
        return ramps if is_own.all() and (faces >= 0).all() else None


def read_ramps(blocks: Array, columns: int) -> StoredRamps | None:
    draws = unpack_ramps(blocks, columns)
    return None if draws is None else StoredRamps(draws)
