"""A causal model's linear predictors beside the mean's. The treatment enters each of them."""

from functools import partial
from typing import Any

from ..formula.algebra import check_apart
from ..formula.expression import Variable, to_table
from ..models.assembly import Assembly
from ..models.families import NOISE, Family, Side
from ..models.sides import Sides
from ..models.terms import ConstantTerm, ForestTerm, ModelTerm
from .priors import CausalPrior
from .propensity import Propensity
from .treatment import Treatment

OF_A_FOREST = ("", "_forest", "_spec", "_X", "_standard")  # the endings of an effect's names


def causal_sides(
    sides: Sides,
    make: Assembly,
    family: Family,
    treatment: Treatment,
    score: Propensity,
    prior: CausalPrior,
    columns: dict[str, str],
    shaping: list[Variable],
) -> dict[str, list[ModelTerm]]:
    """`columns` names the data of each arm's multiplier. The effect varies with `shaping`."""

    def table(side: Side, x: list[Variable]) -> Any:
        if treatment.levels:
            check_apart(x, treatment.variable, treatment.role)
        is_confounded = side.treatment_sd is None  # as the mean is
        return partial(score.table if is_confounded else to_table, x)

    def effect(side: Side, ending: str, centre: float, label: str) -> ModelTerm:
        name = make.names(f"{side.name}_effect{ending}{label}", *OF_A_FOREST)
        multiplier = columns[ending], treatment.coding()[ending]
        if side.treatment_sd is not None or not shaping:
            sd = (side.treatment_sd or 2.0) / prior.step
            return ConstantTerm(name, sd, multiplier, centre, section="Family")
        scaling = {key: make.given[key] for key in ["scaling"] if key in make.given}
        settings, X = prior.beside() | scaling, partial(to_table, shaping)
        return ForestTerm(name, X, settings, multiplier=multiplier, centre=centre)

    found = sides.terms(table, without=treatment.variable if treatment.levels else None)
    for key, side in family.sides.items():
        if sides.is_constant(side) or (key == NOISE and not treatment.levels):
            continue
        for ending, centre in zip(columns, prior.even, strict=True):
            term = make.by_class(
                f"{side.name}_effect{ending}", partial(effect, side, ending, centre)
            )
            found.setdefault(key, []).append(term)
    return found
