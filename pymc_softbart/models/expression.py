"""A variable of a formula: a column, or arithmetic on columns.

Formulas also come from files, so no text is ever given to `eval`. It is parsed into a tree of the
operations listed here, and anything else is refused.
"""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..predictors.column import Column, read_column
from .frame import Frame, missing_column, to_cells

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
QUOTED = r"""`[^`]*`|"[^"]*"|'[^']*'"""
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

    def read(self, frame: Frame) -> Column:
        """Its values at the rows of a frame; missing wherever one of its columns is."""
        return _evaluate(self.tree, frame, self.name)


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
        if not match[0].startswith("`"):
            return match[0]
        alias = f"_quoted_column_{len(quoted)}"
        quoted[alias] = match[0][1:-1]
        return alias

    code = re.sub(QUOTED, unquote, text).strip()
    code = code[1:-1].strip() if code.startswith("{") and code.endswith("}") else code
    if len(code) > _MAX_LENGTH:
        raise ValueError(f"The expression {text[:40]!r}... is too long. Make it a column.")
    try:
        tree = _translate(ast.parse(code, mode="eval").body, names, quoted)
    except (SyntaxError, OverflowError, RecursionError) as error:
        raise ValueError(
            f"{text!r} is not allowed in `{role}`. An expression may use columns, numbers, "
            f"+ - * / **, one comparison, C and {', '.join(FUNCTIONS)}. Put odd names in "
            "backticks, and compute anything else as a column of `data`."
        ) from error
    if not _columns(tree):
        raise ValueError(f"{text!r} in `{role}` uses no column of `data`.")
    return column_variable(tree[1]) if tree[0] == "column" else Variable(text, tree)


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
        case ast.Constant(value=str() as text):
            return ("constant", text)
        case ast.Constant(value=int() | float() as number):
            return ("constant", float(number))
        case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
            return (_ARITHMETIC[type(op)], *operands(operand))
        case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
            return (_ARITHMETIC[type(op)], *operands(left, right))
        case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
            return (_COMPARISONS[type(comparison)], *operands(left, right))
        case ast.Call(ast.Name("C"), [argument], []):
            return ("category", *operands(argument))
        case ast.Call(function, [argument], []):
            if (name := ast.unparse(function).removeprefix("np.")) in FUNCTIONS:
                return (FUNCTIONS[name], *operands(argument))
    raise SyntaxError(type(node).__name__)


def _columns(tree: Tree) -> set[str]:
    if tree[0] in ("column", "constant"):
        return {tree[1]} if tree[0] == "column" else set()
    return set().union(*map(_columns, tree[1:]))


def as_category(column: Column, name: str) -> Column:
    """A column of any kind, with each of its values as a level."""
    if column.kind == "categorical":
        return column._replace(declared=True)
    return read_column(pd.Series(to_cells(column)).astype("category"), name)


def _evaluate(tree: Tree, frame: Frame, name: str) -> Column:
    operation, *operands = tree
    if operation == "column":
        return frame[operands[0]]
    if operation == "constant":
        if isinstance(operands[0], str):
            return Column("categorical", np.zeros(len(frame.index)), (operands[0],))
        return Column("numeric", np.full(len(frame.index), operands[0]))
    columns = [_evaluate(operand, frame, name) for operand in operands]
    if operation == "category":
        return as_category(columns[0], name)
    if operation is np.positive:
        return columns[0]

    missing = np.any([np.isnan(column.values) for column in columns], axis=0)
    with np.errstate(all="ignore"):
        values = np.where(missing, np.nan, operation(*_operands(operation, columns, name)))
    if (undefined := ~np.isfinite(values) & ~missing).any():
        raise ValueError(
            f"{name!r} is infinite or undefined at row position {undefined.argmax()}. Change the "
            "expression or that row."
        )
    return Column("boolean" if operation in _COMPARISONS.values() else "numeric", values)


def _operands(operation: np.ufunc, columns: list[Column], name: str) -> list[Any]:
    filled = [column for column in columns if not np.isnan(column.values).all()]
    if len(filled) < len(columns) or all(c.kind in ("numeric", "boolean") for c in columns):
        return [column.values for column in columns]
    is_text = {any(isinstance(level, str) for level in column.levels) for column in columns}
    has_times = any(column.kind in ("datetime", "duration") for column in columns)
    if operation in (np.equal, np.not_equal) and len(is_text) == 1 and not has_times:
        return [np.asarray(to_cells(c), dtype=object) if c.levels else c.values for c in columns]
    raise TypeError(
        f"{name!r} computes with text, categories or times. Convert its columns to numbers, or "
        "compare a category with one of its levels by == or !=."
    )
