"""A mode of PyTensor for short runs: its usual rewrites, and then NumPy calls with no compiling."""

import pkgutil
from functools import reduce

import numpy as np
import pytensor.scalar as ps
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.basic import PerformLinker
from pytensor.tensor.elemwise import Elemwise


class Direct(Op):
    """An elementwise function of NumPy, without the overhead of PyTensor's own interpreter."""

    def __init__(self, function, node):
        self.function, self.type = function, node.outputs[0].type
        pattern = self.type.broadcastable
        self.full = [i for i, x in enumerate(node.inputs) if x.type.broadcastable == pattern]

    def make_node(self, *inputs):
        return Apply(self, inputs, [self.type()])

    def perform(self, node, inputs, outputs):
        outputs[0][0] = result = np.asarray(self.function(*inputs), self.type.dtype)
        for at in self.full:
            if inputs[at].shape != result.shape:  # as the compiled backends refuse
                raise ValueError("Runtime broadcasting not allowed.")


def _function(op, count):
    if isinstance(op, ps.Add | ps.Mul) and count > 2:
        pair = _function(op, 2)
        return lambda *terms: reduce(pair, terms)
    if isinstance(op, ps.Softplus):
        return lambda x: np.logaddexp(0, x)
    if isinstance(op, ps.Cast):
        return np.array
    name, *arity = getattr(op, "nfunc_spec", None) or ("",)
    if arity != [count, 1]:
        return None
    function = pkgutil.resolve_name(name if "." in name else f"numpy.{name}")
    return function if isinstance(function, np.ufunc) or function is np.where else None


@node_rewriter([Elemwise])
def _directly(fgraph, node):
    is_widened = node.outputs[0].dtype.startswith("float") and not any(
        x.dtype == node.outputs[0].dtype for x in node.inputs
    )  # NumPy would take the root or the log of a small integer in half precision
    function = _function(node.op.scalar_op, len(node.inputs))
    if function is None or (is_widened and function is not np.array):
        return None
    return [Direct(function, node)(*node.inputs)]


class _QuietLinker(PerformLinker):
    """Like compiled code, it gives no warning for a log of 0 in a branch that is not taken."""

    def make_all(self, *arguments, **options):
        run, *rest = super().make_all(*arguments, **options)
        return np.errstate(all="ignore")(run), *rest


INTERPRETER = (
    Mode(_QuietLinker(allow_gc=False), "fast_run")
    .excluding("fusion", "inplace")
    .register((in2out(_directly), 90))
)
