"""The log-density as one forest sees it, and what kind of function it is."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.int64]


class LogDensity(Protocol):
    """A log-density over a flat state: the forests' values and the other parameters."""

    parameters: dict[str, slice]
    differentiable: NDArray[np.bool_]
    epsilon: float

    def __call__(self, state: Vector) -> tuple[float, Vector]: ...


def inner(first: Vector, second: Vector) -> float:
    """A dot product that starts no BLAS threads."""
    return float(np.einsum("i,i", first, second))


@dataclass(frozen=True)
class Shape:
    """What probing found. It only chooses among proposals: each is exact whatever the truth."""

    gaussian: bool = False  # quadratic in f, with a diagonal Hessian
    coupled: bool = False  # the Hessian is not diagonal
    flat: bool = False  # adding a constant to f changes nothing
    smooth: bool = True  # there is a gradient to use


@dataclass(frozen=True)
class Target:
    """A log-density, the rows of the state that hold one forest's values, and their scale."""

    density: LogDensity
    rows: slice
    scale: float

    def at(self, state: Vector, fit: Vector) -> tuple[float, Vector]:
        """The log-density and its gradient in f, with `fit` in the place of the state's own."""
        moved = state.copy()
        moved[self.rows] = fit
        value, gradient = self.density(moved)
        return value, gradient[self.rows]

    def survey(self, state: Vector, rng: Generator) -> Shape:
        state = state.copy()
        for part in self.density.parameters.values():  # a multiplier may start at exactly 0
            state[part] += (state[part] == 0) * rng.normal(0, 1e-2, part.stop - part.start)
        fit, tolerance = state[self.rows], 10 * self.density.epsilon**0.5
        value, gradient = self.at(state, fit)
        shifted_value, shifted = self.at(state, fit + self.scale)
        some = rng.random(len(fit)).argsort() % 2 == 0
        nudged_value, nudged = self.at(state, fit + 0.1 * self.scale * some)

        if not self.density.differentiable[self.rows.start]:
            return Shape(smooth=False)
        if not (gradient.any() or shifted.any() or value == shifted_value == nudged_value):
            return Shape(smooth=False)
        change = np.abs(nudged - gradient)
        if change[~some].max(initial=0) > tolerance * change.max():
            flat = abs(shifted_value - value) < tolerance * abs(nudged_value - value)
            return Shape(coupled=True, flat=flat)

        weight = (gradient - shifted) / self.scale
        for size in (0.1, 1.0, 30.0):
            step = rng.normal(0, size * self.scale, len(fit))
            found_value, found = self.at(state, fit + step)
            bound = np.abs(gradient).max() + np.abs(weight * step).max()
            gain = inner(gradient - 0.5 * weight * step, step)
            if not (
                np.abs(gradient - weight * step - found).max() <= tolerance * bound
                and abs(value + gain - found_value) <= tolerance * (abs(value) + abs(gain) + 1)
                and weight.min() >= -tolerance * weight.max()
            ):
                return Shape()
        return Shape(gaussian=True)

    def best_shift(self, state: Vector) -> float:
        """The constant to add to f for the highest density, under a heavy-tailed penalty."""

        def score(shift: float) -> float:
            return self.at(state, state[self.rows] + shift)[0] - np.log1p((shift / self.scale) ** 2)

        best, reach = 0.0, self.scale * 4.0**20
        for depth in (24, 6, 6, 6):
            steps = reach * 4.0 ** -np.arange(depth)
            found = max([best, *(best + steps), *(best - steps)], key=score)
            best, reach = found, max(abs(found - best), steps[-1])
        return best
