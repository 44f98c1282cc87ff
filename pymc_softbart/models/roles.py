"""Which columns may have two roles in one model."""

import re
import warnings
from collections.abc import Iterable

from ..formula.algebra import Product, distinct_variables
from ..formula.expression import QUOTED, Variable
from ..formula.reader import Reader
from ..predictors.levels import preview

OF_THE_OUTCOME = ("outcome", "event", "entry", "trials", "weights", "survey_weights")  # in no term
_LABELLING = ("groups in", "group_intercepts", "treatment")


def columns_of(terms: Iterable[Product]) -> set[str]:
    """The columns of the frame that some terms need."""
    return {name for term in terms for variable in term for name in variable.columns}


def predicting(reader: Reader) -> list[Variable]:
    """The variables that enter any term."""
    roles = (terms for role, terms in reader.roles.items() if role not in OF_THE_OUTCOME)
    return distinct_variables([term for terms in roles for term in terms])


def label_columns(roles: dict[str, list[Product]]) -> set[str]:
    """The columns whose values a model takes for labels: groups, arms, and `coded_columns`."""
    labelling = (terms for role, terms in roles.items() if role.startswith(_LABELLING))
    trees = (each.tree for terms in labelling for term in terms for each in term)
    bare = (tree[1] if tree[0] == "category" else tree for tree in trees)
    return {tree[1] for tree in bare if tree[0] == "column"} | coded_columns(roles)


def coded_columns(roles: dict[str, list[Product]]) -> set[str]:
    """Each x that a term has as ``C(x)``."""
    others = (v for role, v in roles.items() if not role.startswith(_LABELLING + OF_THE_OUTCOME))
    trees = (each.tree for terms in others for term in terms for each in term)
    return {tree[1][1] for tree in trees if tree[0] == "category" and tree[1][0] == "column"}


def has_dot(text: str) -> bool:
    """Whether the right side of a formula has a dot as a term."""
    return re.search(r"(?<![\w.])\.(?![\w.])", re.sub(QUOTED, "x", text)) is not None


def narrow_dots(reader: Reader) -> None:
    """From here on a dot stands for the formula's predictors, and restores no other column."""
    if not reader.frame.settled.get("wide_dots"):
        reader.leave_out(set(reader.frame.names) - columns_of(reader.roles["formula"]))


def check_roles(reader: Reader) -> None:
    """Refuse predictors that give away a part of the outcome, in whichever arguments they stand."""
    if reader.frame.accepted:
        return
    roles = {role: columns_of(terms) for role, terms in reader.roles.items()}
    known = columns_of([tuple(predicting(reader))])
    hidden = {"outcome": roles["outcome"], "event": roles.get("event", set())}
    if roles["outcome"] <= roles.get("trials", set()):  # as in trials="successes + failures"
        hidden["count of failures"] = roles["trials"] - roles["outcome"]
    for role, columns in hidden.items():
        _refuse(columns, known, role, "a predictor")
    for role in ("treatment", "dose"):
        _refuse(roles.get(role, set()), roles.get("propensity", set()), role, "its propensity")


def warn_of_shared_terms(reader: Reader) -> None:
    """Warn of a linear term that the main forest can imitate."""
    forest = columns_of(reader.roles["formula"])
    shared = [term for term in reader.roles.get("linear", []) if columns_of([term]) <= forest]
    if shared:
        names = [":".join(variable.name for variable in term) for term in shared]
        warnings.warn(
            f"The forest also sees the columns of {preview(names)} in `linear`. It takes up a part "
            "of their effect, which only the priors decide, so their coefficients are not the "
            "effect. Predictions stay valid. Take them out of the formula to read a coefficient, "
            "or use `contrast` or `slope` for the whole effect.",
            stacklevel=4,
        )


def _refuse(columns: set[str], known: set[str], role: str, other: str) -> None:
    if columns and columns <= known:
        raise ValueError(
            f"{preview(sorted(columns))} cannot be both the {role} and {other}: the model would "
            f"read the answer from it. Use it only for the {role}."
        )
