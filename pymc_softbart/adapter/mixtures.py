"""Heavy-tailed outcomes that are Gaussian given a precision for each row.

Student's t and the Laplace distributions are such mixtures (Andrews and Mallows 1974; Kozumi and
Kobayashi 2011). Our step draws the precisions from their conditional distribution, and adds its log
density to the model's. That leaves the model's variables with their posterior, whatever the model
is, and makes the sum quadratic in the outcome's location. Other steps never see the precisions.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator

from ..kernel.arrays import Vector
from .graph import depends_on_forest


class Mixture(NamedTuple):
    """The precisions of one observed variable."""

    precisions: Any  # a symbolic input in the outcome's shape; or labels that stand for them
    log_density: Any  # theirs, given all else; if `is_joint`, that of them and the outcome
    parameters: list[Any]  # of that distribution
    draw: Callable[..., Vector]  # from a generator and the parameters' values
    is_joint: bool = False


def _student(precisions: Any, y: Any, nu: Any, mu: Any, sigma: Any) -> Mixture:
    shape, rate = (nu + 1) / 2, (nu + ((y - mu) / sigma) ** 2) / 2
    terms = shape * pt.log(rate * precisions) - rate * precisions - pt.gammaln(shape)
    return Mixture(precisions, terms.sum(), [shape, rate], _draw_gamma)


def _draw_gamma(rng: Generator, shape: Vector, rate: Vector) -> Vector:
    return rng.standard_gamma(shape, np.shape(rate)) / rate


def _kinked(precisions: Any, distance: Any) -> Mixture:
    """For a log density that is ``-abs(distance)`` and a straight line: an inverse Gaussian."""
    terms = pt.abs(distance) - 0.5 * precisions * distance**2
    return Mixture(precisions, terms.sum(), [distance], _draw_inverse_gaussian)


def _draw_inverse_gaussian(rng: Generator, distance: Vector) -> Vector:
    return rng.wald(1 / np.abs(distance).clip(1e-6), 1.0)


def _laplace(precisions: Any, y: Any, mu: Any, b: Any) -> Mixture:
    return _kinked(precisions, (y - mu) / b)


def _asymmetric_laplace(precisions: Any, y: Any, b: Any, kappa: Any, mu: Any) -> Mixture:
    return _kinked(precisions, (y - mu) * b * (kappa + 1 / kappa) / 2)


# The distribution, the position of its location among its parameters, and its mixture.
_KINDS: list[tuple[Any, int, Callable[..., Mixture]]] = [
    (pm.StudentT, 1, _student),
    (pm.Laplace, 0, _laplace),
    (pm.AsymmetricLaplace, 2, _asymmetric_laplace),
]


def register_kind(kind: Any, location: int, make: Callable[..., Mixture]) -> None:
    _KINDS.append((kind, location, make))


def find_mixtures(model: pm.Model) -> Iterator[tuple[Any, Mixture]]:
    """Each observed variable of these kinds whose location depends on a forest, and its mixture."""
    for observed in model.observed_RVs:
        for kind, location, make in _KINDS:
            if isinstance(observed.owner.op, kind):
                parameters = list(observed.owner.op.dist_params(observed.owner))
                if depends_on_forest(parameters[location]):
                    precisions = pt.tensor(dtype="float64", shape=(None,) * observed.ndim)
                    values = model.replace_rvs_by_values(parameters)
                    yield observed, make(precisions, model.rvs_to_values[observed], *values)
