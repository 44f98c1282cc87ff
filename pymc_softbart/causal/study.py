"""The parts of a causal model that its checks and answers need."""

from dataclasses import dataclass

from ..formula.expression import Variable
from ..formula.frame import Frame
from ..models.model import Model
from ..models.terms import ModelTerm
from ..predictors.column import Floats
from .assignment import Assignment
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
    assignment : Assignment
    horizon : float
        The time up to which a mean survival time is taken by default.
    """

    model: Model
    treatment: Treatment
    propensity: Propensity
    confounders: list[Variable]
    moderators: list[Variable]
    moving: list[ModelTerm]
    assignment: Assignment
    horizon: float

    def units(self, frame: Frame) -> Floats:
        return self.model.response.units(frame)

    def sizes(self, frame: Frame) -> Floats:
        """How much of the population each row stands for."""
        return self.model.response.sizes(frame)

    def people(self, frame: Frame) -> Floats:
        """The same, with the rows of a table of exposures counted by those."""
        return self.sizes(frame) * self.assignment.exposures(frame)
