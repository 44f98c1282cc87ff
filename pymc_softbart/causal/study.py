"""The parts of a causal model that its checks and answers need."""

from dataclasses import dataclass

import numpy as np

from ..formula.expression import Variable
from ..formula.frame import Frame
from ..models.model import Model
from ..models.terms import ModelTerm
from ..predictors.column import Floats
from .propensity import Propensity
from .treatment import Treatment


@dataclass(frozen=True)
class Study:
    """A causal model by its parts.

    Attributes
    ----------
    model : Model
    treatment : Treatment
    propensity : Propensity
    confounders, moderators : list of Variable
    moving : list of ModelTerm
        The terms that change with the treatment.
    survey_weights : Variable or None
    """

    model: Model
    treatment: Treatment
    propensity: Propensity
    confounders: list[Variable]
    moderators: list[Variable]
    moving: list[ModelTerm]
    survey_weights: Variable | None

    def units(self, frame: Frame) -> Floats:
        return self.model.response.units(frame)

    def sizes(self, frame: Frame) -> Floats:
        """How much of the population each row stands for."""
        if self.survey_weights is None:
            return self.units(frame)
        column = self.survey_weights.read_as("survey weight", frame)
        return self.units(frame) * column.checked(np.greater(column.numbers(), 0), "positive")
