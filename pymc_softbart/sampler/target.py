"""The log-density, as a function of a flat state and as one forest sees it."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ..kernel.arrays import Vector


class LogDensity(Protocol):
    """Its value and gradient at `x`: the forests' values at their rows, and other parameters."""

    parameters: dict[str, slice]  # those that the sampler may move
    differentiable: NDArray[np.bool_]
    epsilon: float  # the relative precision of its arithmetic

    def __call__(self, x: Vector) -> tuple[float, Vector]: ...


@dataclass(frozen=True)
class Target:
    """A log-density, the rows of the state that hold one forest's values, and their scale."""

    density: LogDensity
    rows: slice
    scale: float

    def at(self, x: Vector, fit: Vector) -> tuple[float, Vector]:
        """The log-density and its gradient in f, with `fit` in the place of the state's own."""
        moved = x.copy()
        moved[self.rows] = fit
        value, gradient = self.density(moved)
        return value, gradient[self.rows]


class Curvature:
    """Products with minus the Hessian at `x`, from differences of the gradient.

    If the log-density is known to be `quadratic`, a long step loses the least to rounding.
    """

    def __init__(self, density: LogDensity, x: Vector, quadratic: bool = False) -> None:
        self.density, self.x, self.gradient = density, x, density(x)[1]
        self.step = 1.0 if quadratic else density.epsilon**0.25

    def along(self, direction: Vector, central: bool = False) -> Vector:
        """`direction` should move f by about its scale."""
        step = self.step * direction
        behind = self.density(self.x - step)[1] if central else self.gradient
        return (behind - self.density(self.x + step)[1]) / (self.step * (1 + central))

    def in_f(self, target: Target, change: Vector | float = 1.0, central: bool = False) -> Vector:
        """Along a change of order 1 in one forest's values; by default a constant."""
        direction = np.zeros(len(self.x))
        direction[target.rows] = target.scale * change
        return self.along(direction, central) / target.scale
