"""Sweeps of a centred forest, ``f = h - mean(h)``, by a kernel that knows only h.

The kernel is given a quadratic in f plus a *lift*, which rises with the mean of h. To the kernel
that is a quadratic in h. A lift is made just before each sweep.
"""

import numpy as np
from numpy.random import Generator

from ..kernel.arrays import Vector
from .site import BaseSite
from .survey.offsets import LinearTerms


class NoLift:
    """For a forest that is not centred, or a quadratic that ignores the level of f."""

    lift: Vector | float = 0.0

    def prior(self, terms: LinearTerms) -> LinearTerms:
        """What the kernel takes for the prior of the offsets."""
        return terms

    def close(self, x: Vector) -> float:
        """After the sweep, update `lift` and `x`. Returns a term of the log acceptance ratio."""
        return 0.0


class Carried(NoLift):
    """An intercept takes up each change in the mean of h. `carrier` is its coefficients."""

    def __init__(self, site: BaseSite, carrier: Vector) -> None:
        assert site.surrogate.linear is not None
        self._ridge, terms, _ = site.surrogate.linear
        self._site, self._carrier, self._mean = site, carrier, site.forest.means[0]
        self._error = 1 - carrier @ terms.design  # nearly 0
        self.lift = self._mean * self._error

    def prior(self, terms: LinearTerms) -> LinearTerms:
        """The kernel's intercept is the true one less the mean of h, so it is left free."""
        pull = terms.precision @ self._carrier
        share = pull / (pull @ self._carrier or np.inf)
        score = terms.score - share * (terms.score @ self._carrier)
        if not share.any():
            score = score - self._carrier * (score @ self._carrier) / (
                self._carrier @ self._carrier
            )
        return LinearTerms(terms.design, terms.precision - np.outer(share, pull), score)

    def close(self, x: Vector) -> float:
        mean = self._site.forest.means[0]
        self._ridge.move(x, (mean - self._mean) * self._carrier)
        self.lift = mean * self._error
        return 0.0


class Drawn(NoLift):
    """Each output's lift is an auxiliary variable, drawn as a free constant would be."""

    def __init__(self, site: BaseSite, x: Vector, rng: Generator) -> None:
        self._site, self._means, scales = site, site.forest.means, site.trees.scales[:, 0]
        self._sd = (site.surrogate.quadratic.level_curvature(len(scales)) + scales**-2) ** -0.5
        self._z = rng.standard_normal(len(scales))
        self._lifts = self._centre(x) + self._sd * self._z
        self.lift = self._lifts.repeat(site.forest.size)

    def _centre(self, x: Vector) -> Vector:
        surrogate, fit = self._site.surrogate, x[self._site.target.rows]
        gradient = surrogate.quadratic.gradient_at(surrogate.total(x, fit))
        return gradient.reshape(len(self._means), -1).sum(axis=1) * self._sd**2

    def close(self, x: Vector) -> float:
        lifts = self._lifts + self._site.forest.means - self._means
        self.lift, z = lifts.repeat(self._site.forest.size), (lifts - self._centre(x)) / self._sd
        return float(self._z @ self._z - z @ z) / 2


def make_lift(site: BaseSite, x: Vector, rng: Generator) -> NoLift:
    if not site.trees.prior.centred or site.surrogate.quadratic.flat:
        return NoLift()
    if site.surrogate.linear is not None:
        root, design = np.sqrt(site.surrogate.quadratic.weight), site.surrogate.linear[1].design
        carrier = np.linalg.lstsq((design * root).T, root, rcond=1e-6)[0]
        if np.linalg.norm(root * (1 - carrier @ design)) * site.target.scale < 0.3 * carrier.any():
            return Carried(site, carrier.astype(float))
    return Drawn(site, x, rng)
