"""What the ready-made models share."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..kernel.settings import check_number
from ..predictors import storable_labels
from ..predictors.column import Floats
from ..predictors.roles import TwoLevels, check_varies
from ..spec import BINARY_PRIOR, outcome_prior
from .expression import Variable, check_single, parse_variable, to_table
from .fit import Fit
from .formula import check_apart, distinct_variables, parse_terms, split_formula
from .frame import Frame, read_frame
from .priors import forest_settings


class FormulaModel(ABC):
    """A PyMC model that is made from a formula and a frame.

    A subclass reads its columns, writes its PyMC variables in `_declare`, and repeats their
    mean for stored draws and any rows in `_link`.

    Attributes
    ----------
    formula : str
    model : pymc.Model
    levels : tuple or None
        For a binary outcome, its values that are coded 0 and 1.
    """

    # Variables of the trace that a fit needs beside the forests, if the model has them.
    _parameters: tuple[str, ...] = ("sigma",)

    def __init__(
        self,
        formula: str,
        data: Any,
        forest: dict[str, Any],
        *,
        binary: bool = False,
        min_sigma: float | None = None,
        **own: Any,
    ) -> None:
        if min_sigma is not None:
            check_number("min_sigma", min_sigma, 0, np.inf)
            if binary:
                raise ValueError("A binary outcome has no noise sd. Leave `min_sigma` out.")
            own["min_sigma"] = float(min_sigma)
        self.formula, self._data = formula, read_frame(data)
        self._outcome, self._right_side = split_formula(formula, self._data.names)
        if not self._data.accepted:
            check_single(self._outcome, "outcome")
        outcome = self._outcome.read_as("outcome", self._data)
        self.levels: TwoLevels | None = None
        if binary:
            self.levels = outcome.two_values() if self._data.format_1 else outcome.event_levels()
            self._y = outcome.binary(self.levels)
        else:
            self._y = outcome.numbers()
            check_varies(self._y, outcome.name, "outcome")
        forest = forest_settings(forest)
        self._arguments = own | forest
        self._forest: dict[str, Any] = (BINARY_PRIOR if binary else outcome_prior(self._y)).copy()
        self._forest |= {k: v for k, v in forest.items() if v is not None or k not in self._forest}

    def __repr__(self) -> str:
        event = f", event {self.levels[1]!r}" if self.levels else ""
        return f"{type(self).__name__}({self.formula!r}, {len(self._y):,} rows{event})"

    def fit(self, **sample_kwargs: Any) -> Fit:
        """Sample the posterior.

        Parameters
        ----------
        **sample_kwargs
            Passed to `pm.sample`. What the fit needs is added to `var_names`, so that
            ``var_names=[]`` leaves out just the draws at every row.
        """
        return Fit(self, self._sample(sample_kwargs))

    def _sample(self, options: dict[str, Any]) -> Any:
        if not options.get("return_inferencedata", True):
            raise ValueError("A fit needs the whole trace. Leave `return_inferencedata` out.")
        if (asked := options.get("var_names")) is not None:
            needed = [variable.name for variable in self.model.free_RVs]
            needed += [name for name in self._parameters if name in self.model.named_vars]
            asked = [asked] if isinstance(asked, str) else asked
            options = options | {"var_names": list(dict.fromkeys([*asked, *needed]))}
        with self.model:
            return pm.sample(**options)

    def _variable(self, text: str, role: str) -> Variable:
        """The column that an argument names."""
        variable = parse_variable(text, self._data.names, role)
        if not self._data.accepted:
            check_single(variable, role)
        check_apart([variable], self._outcome, "outcome")
        return variable

    def _forest_variables(self, text: str, taken: Iterable[Variable], role: str) -> list[Variable]:
        """The predictors of a forest, where a dot leaves out the outcome and `taken`."""
        terms = parse_terms(text, self._data.names, [self._outcome, *taken], role)
        variables = distinct_variables(terms)
        check_apart(variables, self._outcome, "outcome")
        return variables

    def _read_predictors(self, *taken: Variable | None) -> None:
        self._variables = self._forest_variables(self._right_side, filter(None, taken), "formula")

    def _build(self) -> None:
        coords = {"row": storable_labels(self._data.index)}
        with pm.Model(coords=coords, model=None) as self.model:
            self._declare(self._predictors(self._data), self._y)
        self._data = self._data.detached()

    def _predictors(self, frame: Frame) -> pd.DataFrame:
        """The table that the forests see."""
        return to_table(self._variables, frame)

    def _declare_sigma(self, guess: float) -> Any:
        """The noise sd: half-Cauchy with the scale `guess`, and above `min_sigma` if given."""
        if (lowest := self._arguments.get("min_sigma")) is None:
            return pm.HalfCauchy("sigma", guess)
        return pm.Truncated("sigma", pm.HalfCauchy.dist(guess), lower=lowest)

    def _noise_factor(self, frame: Frame) -> Floats:
        """Each row's noise sd as a multiple of sigma, shape (n,)."""
        return np.ones(len(frame.index))

    def _learned(self) -> xr.Dataset:
        """Whatever a saved fit must hold because the arguments and the data do not imply it."""
        return xr.Dataset()

    @abstractmethod
    def _declare(self, X: pd.DataFrame, y: Floats) -> None:
        """Add the variables to the current PyMC model."""

    @abstractmethod
    def _link(self, idata: Any, frame: Frame, rng: np.random.Generator | None) -> xr.DataArray:
        """Draws of the predictor, (chain, draw, row). With `rng`, unseen groups are drawn."""
