"""The surrogate for all outputs of shared trees at once."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.sparse import block_diag, coo_array

from .anchor import Anchor
from .expansion import Quadratic
from .proposals import Surrogate
from .target import Shape, Target, Vector

_MAX_TIED_OUTPUTS = 32  # each pair has a curvature at each row


class JointAnchor:
    """Joins the outputs' own surrogates, each made with the other outputs at their anchors.

    Where outputs are tied within a row, as by correlated errors or a softmax, their whole curvature
    is measured instead. Offsets stay as they are; each output moves its own with its leaves.
    """

    def __init__(self, anchors: list[Anchor]) -> None:
        self._anchors, self.shape, self._is_tied = anchors, Shape(), False
        first, last = anchors[0].target, anchors[-1].target
        self.target = Target(first.density, slice(first.rows.start, last.rows.stop), first.scale)

    def survey(self, state: Vector) -> None:
        """Call this after the surveys of the outputs' own anchors."""
        self.shape = Shape(gaussian=all(anchor.shape.gaussian for anchor in self._anchors))
        self._is_tied = len(self._anchors) <= _MAX_TIED_OUTPUTS and all(
            anchor.shape.smooth for anchor in self._anchors
        )
        self._is_tied = self._is_tied and self._measure(state).links is not None

    def surrogate(self, state: Vector, mean: Vector, rng: Generator, draw: int | None) -> Surrogate:
        """Expand at `mean`, whatever the outputs' values in `state` are."""
        rows, centre = self.target.rows, state.copy()
        centre[rows] = mean[rows]
        if self._is_tied and not any(anchor.ridge for anchor in self._anchors):
            return Surrogate(self._measure(centre))
        parts = [_held(anchor.surrogate(centre, mean, rng, None)) for anchor in self._anchors]
        centre[rows] = np.concatenate([part.anchor for part in parts])
        if self._is_tied:
            return Surrogate(self._measure(centre))
        weight, links = np.concatenate([part.weight for part in parts]), None
        if any(part.links is not None for part in parts):
            blank = coo_array((len(parts[0].weight),) * 2)
            links = coo_array(block_diag([blank if p.links is None else p.links for p in parts]))
        gradient = np.concatenate([part.gradient for part in parts])
        return Surrogate(Quadratic(centre[rows], weight, gradient, links=links))

    def _measure(self, state: Vector) -> Quadratic:
        """The expansion at `state`, with the curvature between any two outputs at each row."""
        density, rows, count = self.target.density, self.target.rows, len(self._anchors)
        gradient, columns = density(state)[1][rows], []
        for target in (anchor.target for anchor in self._anchors):
            step = target.scale * (1.0 if self.shape.gaussian else density.epsilon**0.25)
            moved = state.copy()
            moved[target.rows] += step
            columns.append((gradient - density(moved)[1][rows]).reshape(count, -1) / step)
        curvature = (np.array(columns) + np.swapaxes(columns, 0, 1)) / 2
        own, size = np.eye(count, dtype=bool), curvature.shape[-1]
        weight = curvature[own].clip(0)
        quadratic = Quadratic(state[rows].copy(), weight.ravel(), gradient)
        curvature[own] = 0.0
        first, second, row = np.nonzero(curvature)
        if len(row):
            places = first * size + row, second * size + row
            quadratic.links = coo_array((curvature[first, second, row], places), (weight.size,) * 2)
            floor = 0.01 * weight.mean(axis=1, keepdims=True)
            floor[floor == 0] = 1.0
            quadratic.units = np.sqrt(weight + floor).ravel()
        return quadratic


def _held(surrogate: Surrogate) -> Quadratic:
    """The quadratic in f alone, with the offsets where they are."""
    anchor = surrogate.quadratic.anchor
    return replace(surrogate.quadratic, anchor=2 * anchor - surrogate.total(anchor))
