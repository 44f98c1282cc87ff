"""From arguments to terms."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..formula.algebra import check_apart
from ..formula.design import Design
from ..formula.expression import Variable, to_table
from ..formula.frame import Frame
from ..formula.groups import Grouping
from ..formula.reader import Reader
from ..posterior.trace import free_name
from ..predictors.column import Floats
from ..predictors.levels import preview
from ..support.weighted import mean_and_spread
from .priors import forest_prior, forest_settings
from .response import Response
from .terms import (
    ByClass,
    ForestTerm,
    GroupNames,
    GroupTerm,
    Intercept,
    LinearTerm,
    ModelTerm,
    Names,
)

_OTHER_TERMS = ("f", "alpha", "beta", "linear", "offset", "log_sd", "Intercept")
_SEVERAL_OUTLIERS = 3  # from so many on, they could be a subgroup
_FAR_FROM_ZERO = 5  # standard deviations


class Assembly:
    """Makes the terms of one model. Whatever a dot should leave out must be read before it.

    Attributes
    ----------
    names : Names
    given : dict
        The user's settings of the main forest.
    dims : tuple of str
        Those of a forest that begins a linear predictor.
    groupings : list of Grouping
        Those of the formula, once they have been read.
    """

    def __init__(self, reader: Reader, response: Response, forest: Mapping[str, Any]) -> None:
        family, sides = response.family, [side.name for side in response.family.sides.values()]
        self._reader, self.given = reader, forest_settings(forest)
        self.names, self._other_terms = Names([*family.names, *sides]), (*_OTHER_TERMS, *sides)
        self._response = response
        self._has_sigma = response.family.dispersion == "sigma"
        self._dims: dict[str, str] = {}  # of each grouping
        self._outputs = family.outputs
        self.dims = (self._outputs.dim, "row") if self._outputs else ("row",)
        self.groupings: list[Grouping] = []

    def formula_groups(self) -> tuple[str, list[ModelTerm]]:
        """The formula's right side without its group terms, and those."""
        rest, self.groupings = self._reader.groupings(self._reader.right_side, "formula")
        return rest, [self.groups(grouping) for grouping in self.groupings]

    def predictors(self, text: str, *, optional: bool = False) -> list[Variable]:
        """Those of the formula, for a model that reads no further ones for its mean."""
        variables = self._reader.predictors(text, "formula", optional=optional)
        self.settle()
        return variables

    def settle(self) -> None:
        """Set the outcome's defaults, once all that predicts its mean has been read."""
        response = self._response
        response.meet(self._reader)
        rows = response.counted[response.typical.y != response.seen.y]
        if len(rows) >= _SEVERAL_OUTLIERS and self.given.get("scale") is None:
            warnings.warn(
                f"The outcome {response.variable.name!r} lies very far from the rest in "
                f"{len(rows):,} rows, which the default priors take for outliers: "
                f"{preview(self._reader.frame.index[rows].tolist())}. If the predictors explain "
                "those values, give `loc` and `scale` that reach them. If they mark a missing "
                "value, drop the rows.",
                stacklevel=4,
            )

    def forest(self, name: str, variables: list[Variable], **defaults: Any) -> ForestTerm:
        """The main forest. `defaults` come before the family's, and after the user's settings."""
        settings = forest_prior(self._reader.frame, name, defaults, self.given)
        return ForestTerm(name, partial(to_table, variables), settings, self.dims)

    def level(self, variables: list[Variable]) -> ModelTerm:
        """The forest f, or with no predictors an intercept."""
        if variables:
            return self.forest("f", variables)
        return self.intercept("Intercept", self.given, "The formula")

    def intercept(self, name: str, given: Mapping[str, Any], place: str) -> ModelTerm:
        if odd := [key for key in given if key not in ("loc", "scale")]:
            raise ValueError(
                f"{place} names no predictor, so it has no forest for `{odd[0]}` to set. Leave "
                "that out."
            )
        return Intercept(self.names(name, "", "_standard"), dict(given), self._outputs)

    def linear(self, text: Any) -> ModelTerm:
        design = self._reader.design(text, "linear", "linear term")
        moments = mean_and_spread(design.matrix(self._reader.frame), self._response.shares)

        def make(label: str) -> ModelTerm:
            name = self.names(f"coefficient{label}", "", "_standard") if label else "coefficient"
            return LinearTerm(design, name, *moments)

        return self.by_class("linear", make)

    def varying(
        self, design: Design, variables: list[Variable], given: Mapping[str, Any]
    ) -> list[ModelTerm]:
        """A forest coefficient for each column of a design."""
        for variable in design.variables:
            check_apart(variables, variable, "varying term")

        def make(position: int, stem: str, label: str) -> ModelTerm:
            name = self.names(stem + label, "", "_forest", "_spec", "_X", "_z")
            multiplier = f"{name}_z", partial(_column, design, position)
            return self.coefficient(name, variables, given, multiplier, design.names[position])

        stems = [f"beta_{column}" for column in design.names]
        return [self.by_class(stem, partial(make, at, stem)) for at, stem in enumerate(stems)]

    def coefficient(
        self,
        name: str,
        variables: list[Variable],
        given: Mapping[str, Any],
        multiplier: tuple[str, Callable[[Frame], Floats]],
        column: str,
    ) -> ForestTerm:
        """A forest that multiplies a column. It takes `rough` from the main one, if given."""
        z = multiplier[1](self._reader.frame)
        _warn_if_far(z, f"The covariate {column!r}", "the forests for the level and the slope")
        spread = mean_and_spread(z, self._response.shares)[1]
        scale = self._response.family.prior(self._response.typical)["scale"]
        defaults = {"scale": float(scale / spread)}
        defaults |= {key: self.given[key] for key in ["rough"] if key in self.given}
        settings = forest_prior(self._reader.frame, name, defaults, given)
        return ForestTerm(name, partial(to_table, variables), settings, multiplier=multiplier)

    def groups(self, grouping: Grouping, prefix: str = "") -> ModelTerm:
        name = str(free_name(prefix + grouping.name, self._other_terms))
        if grouping.name not in self._dims:
            self._dims[grouping.name] = self.names(grouping.name, "")
        dim, frame = self._dims[grouping.name], self._reader.frame
        if self._has_sigma and len(np.unique(grouping.positions(frame))) == len(frame.index):
            warnings.warn(
                f"Each group of {grouping.name!r} has one row, so its effects cannot be told from "
                "the noise. Leave the term out, or check the column.",
                stacklevel=2,
            )
        for block in grouping.blocks:
            for at in block[1:]:
                z = grouping.matrix(frame)[:, at]
                _warn_if_far(z, f"The slope {grouping.effects[at]!r}", "a group's level and slope")

        def make(label: str) -> ModelTerm:
            return GroupTerm(
                name, grouping, GroupNames.free(dim, prefix + grouping.name + label, self.names)
            )

        return self.by_class(name, make)

    def by_class(self, name: str, make: Callable[[str], ModelTerm]) -> ModelTerm:
        """One term, or one for each class or cause; `make` gets the ending of its name."""
        if self._outputs is None:
            return make("")
        _, labels, are_relative = self._outputs
        return ByClass(name, [make(f"_{label}") for label in labels[are_relative:]], are_relative)


def _column(design: Design, position: int, frame: Frame) -> Floats:
    return design.matrix(frame)[:, position]


def _warn_if_far(z: Floats, subject: str, parts: str) -> None:
    if abs(z.mean()) > _FAR_FROM_ZERO * z.std() and set(z.tolist()) != {0, 1}:
        warnings.warn(
            f"{subject} lies far from 0, so {parts} can hardly be told apart. Subtract a typical "
            f"value, such as {z.mean():.4g}.",
            stacklevel=4,
        )
