"""Linear terms, and an offset."""

from typing import Any

import pymc as pm

from ...formula.design import Design
from ...formula.expression import Variable
from ...formula.frame import Frame
from ...predictors.column import Floats
from ..source import Source
from .base import ModelTerm, Scale


class LinearTerm(ModelTerm):
    """``(Z - mean of Z) @ coefficient``. Each class has its own name for the coefficients."""

    name, section = "linear", "Linear terms"

    def __init__(self, design: Design, coefficient: str, centre: Floats, spread: Floats) -> None:
        self._design, self._coefficient = design, coefficient
        self._centre, self._spread = centre, spread

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:
        # NUTS starts and steps on a scale of 1, so it samples quantities that have no unit.
        model.add_coord("term", self._design.names)
        standard = pm.Normal(f"{self._coefficient}_standard", 0, 2, dims="term")
        coefficient = standard * scale.spread / self._spread
        pm.Deterministic(self._coefficient, coefficient, dims="term")

    def value(self, source: Source) -> Any:
        Z = source.data("Z", self.pilot(source.frame), ("row", "term"))
        return source[self._coefficient] @ Z.T

    def is_linear_in(self, variable: str) -> bool:
        return True

    def pilot(self, frame: Frame) -> Floats:
        return self._design.matrix(frame) - self._centre

    def quantities(self, source: Source) -> dict[str, Floats]:
        draws, names = source[self._coefficient], self._design.names
        return {f"{self._coefficient}[{name}]": draws[..., at] for at, name in enumerate(names)}


class Offset(ModelTerm):
    """A column with a coefficient of 1."""

    name = "offset"

    def __init__(self, variable: Variable) -> None:
        self.variable = variable

    def read(self, frame: Frame) -> Floats:
        return self.variable.read_as("offset", frame).numbers()

    def value(self, source: Source) -> Any:
        return source.data("offset", self.read(source.frame))
