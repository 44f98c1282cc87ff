"""A noise mixture in PyMC's graph, and at stored draws."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator
from pytensor.tensor.random.op import RandomVariable
from scipy import special

from ...adapter import compat
from ...adapter.mixtures import Mixture, register_kind
from ...predictors.column import Floats
from ..distributions import OfOthersRV
from ..source import PYTENSOR
from . import components
from .components import Mixed

_LOG_ROOT = np.log(2 * np.pi) / 2


class ComponentsRV(RandomVariable):
    """The prior of the components. As with a forest, its one parameter is for show."""

    __props__ = (*RandomVariable.__props__, "floor")
    _print_name = ("Components", "\\operatorname{Components}")

    def __init__(self, floor: float, inplace: bool = False, **_derived: Any) -> None:
        self.floor = floor
        super().__init__(name="components", signature="()->(j,k)", dtype="float64", inplace=inplace)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return [pt.constant(size, dtype="int64") for size in components.start(self.floor).shape]

    def draw(self, seed: int) -> Floats:
        return components.draw_prior(np.random.default_rng(seed), self.floor)

    def rng_fn(self, rng: Generator, _unused: Any, size: Any) -> Floats:
        return self.draw(int(rng.integers(0, 2**62)))


compat.register_seeded_draw(ComponentsRV)


@compat.register_logprob(ComponentsRV)
def _log_prior(op: ComponentsRV, values: Any, *_inputs: Any, **_options: Any) -> Any:
    return components.log_prior(PYTENSOR, values[0])


@compat.register_support_point(ComponentsRV)
def _start(op: ComponentsRV, *_inputs: Any) -> Any:
    return pt.constant(components.start(op.floor))


class MixedNormalRV(OfOthersRV):
    extended_signature = "(),(),(),(),(j,k)->()"
    _print_name = ("MixedNormal", "\\operatorname{MixedNormal}")

    @staticmethod
    def of(noise: Any, mu: Any, unit: Any, *_others: Any) -> Any:
        return mu + unit * noise


class MixedNormal(pm.Distribution):
    """``mu + unit * noise``. A row that is not `counted` has a log-density of 0."""

    rv_type, rv_op = MixedNormalRV, MixedNormalRV.rv_op

    @classmethod
    def dist(cls, mu: Any, unit: Any, parts: Any, counted: Any = 1.0, **options: Any) -> Any:
        weights, means, sds = Mixed.of(parts)
        noise = pm.NormalMixture.dist(weights, means, sds, size=mu.shape)
        return super().dist([noise, mu, unit, counted, parts], **options)

    def logp(value: Any, noise: Any, mu: Any, unit: Any, counted: Any, parts: Any) -> Any:
        weights, means, sds = Mixed.of(parts)
        each = pt.log(weights / sds) - 0.5 * ((((value - mu) / unit)[..., None] - means) / sds) ** 2
        return counted * (pt.logsumexp(each, axis=-1) - pt.log(unit) - _LOG_ROOT)


def _given_labels(labels: Any, y: Any, _noise: Any, mu: Any, unit: Any, *others: Any) -> Mixture:
    (counted, parts), noise, at = others, (y - mu) / unit, labels.astype("int64")
    weights, means, sds = mixed = Mixed.of(parts)
    logs = pt.log(weights / sds)[at] - pt.log(unit) - 0.5 * ((noise - means[at]) / sds[at]) ** 2
    return Mixture(labels, (counted * logs).sum(), [noise, *mixed], _draw_labels, is_joint=True)


def _draw_labels(rng: Generator, *parameters: Floats) -> Floats:
    return components.draw_labels(rng, *parameters).astype(np.float64)


register_kind(MixedNormal, 1, _given_labels)


class MixedDraws(NamedTuple):
    """``mu + unit * noise`` at draws, with the methods of a SciPy distribution."""

    mu: Floats
    unit: Floats
    mixed: Mixed

    def _each(self, noise: Any) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Each component's weight and sd, and where some noise lies in it."""
        for at in range(components.COUNT):
            weight, mean, sd = (each[..., at, None] for each in self.mixed)
            yield weight, sd, (noise - mean) / sd

    def _below(self, noise: Any) -> Floats:
        return reduce(np.add, (weight * special.ndtr(z) for weight, _, z in self._each(noise)))

    def logpdf(self, y: Any) -> Floats:
        each = self._each((y - self.mu) / self.unit)
        logs = reduce(np.logaddexp, (np.log(weight / sd) - z**2 / 2 for weight, sd, z in each))
        return logs - np.log(self.unit) - _LOG_ROOT

    def cdf(self, y: Any) -> Floats:
        return self._below((y - self.mu) / self.unit)

    def ppf(self, share: float) -> Floats:
        """By bisection between the components' own quantiles."""
        own = self.mixed.means + special.ndtri(share) * self.mixed.sds
        low, high = own.min(axis=-1, keepdims=True), own.max(axis=-1, keepdims=True)
        for _ in range(60):
            is_low = self._below(middle := (low + high) / 2) < share
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return self.mu + self.unit * high

    def var(self) -> Floats:
        return (self.unit * self.mixed.sd[..., None]) ** 2

    def rvs(self, size: tuple[int, ...], random_state: Generator) -> Floats:
        picks, ends = random_state.random(size), self.mixed.weights.cumsum(axis=-1)
        labels = np.sum([ends[..., at, None] < picks for at in range(components.COUNT - 1)], 0)
        means, sds = (np.take_along_axis(each, labels, -1) for each in self.mixed[1:])
        return self.mu + self.unit * random_state.normal(means, sds)
