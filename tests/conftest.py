from functools import reduce

import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.graph.rewriting.basic import in2out, node_rewriter

pytensor.config.on_opt_error = "raise"  # a user would see each failed rewrite as a traceback


@node_rewriter([pt.elemwise.Elemwise])
def in_pairs(fgraph, node):
    """The interpreter adds or multiplies three or more arrays one element at a time."""
    if isinstance(node.op.scalar_op, ps.Add | ps.Mul) and len(node.inputs) > 2:
        result = reduce(node.op, node.inputs)
        return [result] if result.dtype == node.outputs[0].dtype else None
    return None


@pytest.fixture(scope="session")
def interpreter():
    """PyTensor's rewrites, with the result interpreted: compiling a new graph takes seconds."""
    return Mode("py", "fast_run").excluding("fusion", "inplace").register((in2out(in_pairs), 90))
