"""Finding terms and their data in a model's graph."""

from typing import Any

import pymc as pm
from numpy.typing import NDArray
from pymc.pytensorf import find_rng_nodes, rvs_in_graph
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor.random.type import RandomType

from .ops import Evaluate, Term

_OF_CLASSES = (pm.Bernoulli, pm.Binomial, pm.BetaBinomial, pm.Categorical, pm.Multinomial)


def is_random(variable: Any) -> bool:
    return bool(rvs_in_graph([variable]) or find_rng_nodes([variable]))


def shared_inputs(variable: Any) -> list[Any]:
    """The `pm.Data` that a variable is made from, other than through a forest."""
    roots = graph_inputs([variable], blockers=evaluations([variable]))
    return [v for v in roots if hasattr(v, "get_value") and not isinstance(v.type, RandomType)]


def made_by(op_type: type, graphs: list[Any]) -> list[Any]:
    return [v for v in ancestors(graphs) if isinstance(getattr(v.owner, "op", None), op_type)]


def evaluations(graphs: list[Any]) -> list[Any]:
    """The values of forests that some graphs use."""
    return made_by(Evaluate, graphs)


def has_dims(variable: Any) -> bool:
    """Whether this is a variable of `pymc.dims`."""
    return hasattr(variable, "owner") and hasattr(variable.type, "dims")


def as_given(X: Any) -> Any:
    """X as the user gave it: a term takes a variable of `pymc.dims` by its values."""
    inputs = [] if X.owner is None else X.owner.inputs
    return inputs[0] if len(inputs) == 1 and has_dims(inputs[0]) else X


def current_value(variable: Any, label: str = "X") -> NDArray[Any]:
    """The value of data in a graph."""
    if hasattr(as_given(variable), "get_value"):
        return as_given(variable).get_value(borrow=True)
    if is_random(variable):
        raise ValueError(
            f"{label} of a SoftBART term depends on a random variable. It must be data: an "
            "array, a frame, pm.Data or an expression of pm.Data, and no pm.Minibatch."
            + (" For random predictors, make the term with `reference=`." * (label == "X"))
        )
    return variable.eval(mode="FAST_COMPILE")


def depends_on_forest(variable: Any) -> bool:
    return bool(evaluations([variable]))


def _reaches(model: pm.Model, term: Term, kinds: Any) -> bool:
    return any(
        isinstance(observed.owner.op, kinds) and model[term.name] in ancestors([observed])
        for observed in model.observed_RVs
    )


def outcome_flags(model: pm.Model, term: Term) -> dict[str, bool]:
    """Statistics that say what a term predicts: classes or counts of them, and any quantile."""
    flags = {f"{term.name}_classes": _reaches(model, term, _OF_CLASSES)}
    is_quantile = _reaches(model, term, pm.AsymmetricLaplace)
    return flags | ({f"{term.name}_quantile": True} if is_quantile else {})


def feeding(model: pm.Model, X: Any) -> list[str]:
    """The names of the value variables that X depends on."""
    found = set(ancestors([X], blockers=model.basic_RVs))
    return [model.rvs_to_values[rv].name for rv in model.free_RVs if rv in found]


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
