"""Keep ``log(invprobit(f))`` and ``log(1 - invprobit(f))`` finite far into the tails.

`pm.math.invprobit` rounds to 1 beyond 8.3, where the log-density and its gradient stop being
finite. The rewrite touches only expressions that depend on a forest.
"""

from typing import Any

import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.tensor.rewriting.basic import register_canonicalize

from .graph import depends_on_forest


def _operands(variable: Any, scalar_op: type) -> list[Any]:
    """The inputs of `variable` if an elementwise `scalar_op` made it, otherwise none."""
    made_by = getattr(getattr(variable.owner, "op", None), "scalar_op", None)
    return variable.owner.inputs if isinstance(made_by, scalar_op) else []


def _equals(variable: Any, number: float) -> bool:
    value = pt.get_underlying_scalar_constant_value(variable, raise_not_constant=False)
    return not hasattr(value, "owner") and value == number


def _half_erfc_argument(variable: Any) -> Any:
    """u, where `variable` is ``0.5 * erfc(u)``; otherwise None."""
    factors = _operands(variable, ps.Mul)
    if len(factors) == 2 and _equals(factors[0], 0.5):
        return next(iter(_operands(factors[1], ps.Erfc)), None)
    return None


def _match(variable: Any) -> tuple[Any, bool]:
    """u in ``log(p)`` or ``log(1 - p)`` with ``p = 0.5 * erfc(u)``, and if it is the latter."""
    for argument in _operands(variable, ps.Log):
        terms = _operands(argument, ps.Sub)
        if terms and _equals(terms[0], 1):
            return _half_erfc_argument(terms[1]), True
        return _half_erfc_argument(argument), False
    for argument in _operands(variable, ps.Log1p):
        for negated in _operands(argument, ps.Neg):
            return _half_erfc_argument(negated), True
    return None, False


class StabiliseProbit(GraphRewriter):
    def apply(self, fgraph: Any) -> None:
        for node in list(fgraph.apply_nodes):
            u, complement = _match(node.outputs[0])
            if u is None or node not in fgraph.apply_nodes:
                continue
            if not depends_on_forest(u):
                continue
            size = pt.switch(u > 0, u, -u)
            smaller = pt.log(0.5 * pt.erfcx(size)) - size**2
            larger = pt.log1p(-pt.exp(smaller))
            pair = (larger, smaller) if complement else (smaller, larger)
            stable = pt.switch(u > 0, *pair).astype(node.outputs[0].dtype)
            if stable.broadcastable == node.outputs[0].broadcastable:
                fgraph.replace(node.outputs[0], stable, reason="softbart_stabilise_probit")


register_canonicalize(StabiliseProbit(), name="softbart_stabilise_probit")
