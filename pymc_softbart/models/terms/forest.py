"""A forest, alone or as the coefficient of a column."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pymc as pm

from ...adapter.term import SoftBART
from ...formula.frame import Frame
from ...predictors.column import Floats
from ..source import Source, Table
from .base import ModelTerm, Scale


@dataclass(eq=False)
class ForestTerm(ModelTerm):
    """``f(x)``, or ``(z - centre) * f(x)``.

    Attributes
    ----------
    name : str
    table : callable
        Gives the predictors x from a frame.
    settings : dict
        For `SoftBART`.
    dims : tuple of str
    multiplier : (str, callable), optional
        The name of z in the model's data, and what reads it from a frame.
    centre : float
    """

    name: str
    table: Table
    settings: dict[str, Any]
    dims: tuple[str, ...] = ("row",)
    multiplier: tuple[str, Callable[[Frame], Floats]] | None = None
    centre: float = 0.0

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:
        SoftBART(self.name, self.table(frame), dims=self.dims, **self.settings)

    def value(self, source: Source) -> Any:
        if self.multiplier is None:
            return source.forest(self.name, self.table)
        name, read = self.multiplier
        z = source.data(name, read(source.frame))
        return (z - self.centre if self.centre else z) * source.forest(self.name, self.table)

    def pilot(self, frame: Frame) -> Floats:
        return self.multiplier[1](frame)[:, None] if self.multiplier else super().pilot(frame)
