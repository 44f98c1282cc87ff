"""Formulas: formulaic does the algebra of terms, and never sees a name or evaluates a thing."""

import re
from collections.abc import Collection, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..predictors.levels import preview
from ..support.extras import require
from .expression import QUOTED, Variable, column_variable, parse_variable
from .frame import Frame, missing_column
from .signs import check_names_whole, check_products, check_removals, check_size

Product = tuple[Variable, ...]  # a term, such as a:b

_POWER = re.compile(r"(v\d+) (?:\*\*|\^) ?(-?) ?(\d*\.?\d+)(?![\w.])")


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


def expand(
    text: Any, frame: Frame, dot: list[str] | None, role: str, *, linear: bool = False
) -> Expansion:
    """Expand the right side of a formula.

    Parameters
    ----------
    text : str
    frame : Frame
    dot : list of str, or None
        The columns that a dot stands for; None where it is not allowed.
    role : str
        The argument that `text` came from, for messages.
    linear : bool
        Whether each term gets a coefficient. A forest finds powers and ratios by itself.
    """
    check_text(text, role)
    formulaic = require("formulaic", "models")
    aliases: dict[Variable, str] = {}
    variables: dict[str, Variable] = {}
    names, as_typed = frame.names, frame.version >= 3

    def alias(variable: Variable) -> str:
        name = aliases.setdefault(variable, f"v{len(aliases)}")
        variables[name] = variable
        return name

    @cache
    def is_amount(variable: Variable) -> bool:
        column = variable.read(frame)
        return not (column.levels or np.isin(column.values, (0, 1)).all())

    def power(match: re.Match[str]) -> str:
        base, exponent = variables[match[1]], match[2] + match[3]
        if exponent == "1" or not is_amount(base):
            return match[0]
        tree = np.power, base.tree, ("constant", float(exponent))
        return alias(Variable(f"{base.name}**{exponent}", tree))

    def unreadable() -> ValueError:
        return ValueError(
            f"`{role}` cannot be read at {text.strip()!r}. Join its terms with + or -, and put "
            "names with spaces or signs in backticks, as in `my column`."
        )

    if as_typed and text.strip() in names and any(map(str.isalpha, text)):
        return Expansion([(column_variable(text.strip()),)], True)
    rest = [alias(column_variable(name)) for name in dot or ()]
    try:
        tokens = list(require("formulaic.parser.algos", "models").tokenize(text))
    except formulaic.errors.FormulaicError as error:
        raise unreadable() from error
    if as_typed:
        check_names_whole(text, tokens, names, role)
    known = dict.fromkeys(names)
    read = [_read_token(token.kind.value, token.token, known, role) for token in tokens]
    code = " ".join(alias(piece) if isinstance(piece, Variable) else piece for piece in read)
    code = _POWER.sub(power, code) if linear and as_typed else code
    if dot is None and "." in code:
        raise ValueError(f"A group term cannot hold a dot, as {text.strip()!r} does. Name columns.")
    check_size(code, len(rest), role)
    try:
        context = {"__formulaic_variables_available__": rest}
        parsed = formulaic.Formula.from_spec(code, ordering="none", context=context)
        factors = [[factor.expr for factor in term.factors] for term in parsed]
    except Exception as error:  # beside its own errors, it lets Python's escape on odd text
        raise unreadable() from error
    terms = [term for term in factors if term != ["1"]]
    if any(factor not in variables for term in terms for factor in term):
        raise ValueError(f"`{role}` has a number as a term. Write arithmetic as I(2 * x).")
    if as_typed:
        kept = {factor for term in terms for factor in term}
        lost = {name: variable for name, variable in variables.items() if name not in kept}
        check_removals(code, lost, role, refuse=linear)
        if linear:
            check_products(code, variables, is_amount, role)
    return Expansion([tuple(map(variables.__getitem__, term)) for term in terms], ["1"] in factors)


def parse_terms(
    text: Any, frame: Frame, taken: Iterable[Variable], role: str, *, linear: bool = False
) -> list[Product]:
    """At least one term, where a dot leaves out the columns of `taken`."""
    left_out = set().union(*(variable.columns for variable in taken))
    dot = [name for name in frame.names if name not in left_out]
    terms = expand(text, frame, dot, role, linear=linear).terms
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


def _read_token(kind: str, word: str, names: Collection[str], role: str) -> Variable | str:
    if kind == "python":
        return parse_variable(word, tuple(names), role)
    if kind == "name" and word != ".":
        if word not in names:
            error = missing_column(word, tuple(names))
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
