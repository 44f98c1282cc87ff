"""A causal model's linear predictors beside the mean's. The treatment enters each of them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ..formula.algebra import check_apart
from ..formula.expression import Variable, to_table
from ..formula.frame import Frame
from ..models.assembly import Assembly
from ..models.families import NOISE, Family, Side
from ..models.priors import forest_prior
from ..models.sides import Sides
from ..models.terms import ConstantTerm, ForestTerm, ModelTerm
from .priors import CausalPrior
from .propensity import Propensity
from .treatment import Treatment

OF_A_FOREST = ("", "_forest", "_spec", "_X", "_standard")  # the endings of an effect's names


@dataclass
class TreatedSides:
    """Makes their terms.

    Attributes
    ----------
    columns : dict
        From the ending of each arm's effect to the name of its multiplier in the model's data.
    shaping : list of Variable
        What the effect varies with.
    monotone : dict
        The direction of a dose, if it has one.
    """

    make: Assembly
    frame: Frame
    treatment: Treatment
    score: Propensity
    prior: CausalPrior
    columns: dict[str, str]
    shaping: list[Variable]
    monotone: dict[str, int]

    def terms(self, sides: Sides, family: Family) -> dict[str, list[ModelTerm]]:
        has_arms = bool(self.treatment.levels)
        found = sides.terms(self._table, without=self.treatment.variable if has_arms else None)
        for key, side in family.sides.items():
            is_barred = self.monotone and side.direction == 0
            if sides.is_constant(side) or is_barred or (key == NOISE and not has_arms):
                continue
            for ending, centre in zip(self.columns, self.prior.even, strict=True):
                effect = partial(self._effect, side, ending, centre)
                found.setdefault(key, []).append(
                    self.make.by_class(f"{side.name}_effect{ending}", effect)
                )
        return found

    def _table(self, side: Side, x: list[Variable]) -> Any:
        if self.treatment.levels:
            check_apart(x, self.treatment.variable, self.treatment.role)
        is_confounded = side.treatment_sd is None  # as the mean is
        return partial(self.score.table if is_confounded else to_table, x)

    def _effect(self, side: Side, ending: str, centre: float, label: str) -> ModelTerm:
        name = self.make.names(f"{side.name}_effect{ending}{label}", *OF_A_FOREST)
        multiplier = self.columns[ending], self.treatment.coding()[ending]
        if side.treatment_sd is not None or not self.shaping:
            sd = (side.treatment_sd or 2.0) / self.prior.step
            return ConstantTerm(name, sd, multiplier, centre, section="Family")
        X, given = partial(to_table, self.shaping), self.make.given
        scaling = {key: given[key] for key in ["scaling"] if key in given}
        if self.monotone:
            ways = {dose: (side.direction or 0) * way for dose, way in self.monotone.items()}
            defaults = self.prior.curve | {"scale": 2.0, "monotone": ways}
            return ForestTerm(name, X, forest_prior(self.frame, name, defaults, scaling))
        settings = forest_prior(self.frame, name, self.prior.beside(), scaling)
        return ForestTerm(name, X, settings, multiplier=multiplier, centre=centre)
