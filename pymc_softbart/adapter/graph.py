"""Finding terms and their data in a model's graph."""

from typing import Any

import pymc as pm
from numpy.typing import NDArray
from pymc.pytensorf import rvs_in_graph

from .ops import Evaluate, Term


def current_value(variable: Any, label: str = "X") -> NDArray[Any]:
    """The value of data in a graph."""
    if hasattr(variable, "get_value"):
        return variable.get_value(borrow=True)
    if rvs_in_graph([variable]):
        raise ValueError(
            f"{label} of a SoftBART term depends on a random variable. It must be data: an "
            "array, a frame, pm.Data or an expression of pm.Data."
        )
    return variable.eval(mode="FAST_COMPILE")


def term_data(model: pm.Model) -> dict[Term, Any]:
    """Each term's X in this model, which `pm.do` may have replaced."""
    found = {}
    for named in model.deterministics:
        variable = named  # `pm.Deterministic` and model copies wrap it in identity ops
        while variable.owner is not None and len(variable.owner.inputs) == 1:
            variable = variable.owner.inputs[0]
        op = getattr(variable.owner, "op", None)
        if isinstance(op, Evaluate) and op.term.name == named.name:
            found[op.term] = variable.owner.inputs[1]
    return found
