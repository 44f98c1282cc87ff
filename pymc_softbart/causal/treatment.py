"""The column that says who was treated."""

from ..formula.expression import Variable
from ..formula.frame import Frame
from ..predictors.column import Floats


class Treatment:
    """A treatment with two values, `levels`: untreated and treated."""

    def __init__(self, variable: Variable, frame: Frame) -> None:
        self.variable = variable
        self.levels = variable.read_as("treatment", frame).treatment_levels()

    def __str__(self) -> str:
        untreated, treated = self.levels
        return f"effect of {self.variable.name}: {treated!r} against {untreated!r}"

    def treated(self, frame: Frame) -> Floats:
        """1 for the treated rows and 0 for the others, shape (n,)."""
        return self.variable.read_as("treatment", frame).codes(self.levels)
