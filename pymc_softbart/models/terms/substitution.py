"""Triangular systems of all groups in one node of the graph, whatever their size."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from ...adapter.compat import PythonOp, compile_for_numba, register_numba
from ...predictors.column import Floats

_VERSION = 1  # of `_substitute`, in the key of its compiled code


def _substitute(links: Floats, gains: Floats, values: Floats, is_lower: bool) -> Floats:
    links, solved = np.ascontiguousarray(links), values.copy()
    for step in range(1, len(links)):
        at = step if is_lower else len(links) - 1 - step
        row = solved[at]
        row -= gains[at] * (links[at] @ solved)
    return solved


class Substitution(PythonOp):
    """links, gains, values -> the x with ``x + gains * (links @ x) == values``.

    `links` is (k, k), and 0 but for one side of its diagonal. The others are (k, groups).
    PyTensor's own solver would be called once for each group.
    """

    __props__ = ("is_lower",)

    def __init__(self, is_lower: bool = True) -> None:
        self.is_lower = is_lower

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.cast(each, "float64") for each in inputs]
        return Apply(self, tensors, [tensors[-1].type()])

    def compute(self, *inputs: Any) -> Floats:
        links, gains, values = inputs
        return _substitute(links, gains, values, self.is_lower)

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        return tuple(input_shapes[-1])

    def gradients(self, inputs: list[Any], cotangent: Any) -> list[Any]:
        (links, gains, _), solved = inputs, self(*inputs)
        gained = Substitution(not self.is_lower)(links.T, gains, gains * cotangent)
        in_values = cotangent - links.T @ gained
        return [-gained @ solved.T, -in_values * (links @ solved), in_values]


@register_numba(Substitution)
def _compiled(op: Substitution, **_: Any) -> Any:
    substitute, is_lower = compile_for_numba(_substitute), op.is_lower

    @compile_for_numba
    def substitution(links: Floats, gains: Floats, values: Floats) -> Floats:
        return substitute(links, gains, values, is_lower)

    return substitution, _VERSION
