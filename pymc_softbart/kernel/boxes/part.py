"""A rough part on fixed rows, in the units of f."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Vector, aligned_zeros
from ..columns import AnyColumns
from ..level import level_terms, redraw_level
from ..part import Level, Likelihood, Piece, Swept
from ..settings import Prior
from ..stream import new_stream
from ..team import new_board, run_team
from . import rules
from .evaluate import OrderedRows
from .planes import new_masks, new_rows
from .rules import (
    MAX_DEPTH,
    NO_RULE,
    QUANTUM,
    SCALE,
    Boxes,
    blank_boxes,
    column_chances,
    columns_of,
    draw_boxes,
    round_values,
    scale_log_prior,
)
from .sweep import BOX_MOVES, sweep_boxes
from .work import BARE, CURVATURE, GRADIENT, TASK, VARIANCE, Work

BOX_RATES = {"redraw": 0.7, "change": 1.4, "cut": 0.7, "side": 0.2}  # expected counts in a visit
MOMENTUM = 0.9  # of over-relaxation
RUN = 100  # boxes between updates of the scale

# Sums in float32 lose a box's prior precision beside this many times as much from its rows.
_FLOAT32_RANGE = 1e5
_MOST_ERROR = 1e-3  # between a sweep's own fit and the true one: the sum of squares, in noise sds
_MOST_ROUNDING = 0.1  # what the rounding of stored values may add to that, for a very precise row


def blank(prior: Prior) -> Boxes:
    return blank_boxes(prior.rough, column_chances(prior.rough_weight))


def draw(rng: Generator, prior: Prior) -> Boxes:
    return draw_boxes(rng, prior.rough, column_chances(prior.rough_weight))


def _column_search(chances: Vector) -> dict[str, Any]:
    cumulative, steps = np.cumsum(chances), 2 ** math.ceil(math.log2(8 * len(chances)))
    cumulative /= cumulative[-1]
    guide = cumulative.searchsorted(np.arange(steps) / steps, side="right")
    return {"cumulative": cumulative, "guide": guide}


class Rough:
    """An `AddedPart`. It changes `boxes` in place, and moves the `level` of f with them."""

    name, takes_links, learns_scale, is_optional = "rough", False, True, True

    def __init__(self, boxes: Boxes, prior: Prior, X: AnyColumns, level: Level) -> None:
        self.state, self.count = boxes, len(boxes.values)
        self._unit, self._level = prior.scale, level
        self._chances = column_chances(prior.rough_weight)
        self._rows = OrderedRows(X, self._chances)
        self._order, self._place, planes = self._rows.order, self._rows.place, self._rows.planes
        masks = new_masks(planes, 2)
        board = new_board(64 * masks.shape[1])
        self.work = Work(
            planes=planes,
            rows=new_rows(planes, 4, dtype=np.float32),
            level=np.zeros(2),
            masks=masks,
            candidate=np.zeros(MAX_DEPTH, np.int32),
            **_column_search(self._chances),
            rates=np.cumsum([BOX_RATES[move] for move in BOX_MOVES]),
            tally=np.zeros((2, len(BOX_MOVES)), np.int64),
            shape=rules.SHAPE,
            task=np.zeros(1, TASK),
            board=board,
            sums=aligned_zeros(len(board) - 1, 8),
        )
        self._is_rounded = True
        self.fit = self._evaluate(boxes.rules, boxes.values)

    @property
    def scale(self) -> float:
        return float(self.state.units[SCALE]) * self._unit

    @property
    def is_blank(self) -> bool:
        return not self.state.values.any()

    def _evaluate(self, box_rules: NDArray[np.int32], values: Vector) -> Vector:
        draw = Boxes(box_rules[None], values[None], self.state.units[None])
        return self._unit * self._rows.values(draw)[0]

    def start(self, size: float) -> None:
        self.state.units[SCALE] = size / self._unit / math.sqrt(self.count)

    def move_rows(self, X: AnyColumns) -> None:
        raise NotImplementedError("Boxes are sorted by their rows, which therefore cannot move.")

    def power(self, weight: Vector) -> float:
        return 1.0

    def pieces(self, rng: Generator, sweeps: float, blocks: int) -> list[Piece]:
        """Always in one order, since over-relaxation gains only then."""
        passes, blocks = int(sweeps + rng.random()), min(blocks, self.count)
        if blocks == 1 and passes:
            return [Piece(np.arange(self.count), passes)]
        return [Piece(np.arange(first, self.count, blocks), 1) for first in range(blocks)] * passes

    def _load(self, weight: Vector, gradient: Vector, rescales: bool) -> None:
        """Put a likelihood into the work's rows."""
        common = float(weight[0]) if np.ptp(weight) <= 1e-9 * weight[0] else -1.0
        summed = weight.sum() if common < 0 else common  # equal curvatures are counted exactly
        if summed * self.state.units[SCALE] ** 2 > _FLOAT32_RANGE:
            self._widen()
        rows = self.work.rows[:, : len(weight)]
        rows[GRADIENT] = gradient.take(self._order)
        if common < 0:
            rows[CURVATURE] = weight.take(self._order)
        if rescales:
            rows[BARE] = (gradient + weight * self.fit / self._unit).take(self._order)
            rows[VARIANCE] = (1 / np.where(weight > 0, weight, np.inf)).take(self._order)
        self.work.task["common"] = common

    def _widen(self) -> None:
        if self.work.rows.dtype != np.float64:
            self.work = self.work._replace(rows=new_rows(self.work.planes, 4))

    def _is_true(self, weight: Vector, gradient: Vector) -> bool:
        """Whether the sweep ended at this gradient. No later test could tell if it did not."""
        error = self.work.rows[GRADIENT].take(self._place) - gradient
        floor = 1 / (len(weight) * self.state.units[SCALE] ** 2)
        rounding = np.minimum(weight * self.count * self.state.units[QUANTUM] ** 2, _MOST_ROUNDING)
        return bool(error @ (error / (weight + floor)) < _MOST_ERROR + rounding.sum())

    def propose(self, rng: Generator, likelihood: Likelihood, piece: Piece) -> Swept | None:
        boxes, unit, order = self.state, self._unit, piece.order
        old = Boxes(boxes.rules[order], boxes.values.copy(), boxes.units.copy())
        before, is_whole = (self.fit, self._is_rounded), len(order) == self.count
        weight, gradient = likelihood.weight * unit**2, likelihood.gradient * unit
        run = min(RUN, self.count // 2) if piece.rescales and is_whole else 0
        self._load(weight, gradient, run > 0)
        work = self.work
        work.level[:] = level_terms(self._level, weight, gradient, unit, likelihood.flat)
        for _ in range(int(piece.passes)):
            run_team(sweep_boxes, work.board, new_stream(rng), boxes, order, work, MOMENTUM, run)
        self._is_rounded = False
        if is_whole:
            self.settle()
        else:
            both = np.concatenate([boxes.rules[order], old.rules])
            values = np.concatenate([boxes.values[order], -old.values[order]])
            self.fit = self.fit + self._evaluate(both, values)

        def undo(level: float = 0.0) -> None:
            boxes.rules[order], boxes.values[:], boxes.units[:] = old
            self.fit, self._is_rounded = before
            self._level.shift(-level)

        if not self._is_true(weight, gradient - weight * (self.fit - before[0]) / unit):
            self._widen()
            undo()
            return None
        level = redraw_level(rng, self._level, work.level, unit, likelihood.flat)
        return Swept(partial(undo, level))

    def settle(self) -> bool:
        if self._is_rounded:
            return False
        round_values(self.state)
        self.fit, self._is_rounded = self._evaluate(self.state.rules, self.state.values), True
        return True

    def leave_out(self, columns: NDArray[np.bool_]) -> None:
        """Give some columns no chance from now on, and empty the boxes that use them."""
        if not self._chances[columns].any():
            return
        chances, boxes = np.where(columns, 0.0, self._chances), self.state
        if not chances.any():
            raise ValueError("The rough part would have no predictor left. Give `rough=False`.")
        self._chances = chances / chances.sum()
        self.work = self.work._replace(**_column_search(chances))
        used = ((boxes.rules != NO_RULE) & columns[columns_of(boxes.rules)]).any(axis=1)
        boxes.rules[used] = blank_boxes(self.count, self._chances).rules[used]
        boxes.values[used] = 0.0
        self.fit = self._evaluate(boxes.rules, boxes.values)

    def stretch(self, factor: float) -> None:
        self.state.values[:] *= factor
        self.state.units[:] *= factor
        self.fit = factor * self.fit

    def stretch_log_prior(self, log_factor: float) -> float:
        """That of the log scale; the values keep theirs, in its units."""
        log_scale = math.log(self.state.units[SCALE]) + log_factor
        return scale_log_prior(log_scale, self.count, self.work.shape)

    def update_hyperparameters(self, rng: Generator) -> None:
        """Propose the scale from its conditional under a flat prior on its logarithm."""
        squares, units = float(np.square(self.state.values).sum()), self.state.units
        if not squares:  # no sweep has been accepted yet
            return
        step = 0.5 * math.log(squares / rng.chisquare(self.count)) - math.log(units[SCALE])
        if self.stretch_log_prior(step) - self.stretch_log_prior(0.0) > -rng.exponential():
            units[SCALE] *= math.exp(step)
