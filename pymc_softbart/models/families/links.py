"""The maps between a predictor and the outcome's scale."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats


class Link(NamedTuple):
    """A link function.

    Attributes
    ----------
    name : str
    forward : callable
        From the outcome's scale, in NumPy.
    inverse : callable
        ``inverse(math, eta)``, with the functions of a `Source`.
    noise : scipy distribution or None
        For a probability: the event happens where the predictor plus this noise is positive.
    """

    name: str
    forward: Callable[[Any], Any]
    inverse: Callable[[Any, Any], Any]
    noise: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return _named, (self.name,)


def _named(name: str) -> Link:
    return LINKS[name]


LINKS = {
    link.name: link
    for link in (
        Link("identity", np.positive, lambda math, eta: eta),
        Link("log", np.log, lambda math, eta: math.exp(eta)),
        Link("logit", special.logit, lambda math, eta: math.expit(eta), stats.logistic),
        Link("probit", special.ndtri, lambda math, eta: math.ndtr(eta), stats.norm),
        Link(
            "cloglog",
            lambda p: np.log(-np.log1p(-p)),
            lambda math, eta: -math.expm1(-math.exp(eta)),
            stats.gumbel_r,
        ),
        Link("softmax", np.log, lambda math, eta: math.softmax(eta, axis=-2)),
    )
}
