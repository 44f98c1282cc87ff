"""Two distributions that PyMC lacks.

They are no `pm.CustomDist`, which loses its log-density when a model goes to another process.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size, rv_size_is_none
from pytensor.tensor.random.utils import normalize_size_param


class _OfAnotherRV(pm.SymbolicRandomVariable):
    """Its draws are a function of those of another distribution, and of some parameters."""

    @classmethod
    def rv_op(cls, dist: Any, *parameters: Any, size: Any = None) -> Any:
        size = normalize_size_param(size)
        dist = dist if rv_size_is_none(size) else change_dist_size(dist, size)
        inputs = [dist, *map(pt.as_tensor, parameters)]
        inner = [each.type() for each in inputs]
        return cls(inputs=inner, outputs=[cls.of(*inner)], on_unused_input="ignore")(*inputs)


class CountedRV(_OfAnotherRV):
    extended_signature = "(),(),(),(),()->()"
    _print_name = ("Counted", "\\operatorname{Counted}")

    @staticmethod
    def of(draws: Any, *_parameters: Any) -> Any:
        return draws.copy()


class Counted(pm.Distribution):
    """Draws are those of `dist`. Each row's log-density is `power` times that of `dist`,
    plus `shift`.

    Where `event` is 0, `tail` takes its place: the log of the chance to outlast the row's time.
    """

    rv_type, rv_op = CountedRV, CountedRV.rv_op

    @classmethod
    def dist(cls, dist: Any, event: Any, tail: Any, power: Any, shift: Any, **options: Any) -> Any:
        return super().dist([dist, event, tail, power, shift], **options)

    def logp(value: Any, dist: Any, event: Any, tail: Any, power: Any, shift: Any) -> Any:
        density = pt.switch(event, pm.logp(dist, value), tail) + shift
        return pt.switch(power > 0, power * density, 0.0)


class InverseRootRV(_OfAnotherRV):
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
