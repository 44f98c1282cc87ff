"""A coefficient that is the same at every row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pymc as pm

from ...formula.frame import Frame
from ...predictors.column import Floats
from ..source import Source
from .base import ModelTerm, Scale


@dataclass(eq=False)
class ConstantTerm(ModelTerm):
    """``(z - centre) * coefficient``, with a Normal prior of this `sd`. Compare `ForestTerm`."""

    name: str
    sd: float
    multiplier: tuple[str, Callable[[Frame], Floats]]
    centre: float
    section: str = ""  # it is in a summary only under a heading

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:
        pm.Deterministic(self.name, self.sd * pm.Normal(f"{self.name}_standard"))

    def value(self, source: Source) -> Any:
        name, read = self.multiplier
        return (source.data(name, read(source.frame)) - self.centre) * source.scalar(self.name)

    def is_linear_in(self, variable: str) -> bool:
        return True

    def quantities(self, source: Source) -> dict[str, Floats]:
        return {self.name: source[self.name]} if self.section else {}

    def pilot(self, frame: Frame) -> Floats:
        return self.multiplier[1](frame)[:, None]
