"""The parts that add up to a model's predictor."""

from .base import ModelTerm, Names, OutputAxis, Scale
from .classes import ByClass
from .constant import ConstantTerm
from .forest import ForestTerm
from .group import GroupNames, GroupTerm
from .intercept import Intercept
from .linear import LinearTerm, Offset

__all__ = [
    "ByClass",
    "ConstantTerm",
    "ForestTerm",
    "GroupNames",
    "GroupTerm",
    "Intercept",
    "LinearTerm",
    "ModelTerm",
    "Names",
    "Offset",
    "OutputAxis",
    "Scale",
]
