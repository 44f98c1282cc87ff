"""A model's formula and arguments, read against one frame."""

from collections.abc import Iterable
from typing import Any

from .algebra import Expansion, check_apart, distinct_variables, parse_terms, split_formula
from .design import Design
from .expression import Variable, check_single, parse_variable
from .frame import read_frame
from .groups import Bar, Grouping, split_groups


class Reader:
    """Reads one argument after another. A dot leaves out the columns of those read before.

    Attributes
    ----------
    formula : str
    frame : Frame
    outcome : Variable
    right_side : str
    """

    def __init__(self, formula: str, data: Any) -> None:
        self.formula, self.frame = formula, read_frame(data)
        self.outcome, self.right_side = split_formula(formula, self.frame.names)
        if not self.frame.accepted:
            check_single(self.outcome, "outcome")
        self._taken = [self.outcome]

    def column(self, text: Any, role: str) -> Variable:
        """The one column, or expression, that an argument names."""
        variable = parse_variable(text, self.frame.names, role)
        is_total = role in ("offset", "trials")  # a sum is all that a plus sign can mean there
        if not (self.frame.accepted or is_total):
            check_single(variable, role)
        self._take([variable], may_hold_outcome=role == "trials")
        return variable

    def design(self, text: Any, role: str, label: str) -> Design:
        """The columns of an argument with terms; `label` is what messages call one."""
        design = Design(parse_terms(text, self.frame.names, self._taken, role), self.frame, label)
        self._take(design.variables)
        return design

    def intercepts(self, text: Any, role: str) -> Grouping:
        """``(1 | column)``, from an argument that names the column."""
        return Grouping((self.column(text, role),), [Bar(Expansion([], True), True)], self.frame)

    def groupings(self, text: Any, role: str) -> tuple[str, list[Grouping]]:
        """The right side of a formula without its group terms, and those."""
        rest, bars = split_groups(text, self.frame.names, role)
        found = [Grouping(variables, each, self.frame) for variables, each in bars.items()]
        for grouping in found:
            self._take(grouping.variables)
            check_apart(grouping.slopes, self.outcome, "outcome")
        return rest, found

    def predictors(self, text: Any, role: str) -> list[Variable]:
        """The predictors of a forest."""
        variables = distinct_variables(parse_terms(text, self.frame.names, self._taken, role))
        check_apart(variables, self.outcome, "outcome")
        return variables

    def _take(self, variables: Iterable[Variable], may_hold_outcome: bool = False) -> None:
        if not may_hold_outcome:
            check_apart(variables, self.outcome, "outcome")
        self._taken += variables
