"""Formulas: formulaic does the algebra of terms, and never sees a name or evaluates a thing."""

import re
from collections.abc import Iterable
from typing import Any

from ..predictors.levels import preview
from .expression import QUOTED, Variable, column_variable, parse_variable
from .extras import require
from .frame import missing_column

Term = tuple[Variable, ...]


def split_formula(formula: Any, names: tuple[str, ...]) -> tuple[Variable, str]:
    """The outcome, and the text to the right of the tilde."""
    if not isinstance(formula, str):
        raise TypeError(f"`formula` must be text such as 'y ~ .', not a {type(formula).__name__}.")
    tildes = [match for match in re.finditer(f"{QUOTED}|~", formula) if match[0] == "~"]
    if len(tildes) != 1 or not formula[: tildes[0].start()].strip():
        raise ValueError(f"`formula` must read 'outcome ~ predictors', not {formula!r}.")
    outcome = parse_variable(formula[: tildes[0].start()].strip(), names)
    return outcome, formula[tildes[0].end() :]


def parse_terms(
    text: Any, names: tuple[str, ...], taken: Iterable[Variable], role: str
) -> list[Term]:
    """Expand the right side of a formula, without its intercept.

    Parameters
    ----------
    text : str
    names : tuple of str
        The frame's columns.
    taken : iterable of Variable
        Those with another role in the model, whose columns a dot leaves out.
    role : str
        The argument that `text` came from, for messages.
    """
    if not isinstance(text, str):
        raise TypeError(f"`{role}` must be text such as 'a + b', not a {type(text).__name__}.")
    formulaic = require("formulaic", "models")
    aliases: dict[Variable, str] = {}

    def alias(variable: Variable) -> str:
        return aliases.setdefault(variable, f"v{len(aliases)}")

    left_out = set().union(*(variable.columns for variable in taken))
    rest = [alias(column_variable(name)) for name in names if name not in left_out]
    try:
        pieces = [alias(p) if isinstance(p, Variable) else p for p in _tokens(text, names, role)]
        parsed = formulaic.Formula.from_spec(
            " ".join(pieces), ordering="none", context={"__formulaic_variables_available__": rest}
        )
    except formulaic.errors.FormulaicError as error:
        raise ValueError(
            f"`{role}` cannot be read at {text.strip()!r}. Join its terms with + or -, and put "
            "names with spaces or signs in backticks, as in `my column`."
        ) from error
    variables = {name: variable for variable, name in aliases.items()}
    factors = [[factor.expr for factor in term.factors] for term in parsed if term != "1"]
    if not factors:
        raise ValueError(f"`{role}` leaves no predictor in {text.strip()!r}. Name at least one.")
    if any(factor not in variables for term in factors for factor in term):
        raise ValueError(f"`{role}` has a number as a term. Write arithmetic as I(2 * x).")
    return [tuple(variables[factor] for factor in term) for term in factors]


def distinct_variables(terms: list[Term]) -> list[Variable]:
    """The variables of some terms, each once. A forest finds interactions by itself."""
    return list(dict.fromkeys(variable for term in terms for variable in term))


def check_apart(variables: Iterable[Variable], other: Variable, role: str) -> None:
    """Refuse predictors that give away `other`, which has the stated `role`."""
    known = set().union(*(variable.columns for variable in variables))
    if other.columns <= known:
        raise ValueError(
            f"{preview(sorted(other.columns))} cannot be both the {role} and a predictor. "
            "Take it out of the predictors."
        )


def _tokens(text: str, names: tuple[str, ...], role: str) -> list[Variable | str]:
    tokens: list[Variable | str] = []
    for token in require("formulaic.parser.algos", "models").tokenize(text):
        kind, word = token.kind.value, token.token
        if kind == "python":
            tokens.append(parse_variable(word, names, role))
        elif kind == "name" and word != ".":
            if word not in names:
                error = missing_column(word, names)
                raise ValueError(f"{error} Names with spaces or signs need backticks in `{role}`.")
            tokens.append(column_variable(word))
        elif "|" in word or "~" in word:
            raise ValueError(
                f"`{role}` cannot hold {word!r} here. For an intercept per group, use "
                "PartialLinear with `group_intercepts`."
            )
        else:
            tokens.append(word)
    return tokens
