"""Formulas: formulaic does the algebra of terms, and never sees a name or evaluates a thing."""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..predictors.levels import preview
from ..support.extras import require
from .expression import QUOTED, Variable, column_variable, parse_variable
from .frame import missing_column

Product = tuple[Variable, ...]  # a term, such as a:b

_MAX_TERMS = 100_000  # that an expansion may go through
_MAX_POWER = 10


class Expansion(NamedTuple):
    """The terms of a formula's right side, and whether it keeps the intercept."""

    terms: list[Product]
    intercept: bool


def split_formula(formula: Any, names: tuple[str, ...]) -> tuple[Variable, str]:
    """The outcome, and the text to the right of the tilde."""
    if not isinstance(formula, str):
        raise TypeError(f"`formula` must be text such as 'y ~ .', not a {type(formula).__name__}.")
    tildes = [match for match in re.finditer(f"{QUOTED}|~", formula) if match[0] == "~"]
    if len(tildes) != 1 or not formula[: tildes[0].start()].strip():
        raise ValueError(f"`formula` must read 'outcome ~ predictors', not {formula!r}.")
    outcome = parse_variable(formula[: tildes[0].start()].strip(), names)
    return outcome, formula[tildes[0].end() :]


def check_text(text: Any, role: str) -> None:
    if not isinstance(text, str):
        raise TypeError(f"`{role}` must be text such as 'a + b', not a {type(text).__name__}.")


def expand(text: Any, names: tuple[str, ...], dot: list[str] | None, role: str) -> Expansion:
    """Expand the right side of a formula.

    Parameters
    ----------
    text : str
    names : tuple of str
        The frame's columns.
    dot : list of str, or None
        The columns that a dot stands for; None where it is not allowed.
    role : str
        The argument that `text` came from, for messages.
    """
    check_text(text, role)
    formulaic = require("formulaic", "models")
    aliases: dict[Variable, str] = {}

    def alias(variable: Variable) -> str:
        return aliases.setdefault(variable, f"v{len(aliases)}")

    def unreadable() -> ValueError:
        return ValueError(
            f"`{role}` cannot be read at {text.strip()!r}. Join its terms with + or -, and put "
            "names with spaces or signs in backticks, as in `my column`."
        )

    rest = [alias(column_variable(name)) for name in dot or ()]
    try:
        tokens = list(require("formulaic.parser.algos", "models").tokenize(text))
    except formulaic.errors.FormulaicError as error:
        raise unreadable() from error
    read = [_read_token(token.kind.value, token.token, names, role) for token in tokens]
    code = " ".join(alias(piece) if isinstance(piece, Variable) else piece for piece in read)
    if dot is None and "." in code:
        raise ValueError(f"A group term cannot hold a dot, as {text.strip()!r} does. Name columns.")
    _check_size(code, len(rest), role)
    try:
        context = {"__formulaic_variables_available__": rest}
        parsed = formulaic.Formula.from_spec(code, ordering="none", context=context)
        factors = [[factor.expr for factor in term.factors] for term in parsed]
    except Exception as error:  # beside its own errors, it lets Python's escape on odd text
        raise unreadable() from error
    variables = {name: variable for variable, name in aliases.items()}
    terms = [term for term in factors if term != ["1"]]
    if any(factor not in variables for term in terms for factor in term):
        raise ValueError(f"`{role}` has a number as a term. Write arithmetic as I(2 * x).")
    return Expansion([tuple(map(variables.__getitem__, term)) for term in terms], ["1"] in factors)


def parse_terms(
    text: Any, names: tuple[str, ...], taken: Iterable[Variable], role: str
) -> list[Product]:
    """At least one term, where a dot leaves out the columns of `taken`."""
    left_out = set().union(*(variable.columns for variable in taken))
    terms = expand(text, names, [name for name in names if name not in left_out], role).terms
    if not terms:
        raise ValueError(f"`{role}` leaves no predictor in {text.strip()!r}. Name at least one.")
    return terms


def distinct_variables(terms: list[Product]) -> list[Variable]:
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


def _read_token(kind: str, word: str, names: tuple[str, ...], role: str) -> Variable | str:
    if kind == "python":
        return parse_variable(word, names, role)
    if kind == "name" and word != ".":
        if word not in names:
            error = missing_column(word, names)
            raise ValueError(f"{error} Names with spaces or signs need backticks in `{role}`.")
        return column_variable(word)
    if word == "in":
        return "%in%"
    word = {"[": "(", "]": ")"}.get(word, word)
    if not re.fullmatch(r"[-+*/:^().\d\s]+", word, re.ASCII):
        raise ValueError(
            f"`{role}` cannot hold {word!r} here. Put odd names in backticks, and add each group "
            "term to the formula in brackets of its own, as in y ~ x + (1 | school)."
        )
    return word


def _check_size(code: str, dot: int, role: str) -> None:
    """Refuse products whose expansion would take long, from a bound on its number of terms."""
    outer: list[tuple[int, int, str]] = []  # at each open bracket: sum, product and operator
    total, product, operator = 0, 0, "+"
    for word in re.findall(r"\w+|\*\s*\*|[^\s%]", code):
        if word == "(":
            outer.append((total, product, operator))
            total, product, operator = 0, 0, "+"
        elif word[0] in "+-*/:^" or word == "in":
            is_sign = word in "+-" and operator != ""
            operator = operator if is_sign else word
        else:
            size = dot if word == "." else 1
            if word == ")" and outer:
                size, (total, product, operator) = total + product, outer.pop()
            if operator in ("+", "-", ""):
                total, product = total + product, size
            elif operator == "*":
                product = (product + 1) * (size + 1) - 1
            elif operator in (":", "/", "in"):
                product = product * size + (operator != ":") * product
            elif word.isdigit() and len(word) < 3 and int(word) <= _MAX_POWER:
                product **= max(int(word), 1)
            else:
                raise ValueError(
                    f"A power in `{role}` must be a whole number up to {_MAX_POWER}, as in "
                    "(a + b)**2. Write arithmetic as I(x**2)."
                )
            operator = ""
        if total + product > max(_MAX_TERMS, 2 * dot):
            raise ValueError(
                f"`{role}` expands to over {_MAX_TERMS:,} terms. Use fewer products and powers: a "
                "forest finds interactions by itself."
            )
