"""Distributions that PyMC lacks.

They are no `pm.CustomDist`, which loses its log-density when a model goes to another process.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size, rv_size_is_none
from pytensor.tensor.random.utils import normalize_size_param

from ..adapter.compat import register_resize


class OfOthersRV(pm.SymbolicRandomVariable):
    """Its draws are a function of some parameters, of which the first few are `random`."""

    random = 1

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None) -> Any:
        size, inputs = normalize_size_param(size), list(map(pt.as_tensor, parameters))
        if not rv_size_is_none(size):
            inputs[: cls.random] = [change_dist_size(each, size) for each in inputs[: cls.random]]
        inner = [each.type() for each in inputs]
        return cls(inputs=inner, outputs=[cls.of(*inner)], on_unused_input="ignore")(*inputs)


@register_resize(OfOthersRV)
def _resize(op: OfOthersRV, dist: Any, new_size: Any, expand: bool = False) -> Any:
    size = (*new_size, *dist.shape) if expand else new_size
    return op.rv_op(*dist.owner.inputs, size=size)


class CountedRV(OfOthersRV):
    extended_signature = "(),(),(),(),()->()"
    _print_name = ("Counted", "\\operatorname{Counted}")

    @staticmethod
    def of(draws: Any, *_parameters: Any) -> Any:
        return draws.copy()


class Counted(pm.Distribution):
    """Draws are those of `dist`. Each row's log-density is `power` times that of `dist`,
    plus `shift`.

    Where `event` is 0, `tail` takes its place, such as the log of the chance to outlast a time.
    """

    rv_type, rv_op = CountedRV, CountedRV.rv_op

    @classmethod
    def dist(cls, dist: Any, event: Any, tail: Any, power: Any, shift: Any, **options: Any) -> Any:
        return super().dist([dist, event, tail, power, shift], **options)

    def logp(value: Any, dist: Any, event: Any, tail: Any, power: Any, shift: Any) -> Any:
        density = pt.switch(event, pm.logp(dist, value), tail) + shift
        return pt.switch(power > 0, power * density, 0.0)


class WithZerosRV(OfOthersRV):
    extended_signature, random = "(),(),()->()", 2
    _print_name = ("WithZeros", "\\operatorname{WithZeros}")

    @staticmethod
    def of(draws: Any, noise: Any, logit: Any) -> Any:
        return draws * (noise > logit)


class WithZeros(pm.Distribution):
    """0 with the chance ``expit(logit)``, and otherwise a draw of `dist`."""

    rv_type, rv_op = WithZerosRV, WithZerosRV.rv_op

    @classmethod
    def dist(cls, dist: Any, logit: Any, **options: Any) -> Any:
        return super().dist([dist, pm.Logistic.dist(size=dist.shape), logit], **options)

    def logp(value: Any, dist: Any, noise: Any, logit: Any) -> Any:
        is_zero = pt.eq(value, 0)
        if dist.dtype.startswith("int"):
            own = pm.logp(dist, value)
            return pt.switch(is_zero, pt.logaddexp(logit, own), own) - pt.softplus(logit)
        own = pm.logp(dist, pt.switch(is_zero, 1.0, value))
        return pt.switch(is_zero, logit, own) - pt.softplus(logit)


class FirstEventRV(OfOthersRV):
    extended_signature = "(),(k),(k)->()"
    _print_name = ("FirstEvent", "\\operatorname{FirstEvent}")

    @staticmethod
    def of(budget: Any, rates: Any, widths: Any) -> Any:
        spent = pt.cumsum(rates * widths, axis=-1) - rates * widths
        spans = pt.maximum((budget[..., None] - spent) / rates, 0)
        return pt.minimum(spans, widths)[..., :-1].sum(axis=-1) + spans[..., -1]


class FirstEvent(pm.Distribution):
    """The time to an event under `rates` in intervals of some `widths`. The last has no end."""

    rv_type, rv_op = FirstEventRV, FirstEventRV.rv_op

    @classmethod
    def dist(cls, rates: Any, widths: Any, **options: Any) -> Any:
        budget = pm.Exponential.dist(1.0, size=rates.shape[:-1])
        return super().dist([budget, rates, widths], **options)

    def logp(value: Any, budget: Any, rates: Any, widths: Any) -> Any:
        spans = pt.maximum(value[..., None] - (pt.cumsum(widths) - widths), 0)
        spans = spans - pt.concatenate([spans[..., 1:], 0 * spans[..., :1]], axis=-1)
        is_own = pt.eq(pt.arange(widths.size), (spans > 0).sum(axis=-1, keepdims=True) - 1)
        return pt.log((rates * is_own).sum(axis=-1)) - (rates * spans).sum(axis=-1)


class InverseRootRV(OfOthersRV):
    extended_signature = "(),(),()->()"
    _print_name = ("InverseRoot", "\\operatorname{InverseRoot}")

    @staticmethod
    def of(precision: Any, _lowest: Any, unit: Any) -> Any:
        return unit / pt.sqrt(precision)


class InverseRoot(pm.Distribution):
    """`unit` over the square root of a precision, which keeps it above `lowest`."""

    rv_type, rv_op = InverseRootRV, InverseRootRV.rv_op

    @classmethod
    def dist(cls, precision: Any, lowest: Any, unit: Any, **options: Any) -> Any:
        return super().dist([precision, lowest, unit], **options)

    def support_point(rv: Any, precision: Any, lowest: Any, unit: Any) -> Any:
        return pt.full_like(rv, lowest + unit)

    def logp(value: Any, precision: Any, lowest: Any, unit: Any) -> Any:
        density = pm.logp(precision, (unit / value) ** 2) + pt.log(2 * unit**2 / value**3)
        return pt.switch(value > 0, density, -np.inf)
