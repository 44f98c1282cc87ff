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
from .base import ModelTerm, OutputAxis, Scale

_WIDTH = 2.5  # its prior sd, in units of the `scale` that a forest would have


@dataclass(eq=False)
class Intercept(ModelTerm):
    """One number, or one for each of some `outputs`.

    Its `settings` are those that a forest would get. It reads `loc` and `scale`.
    """

    name: str
    settings: dict[str, Any]
    outputs: OutputAxis | None = None

    section = "Linear terms"

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:
        loc, sd = np.asarray(self.settings["loc"]), self.settings["scale"]
        check_number("scale", sd, 0, np.inf)
        for each in loc.ravel().tolist() if self.outputs else [self.settings["loc"]]:
            check_number("loc", each, -np.inf, np.inf)
        if not self.outputs:
            pm.Deterministic(self.name, loc + _WIDTH * sd * pm.Normal(f"{self.name}_standard"))
            return
        dim, labels, are_relative = self.outputs
        loc, fixed = np.broadcast_to(loc, len(labels)), int(are_relative)
        standard = pm.Normal(f"{self.name}_standard", shape=len(loc) - fixed)
        free = loc[fixed:] - fixed * loc[0] + _WIDTH * sd * standard
        pm.Deterministic(self.name, pt.concatenate([pt.zeros(fixed), free]), dims=dim)

    def value(self, source: Source) -> Any:
        return source[self.name][..., None] + np.zeros(len(source.frame.index))

    def quantities(self, source: Source) -> dict[str, Floats]:
        draws = source[self.name]
        if not self.outputs:
            return {self.name: draws}
        labels = list(enumerate(self.outputs.labels))[self.outputs.are_relative :]
        return {f"{self.name}[{label}]": draws[..., at] for at, label in labels}
