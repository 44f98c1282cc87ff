"""A variable of a formula: a column, or arithmetic on columns.

Formulas also come from files, so no text is ever given to `eval`. It is parsed into a tree of the
operations listed here, and anything else is refused.
"""

import ast
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..predictors import comparison
from ..predictors.column import DOUBLE, Column, read_column
from ..predictors.convert import as_category, check_labels, to_cells
from ..predictors.curve import MAX_MAGNITUDE
from ..predictors.levels import preview
from ..predictors.roles import RoleColumn
from .frame import Frame, missing_column

FUNCTIONS = {
    name: getattr(np, name)
    for name in ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt")
} | {"I": np.positive}
_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
}
_COMPARISONS = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_EXACT = (np.add, np.subtract, np.negative)  # also on integers that are too long for a float
QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
# What R writes in a formula, and where it goes here.
_ARGUMENTS = {
    "offset": 'Give an offset as an argument, as in offset="log(exposure)".',
    "cbind": 'Make the successes the outcome, with family="binomial" and trials="size".',
    "Surv": 'Make the time the outcome, with family="weibull" and event="status".',
    "factor": "Write C(x) for a category.",
}
# The arguments in which a sum of columns is an error, and where several terms go instead.
_SEVERAL = {
    "covariate": 'For a slope of each, use Regression with varying="a + b".',
    "group_intercepts": "For several groupings, add (1 | a) + (1 | b) to the formula.",
    "treatment": "",
    "dose": "",
    "event": "",
}
_MAX_LENGTH = 500  # keeps the tree shallower than Python's recursion limit

# ("column", name), ("constant", value), ("category", tree), or (ufunc, tree, ...)
Tree = tuple[Any, ...]


@dataclass(frozen=True)
class Variable:
    """One column of a model, as it is computed from a frame.

    Attributes
    ----------
    name : str
        The column's name, or the expression as it was written.
    tree : tuple
        An operation, followed by its operands.
    """

    name: str
    tree: Tree

    @property
    def columns(self) -> set[str]:
        """The columns of the frame that it needs."""
        return _columns(self.tree)

    def columns_beside(self, other: "Variable") -> set[str]:
        """The columns that it still needs while `other` is held."""
        return _columns(self.tree, _bare(other.tree))

    def hold(self, frame: Frame, value: Column) -> Frame:
        """The frame in which this is `value` at every row, inside other variables too."""
        return replace(frame, held=frame.held | {_bare(self.tree): value})

    def read(self, frame: Frame) -> Column:
        """Its values at the rows of a frame; missing wherever one of its columns is."""
        return _evaluate(self.tree, frame, self.name)

    def read_as(self, role: str, frame: Frame) -> RoleColumn:
        """Its values, for a role that allows no gaps."""
        return RoleColumn(self.read(frame), self.name, role, frame.accepted)


def column_variable(name: str) -> Variable:
    """The column with exactly this name."""
    return Variable(name, ("column", name))


def parse_variable(text: Any, names: tuple[str, ...], role: str = "formula") -> Variable:
    """Read a column's name, or an expression of the columns `names`; `role` is for messages."""
    if not isinstance(text, str):
        raise TypeError(
            f"`{role}` must name a column of `data`, not be a {type(text).__name__}. Add the "
            "values to the frame, and give their name as text."
        )
    if text in names:
        return column_variable(text)
    if not re.search(r"[-+*/<>=({`]", text):
        raise missing_column(text, names)
    quoted: dict[str, str] = {}

    def unquote(match: re.Match[str]) -> str:
        word, is_quoted = match[0], match[0].startswith("`")
        # Python would respell a name beyond ASCII, and make a Greek letter of the micro sign.
        if not is_quoted and (word.isascii() or word[0] in "\"'" or word not in names):
            return word
        alias = f"_quoted_column_{len(quoted)}"
        quoted[alias] = word[1:-1] if is_quoted else word
        return alias

    code = re.sub(rf"{QUOTED}|[\w.\x80-\U0010ffff]+", unquote, text).strip()
    code = code[1:-1].strip() if code.startswith("{") and code.endswith("}") else code
    if len(code) > _MAX_LENGTH:
        raise ValueError(f"The expression {text[:40]!r}... is too long. Make it a column.")
    try:
        with warnings.catch_warnings(action="ignore", category=SyntaxWarning):
            tree = _translate(ast.parse(code, mode="eval").body, names, quoted)
    except (SyntaxError, UnicodeError, OverflowError, RecursionError, MemoryError) as error:
        advice = _ARGUMENTS.get(code.partition("(")[0]) or (
            "An expression may use columns, numbers, + - * / **, one comparison, C and "
            f"{', '.join(FUNCTIONS)}. Put odd names in backticks, and compute anything else as a "
            "column of `data`."
        )
        raise ValueError(f"{text!r} is not allowed in `{role}`. {advice}") from error
    if not _columns(tree):
        raise ValueError(f"{text!r} in `{role}` uses no column of `data`.")
    return column_variable(tree[1]) if tree[0] == "column" else Variable(text, tree)


def check_single(variable: Variable, role: str) -> None:
    """Object to "a + b" where one column is wanted, since a formula means two terms by it."""
    # Between groups, * and / mean crossing and nesting in other packages.
    signs = (np.add, np.multiply, np.divide) if role == "group_intercepts" else (np.add,)
    if variable.name.lstrip().startswith("{") or not _joins_columns(variable.tree, signs):
        return
    message = (
        f"`{role}` takes one column, so {variable.name!r} is arithmetic on "
        f"{preview(sorted(variable.columns))} and not a term for each. Name one column, or write "
        f"I({variable.name}) if the arithmetic is meant."
    )
    if role in _SEVERAL:
        raise ValueError(f"{message} {_SEVERAL[role]}".strip())
    warnings.warn(message, stacklevel=2)  # a sum of weights or of outcomes may well be meant


def _joins_columns(tree: Tree, signs: tuple[np.ufunc, ...]) -> bool:
    operation, *operands = tree
    if operation in signs and all(map(_columns, operands)) and len(_columns(tree)) > 1:
        return True
    return operation in (np.add, np.subtract) and any(_joins_columns(x, signs) for x in operands)


def has_step(tree: Tree, column: str) -> bool:
    """Whether an expression compares a column, or makes a category of it."""
    if tree[0] == "column" or column not in _columns(tree):
        return False
    is_step = tree[0] == "category" or tree[0] in _COMPARISONS.values()
    return is_step or any(has_step(operand, column) for operand in tree[1:])


def to_table(variables: Iterable[Variable], frame: Frame) -> pd.DataFrame:
    """Variables as a pandas frame, in which categories are still categories."""
    cells = {variable.name: to_cells(variable.read(frame)) for variable in variables}
    return pd.DataFrame(cells, index=frame.index)


def _translate(node: ast.expr, names: tuple[str, ...], quoted: dict[str, str]) -> Tree:
    def operands(*nodes: ast.expr) -> list[Tree]:
        return [_translate(each, names, quoted) for each in nodes]

    match node:
        case ast.Name() | ast.Attribute() if re.fullmatch(r"[\w.]+", name := ast.unparse(node)):
            name = quoted.get(name, name)  # Python reads Sepal.Length as an attribute
            if name not in names:
                raise missing_column(name, names)
            return ("column", name)
        case ast.Constant(value=str() | int() | float() as value):
            return ("constant", int(value) if isinstance(value, bool) else value)
        case ast.UnaryOp(ast.USub(), ast.Constant(value=int() | float() as number)):
            return ("constant", -number)
        case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
            return (_ARITHMETIC[type(op)], *operands(operand))
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return (_ARITHMETIC[type(op)], *operands(left, right))
        case ast.Compare(left, [op], [right]) if type(op) in _COMPARISONS:
            return (_COMPARISONS[type(op)], *operands(left, right))
        case ast.Call(ast.Name("C"), [argument], []):
            return ("category", *operands(argument))
        case ast.Call(function, [argument], []):
            if (name := ast.unparse(function).removeprefix("np.")) in FUNCTIONS:
                return (FUNCTIONS[name], *operands(argument))
    raise SyntaxError(type(node).__name__)


def _bare(tree: Tree) -> Tree:
    """Without an outer I()."""
    return _bare(tree[1]) if tree[0] is np.positive else tree


def _columns(tree: Tree, skipped: Tree | None = None) -> set[str]:
    if tree == skipped or tree[0] == "constant":
        return set()
    if tree[0] == "column":
        return {tree[1]}
    return set().union(*(_columns(operand, skipped) for operand in tree[1:]))


def _evaluate(tree: Tree, frame: Frame, name: str, compared: bool = False) -> Column:
    """What is `compared` keeps the precision of its columns: 5.7 in float32 is below 5.7."""
    operation, *operands = tree
    if tree in frame.held:
        return frame.held[tree].take(np.zeros(len(frame.index), dtype=np.intp))
    if operation == "column":
        return frame[operands[0]]
    if operation == "constant":
        return _constant(operands[0], frame)
    compared = compared or operation in _COMPARISONS.values()
    columns = [_evaluate(operand, frame, name, compared) for operand in operands]
    if operation == "category":
        if not frame.accepted:
            check_labels(columns[0], name)
        return as_category(columns[0], name)
    if operation is np.positive:
        return columns[0]

    precision = _precision(operands, columns) if compared else DOUBLE
    columns = [_rounded(column, precision) for column in columns]
    if operation in _COMPARISONS.values():
        equality = operation in (np.equal, np.not_equal)
        cells = comparison.comparable(columns, name, equality=equality)
        if equality and not frame.accepted:
            _check_equality(operands, columns, frame, name)
    else:
        cells = _numbers(columns, name, precision)
        if operation in _EXACT and frame.version >= 3 and _are_long_integers(columns):
            return read_column(operation(*map(comparison.exact_cells, columns)), name)
    missing = np.any([np.isnan(column.values) for column in columns], axis=0)
    with np.errstate(all="ignore"):
        values = np.where(missing, np.nan, operation(*cells)).astype(np.float64)
    if (undefined := ~np.isfinite(values) & ~missing).any():
        raise ValueError(
            f"{name!r} is infinite or undefined at row position {undefined.argmax()}. Change the "
            "expression or that row."
        )
    if operation in _COMPARISONS.values():
        return Column("boolean", values)
    return Column("numeric", values, precision=precision)


def _are_long_integers(columns: list[Column]) -> bool:
    if all(column.exact is None for column in columns):
        return False
    values = np.concatenate([column.values for column in columns])
    return not ((np.abs(values) > MAX_MAGNITUDE).any() or (values % 1 > 0).any())


def _precision(operands: list[Tree], columns: list[Column]) -> int:
    """That of the result. As in NumPy, constants and booleans adapt to the other operand."""
    pairs = zip(operands, columns, strict=True)
    own = [
        column.precision for tree, column in pairs if _columns(tree) and column.kind != "boolean"
    ]
    return max(own, default=DOUBLE)


def _rounded(column: Column, precision: int) -> Column:
    if precision == DOUBLE or column.kind != "numeric":
        return column
    with np.errstate(over="ignore"):
        return Column("numeric", column.values.astype(f"f{precision}").astype(np.float64))


def _constant(value: str | float, frame: Frame) -> Column:
    column, rows = read_column(np.array([value], dtype=object), "constant"), len(frame.index)
    exact = None if column.exact is None or frame.format_1 else column.exact.repeat(rows)
    return column._replace(values=column.values.repeat(rows), exact=exact)


def _numbers(columns: list[Column], name: str, precision: int) -> list[Any]:
    is_filled = not any(np.isnan(column.values).all() for column in columns)
    if is_filled and any(column.kind not in ("numeric", "boolean") for column in columns):
        raise comparison.not_numbers(name)
    return [column.values.astype(f"f{precision}", copy=False) for column in columns]


def _check_equality(sides: list[Tree], columns: list[Column], frame: Frame, name: str) -> None:
    constants = [side[1] for side in sides if side[0] == "constant"]
    if not constants:
        comparison.check_pair(columns[0], columns[1], name)
    if len(constants) != 1:
        return
    position = int(sides[0][0] == "constant")
    side, column = sides[position], columns[position]
    label = side[1] if side[0] == "column" else name
    if frame.training is None:
        comparison.check_level(column, columns[1 - position].distinct()[0][0], label)
    elif column.levels:
        comparison.check_new_rows(column, _evaluate(side, frame.training, name), label)
