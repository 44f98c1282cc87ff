"""A model's formula and arguments, read against one frame."""

from collections.abc import Iterable
from typing import Any

from .algebra import Expansion, Product, check_apart, distinct_variables, parse_terms, split_formula
from .design import ALL_ROWS, Design, Rows
from .expression import Variable, check_single, column_variable, parse_variable
from .frame import read_frame
from .groups import Bar, Grouping, split_groups


class Reader:
    """Reads one argument after another. A dot leaves out the columns of those read before.

    Attributes
    ----------
    formula : str
    frame : Frame
    counted : slice or ndarray
        The rows whose weight is not 0, once the weights have been read.
    outcome : Variable
    right_side : str
    roles : dict
        The terms of each argument that has been read. Those of group terms are under "groups in"
        and "slopes in" the argument's name.
    """

    def __init__(self, formula: str, data: Any) -> None:
        self.formula, self.frame = formula, read_frame(data)
        self.counted: Rows = ALL_ROWS
        self.outcome, self.right_side = split_formula(formula, self.frame.names)
        if not self.frame.accepted:
            check_single(self.outcome, "outcome")
        self._taken = [self.outcome]
        self.roles: dict[str, list[Product]] = {"outcome": [(self.outcome,)]}

    def column(self, text: Any, role: str) -> Variable:
        """The one column, or expression, that an argument names."""
        variable = parse_variable(text, self.frame.names, role)
        is_total = role in ("offset", "trials")  # a sum is all that a plus sign can mean there
        if not (self.frame.accepted or is_total):
            check_single(variable, role)
        self._take([variable], may_hold_outcome=role == "trials")
        self._record(role, [(variable,)])
        return variable

    def design(self, text: Any, role: str, label: str) -> Design:
        """The columns of an argument with terms; `label` is what messages call one."""
        terms = parse_terms(text, self.frame, self._taken, role, linear=True)
        design = Design(terms, self.frame, label, counted=self.counted)
        self._record(role, terms)
        self._take(design.variables)
        return design

    def intercepts(self, text: Any, role: str) -> Grouping:
        """``(1 | column)``, from an argument that names the column."""
        return Grouping((self.column(text, role),), [Bar(Expansion([], True), True)], self.frame)

    def groupings(self, text: Any, role: str) -> tuple[str, list[Grouping]]:
        """The right side of a formula without its group terms, and those."""
        rest, bars = split_groups(text, self.frame, role)
        found = [Grouping(variables, each, self.frame) for variables, each in bars.items()]
        for grouping in found:
            self._take(grouping.variables)
            check_apart(grouping.slopes, self.outcome, "outcome")
            self._record(f"groups in {role}", [grouping.variables])
            self._record(f"slopes in {role}", [(each,) for each in grouping.slopes])
        return rest, found

    def predictors(self, text: Any, role: str, *, optional: bool = False) -> list[Variable]:
        """The predictors of a forest. If that is `optional`, a plain 1 asks for none."""
        if optional and all(term.strip() == "1" for term in text.split("+")):
            self._record(role, [])
            return []
        variables = distinct_variables(parse_terms(text, self.frame, self._taken, role))
        check_apart(variables, self.outcome, "outcome")
        self._record(role, [(each,) for each in variables])
        return variables

    def leave_out(self, columns: Iterable[str]) -> None:
        """Keep some columns out of the dots that are read from here on."""
        self._taken += map(column_variable, columns)

    def _record(self, role: str, terms: list[Product]) -> None:
        self.roles.setdefault(role, []).extend(terms)

    def _take(self, variables: Iterable[Variable], may_hold_outcome: bool = False) -> None:
        if not may_hold_outcome:
            check_apart(variables, self.outcome, "outcome")
        self._taken += variables
