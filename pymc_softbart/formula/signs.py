"""Signs that the algebra of terms reads otherwise than arithmetic does.

In that algebra ``z * z`` is z, ``a / b`` is ``a + a:b``, and ``a - b`` is a. These checks read
*code*: a right side in which each variable has been replaced by an alias such as v0.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from .expression import Variable

_MAX_TERMS = 100_000  # that an expansion may go through
_MAX_POWER = 10
_POWERS = ("**", "^")


def check_names_whole(text: str, tokens: list[Any], names: tuple[str, ...], role: str) -> None:
    """Refuse text in which a column's name, such as pre-test, would be read as several terms."""
    starts = {each.source_start: each.source_end for each in tokens if each.kind.value == "name"}
    ends = {each.source_end for each in tokens}
    for name in (name for name in names if not name.isidentifier() and name in text):
        for found in re.finditer(re.escape(name), text):
            start, end = found.start(), found.end() - 1
            if end in ends and starts.get(start, end) < end:
                raise ValueError(
                    f"{name!r} is a column, but in `{role}` its signs would join terms. Write "
                    f"`{name}` in backticks for the column, or change the spaces for the terms."
                )


def check_removals(code: str, lost: Mapping[str, Variable], role: str, *, refuse: bool) -> None:
    """Object to a minus sign that removes nothing. `lost` are the variables in no term."""
    advice = "A minus sign removes terms. Write a difference as I(a - b)."
    counts = Counter(_words(re.sub(r"(\*\*|\^)[\s(]*\d+", "", code)))
    idle = [word for word in counts if _is_number(word) and word not in ("0", "1")]
    if "." not in counts:
        idle += [variable.name for alias, variable in lost.items() if counts[alias] == 1]
    if idle:
        message = f"`{role}` takes away {idle[0]!r}, which is not among its terms. {advice}"
        if refuse:
            raise ValueError(message)
        warnings.warn(message, stacklevel=2)


def check_products(
    code: str, variables: Mapping[str, Variable], is_amount: Callable[[Variable], bool], role: str
) -> None:
    """Refuse the squares and ratios of amounts that a design would not hold."""
    for sign, before, after in _operations(code):
        left, right = ([variables[x] for x in side if x in variables] for side in (before, after))
        if sign == "/" and left and right and all(map(is_amount, left + right)):
            a, b = left[0].name, right[0].name
            raise ValueError(
                f"In `{role}` a slash nests terms, and does not divide. Write I({a} / {b}) for "
                f"the ratio, or {a} + {a}:{b} for the nested terms."
            )
        if sign in _POWERS:
            right = left if len(before) == 1 else []
        for variable in left:
            if variable in right and is_amount(variable):
                raise ValueError(
                    f"`{role}` multiplies {variable.name!r} by itself, which among terms gives no "
                    f"power. Write arithmetic inside I(), as in I({variable.name}**2)."
                )


def _words(code: str) -> list[str]:
    return re.findall(r"[\w.]+|\*\*|[^\s%]", re.sub(r"\*\s+\*", "**", code))


def _is_number(word: str) -> bool:
    return word.lstrip(".")[:1].isdigit()


def _operations(code: str) -> Iterator[tuple[str, list[str], list[str]]]:
    """Each sign of a product or a power, with the variables to its left and to its right."""
    outer: list[tuple[list[str], list[str], str]] = []  # at each open bracket
    seen: list[str] = []  # within the bracket
    product: list[str] = []
    operand: list[str] = []
    sign = "+"
    for word in _words(code):
        if word == "(":
            outer.append((seen, product, sign))
            seen, product, sign = [], [], "+"
        elif word[0] in "+-*/:^" or word == "in":
            sign = word
            if sign in _POWERS:
                yield sign, operand, []
        else:
            operand = [] if _is_number(word) else [word]
            if word == ")" and outer:
                operand, (seen, product, sign) = list(dict.fromkeys(seen)), outer.pop()
            if sign in "+-":
                product = []
            elif sign not in _POWERS:
                yield sign, product, operand
            product, seen = product + operand, seen + operand


def check_size(code: str, dot: int, role: str) -> None:
    """Refuse products whose expansion would take long, from a bound on its number of terms."""
    outer: list[tuple[int, int, str]] = []  # at each open bracket: sum, product and operator
    total, product, operator = 0, 0, "+"
    for word in _words(code):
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
