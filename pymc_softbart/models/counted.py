"""A likelihood whose rows are weighted or censored.

It is no `pm.CustomDist`, since that loses its log-density when a model is sent to another process.
"""

from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size, rv_size_is_none
from pytensor.tensor.random.utils import normalize_size_param


class CountedRV(pm.SymbolicRandomVariable):
    extended_signature = "(),(),(),()->()"
    _print_name = ("Counted", "\\operatorname{Counted}")

    @classmethod
    def rv_op(cls, dist: Any, event: Any, tail: Any, power: Any, *, size: Any = None) -> Any:
        size = normalize_size_param(size)
        dist = dist if rv_size_is_none(size) else change_dist_size(dist, size)
        inputs = [dist, *map(pt.as_tensor, (event, tail, power))]
        inner = [each.type() for each in inputs]
        return cls(inputs=inner, outputs=[inner[0].copy()], on_unused_input="ignore")(*inputs)


class Counted(pm.Distribution):
    """Draws are those of `dist`. Each row's log-density is `power` times that of `dist`.

    Where `event` is 0, `tail` takes its place: the log of the chance to outlast the row's time.
    """

    rv_type, rv_op = CountedRV, CountedRV.rv_op

    @classmethod
    def dist(cls, dist: Any, event: Any, tail: Any, power: Any, **options: Any) -> Any:
        return super().dist([dist, event, tail, power], **options)

    def logp(value: Any, dist: Any, event: Any, tail: Any, power: Any) -> Any:
        return pt.switch(power > 0, power * pt.switch(event, pm.logp(dist, value), tail), 0.0)
