"""What kind of function of f the log-density is."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...kernel.arrays import Vector
from ..target import Target


class Shape(NamedTuple):
    gaussian: bool = False  # quadratic in f, with a diagonal Hessian
    coupled: bool = False  # the Hessian is not diagonal
    flat: bool = False  # adding a constant to f changes nothing
    smooth: bool = True  # there is a gradient to use


def find_shape(target: Target, x: Vector, rng: Generator) -> Shape:
    x = x.copy()
    for part in target.density.parameters.values():  # a multiplier may start at exactly 0
        x[part] += (x[part] == 0) * rng.normal(0, 1e-2, part.stop - part.start)
    fit, tolerance = x[target.rows], 10 * target.density.epsilon**0.5
    value, gradient = target.at(x, fit)
    shifted_value, shifted = target.at(x, fit + target.scale)
    some = rng.random(len(fit)).argsort() % 2 == 0
    nudged_value, nudged = target.at(x, fit + 0.1 * target.scale * some)

    if not target.density.differentiable[target.rows.start]:
        return Shape(smooth=False)
    if not (gradient.any() or shifted.any() or value == shifted_value == nudged_value):
        return Shape(smooth=False)
    change = np.abs(nudged - gradient)
    if change[~some].max(initial=0) > tolerance * change.max():
        flat = abs(shifted_value - value) < tolerance * abs(nudged_value - value)
        return Shape(coupled=True, flat=flat)

    weight = (gradient - shifted) / target.scale
    for size in (0.1, 1.0, 30.0):
        step = rng.normal(0, size * target.scale, len(fit))
        found_value, found = target.at(x, fit + step)
        bound = np.abs(gradient).max() + np.abs(weight * step).max()
        gain = (gradient - 0.5 * weight * step) @ step
        if not (
            np.abs(gradient - weight * step - found).max() <= tolerance * bound
            and abs(value + gain - found_value) <= tolerance * (abs(value) + abs(gain) + 1)
            and weight.min() >= -tolerance * weight.max()
        ):
            return Shape()
    return Shape(gaussian=True)
