"""The surrogate for all outputs of shared trees at once."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.sparse import block_diag, coo_array

from ..kernel.arrays import Vector
from ..kernel.forest import SharedForests
from .expansion import Quadratic
from .site import BaseSite, Site, Surrogate
from .survey.shape import Shape
from .target import Curvature

_MAX_TIED_OUTPUTS = 32  # each pair has a curvature at each row


class SharedSite(BaseSite):
    """Joins the outputs' own surrogates, each made with the other outputs at their anchors.

    Where outputs are tied within a row, as by correlated errors or a softmax, their whole curvature
    is measured instead. Offsets stay as they are; each output moves its own with its leaves.
    """

    def __init__(self, forest: SharedForests, members: list[Site]) -> None:
        first, last = members[0].target, members[-1].target
        super().__init__(forest, replace(first, rows=slice(first.rows.start, last.rows.stop)))
        self.members = members

    def survey(self, x: Vector, mean: Vector, rng: Generator) -> None:
        """Call this after the members' surveys."""
        shapes = [member.anchor.shape for member in self.members]
        self.anchor.shape = Shape(gaussian=all(shape.gaussian for shape in shapes))
        may_tie = len(shapes) <= _MAX_TIED_OUTPUTS and all(shape.smooth for shape in shapes)
        self.anchor.ties_outputs = may_tie and self._measure(x).links is not None

    def expand(self, x: Vector, mean: Vector, rng: Generator) -> Surrogate:
        rows, centre, parts = self.target.rows, x.copy(), []
        centre[rows] = mean[rows]
        if self.anchor.ties_outputs and not any(
            m.anchor.ridge or m.anchor.loose for m in self.members
        ):
            return Surrogate(self._measure(centre))
        for member in self.members:  # each as a quadratic in f alone, with its offsets held
            own = member.expand(centre, mean, rng)
            anchor = own.quadratic.anchor
            parts.append(replace(own.quadratic, anchor=2 * anchor - own.total(centre, anchor)))
        centre[rows] = np.concatenate([part.anchor for part in parts])
        if self.anchor.ties_outputs:
            return Surrogate(self._measure(centre))
        weight, links = np.concatenate([part.weight for part in parts]), None
        if any(part.links is not None for part in parts):
            blank = coo_array((len(parts[0].weight),) * 2)
            links = coo_array(block_diag([blank if p.links is None else p.links for p in parts]))
        gradient = np.concatenate([part.gradient for part in parts])
        return Surrogate(Quadratic(centre[rows], weight, gradient, links=links))

    def _measure(self, x: Vector) -> Quadratic:
        """The expansion at `x`, with the curvature between any two outputs at each row."""
        rows, count = self.target.rows, len(self.members)
        probe = Curvature(self.target.density, x, self.is_gaussian)
        columns = [probe.in_f(member.target)[rows].reshape(count, -1) for member in self.members]
        curvature = (np.array(columns) + np.swapaxes(columns, 0, 1)) / 2
        own, size = np.eye(count, dtype=bool), curvature.shape[-1]
        weight = curvature[own].clip(0)
        quadratic = Quadratic(x[rows].copy(), weight.ravel(), probe.gradient[rows])
        curvature[own] = 0.0
        first, second, row = np.nonzero(curvature)
        if len(row):
            places = first * size + row, second * size + row
            quadratic.links = coo_array((curvature[first, second, row], places), (weight.size,) * 2)
            floor = 0.01 * weight.mean(axis=1, keepdims=True)
            floor[floor == 0] = 1.0
            quadratic.units = np.sqrt(weight + floor).ravel()
        return quadratic
