"""The level of a predictor that has no forest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...formula.frame import Frame
from ...predictors.column import Floats
from ...support.numbers import check_number
from ..source import Source
from .base import ModelTerm, Scale

_WIDTH = 2.5  # its prior sd, in units of the `scale` that a forest would have


@dataclass(eq=False)
class Intercept(ModelTerm):
    """One number, or one for each of the `classes` of a softmax, of which the first is 0.

    Its `settings` are those that a forest would get. It reads `loc` and `scale`.
    """

    name: str
    settings: dict[str, Any]
    classes: tuple[Any, ...] = ()

    section = "Linear terms"

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:
        loc, sd = np.asarray(self.settings["loc"]), self.settings["scale"]
        check_number("scale", sd, 0, np.inf)
        for each in loc.ravel().tolist() if self.classes else [self.settings["loc"]]:
            check_number("loc", each, -np.inf, np.inf)
        if not self.classes:
            pm.Deterministic(self.name, loc + _WIDTH * sd * pm.Normal(f"{self.name}_standard"))
            return
        loc = np.broadcast_to(loc, len(self.classes))
        standard = pm.Normal(f"{self.name}_standard", shape=len(loc) - 1)
        others = loc[1:] - loc[0] + _WIDTH * sd * standard
        pm.Deterministic(self.name, pt.concatenate([pt.zeros(1), others]), dims="category")

    def value(self, source: Source) -> Any:
        return source[self.name][..., None] + np.zeros(len(source.frame.index))

    def quantities(self, source: Source) -> dict[str, Floats]:
        draws = source[self.name]
        each = {
            f"{self.name}[{name}]": draws[..., at] for at, name in enumerate(self.classes) if at
        }
        return each or {self.name: draws}
