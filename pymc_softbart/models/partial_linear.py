"""A forest beside linear terms and group intercepts."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from ..adapter.term import SoftBART
from ..posterior.predict import predict
from ..posterior.trace import group
from ..predictors import storable_labels
from ..predictors.column import Floats
from .base import FormulaModel
from .expression import Variable
from .formula import check_apart, parse_terms
from .frame import Frame
from .linear import LinearDesign
from .priors import noise_guess


class PartialLinear(FormulaModel):
    """``f(x) + (Z - mean of Z) @ coefficient + intercept[group]``, Gaussian or probit.

    Parameters
    ----------
    formula : str
        The outcome, and the predictors x of the forest.
    data : pandas or polars frame
    linear : str, optional
        The terms Z, as the right side of a formula: ``"dose + site"``.
    group_intercepts : str, optional
        A column whose values each get a partially pooled intercept.
    family : {"gaussian", "probit"}
    min_sigma : float, optional
        A lower bound on sigma, for data with so little noise that chains disagree.
    **forest
        Settings of `SoftBART`, such as `m` or `sparse`.
    """

    _parameters = ("sigma", "coefficient", "group_sd", "intercept")

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        linear: str | None = None,
        group_intercepts: str | None = None,
        family: Literal["gaussian", "probit"] = "gaussian",
        min_sigma: float | None = None,
        **forest: Any,
    ) -> None:
        if family not in ("gaussian", "probit"):
            raise ValueError(f"`family` must be 'gaussian' or 'probit', not {family!r}.")
        if linear is None and group_intercepts is None:
            raise ValueError("Give `linear` or `group_intercepts`, or use Regression or Probit.")
        own = {"linear": linear, "group_intercepts": group_intercepts, "family": family}
        super().__init__(
            formula, data, forest, binary=family == "probit", min_sigma=min_sigma, **own
        )
        self._design: LinearDesign | None = None
        self._group: Variable | None = None
        taken = [self._outcome]
        if group_intercepts is not None:
            self._group = self._variable(group_intercepts, "group_intercepts")
            self._groups = self._group.read_as("group", self._data).group_levels()
            taken.append(self._group)
        if linear is not None:
            terms = parse_terms(linear, self._data.names, taken, "linear")
            self._design = LinearDesign(terms, self._data)
            check_apart(self._design.variables, self._outcome, "outcome")
            taken += self._design.variables
        self._read_predictors(*taken)
        self._build()

    def _declare(self, X: pd.DataFrame, y: Floats) -> None:
        # NUTS starts and steps on a scale of 1, so it samples quantities that have no unit.
        model, scale, matrix = self.model, self._forest["scale"], None
        link = SoftBART("f", X, dims="row", **self._forest)
        if self._design is not None:
            model.add_coord("term", self._design.names)
            matrix = self._design.matrix(self._data)
            Z = pm.Data("Z", matrix, dims=("row", "term"))
            standard = pm.Normal("coefficient_standard", 0, 2, dims="term")
            coefficient = standard * scale / self._design.spread
            link += Z @ pm.Deterministic("coefficient", coefficient, dims="term")
        if self._group is not None:
            model.add_coord("group", storable_labels(self._groups))
            groups = self._group.read_as("group", self._data)
            positions = groups.group_positions(self._groups, allow_new=False)
            member = pm.Data("group_index", positions, dims="row")
            sd = pm.HalfNormal("group_sd", scale)
            standard = pm.Normal("intercept_standard", dims="group")
            link += pm.Deterministic("intercept", sd * standard, dims="group")[member]
        if self.levels:
            pm.Bernoulli("y", p=pm.math.invprobit(link), observed=y.astype(int), dims="row")
        else:
            sigma = self._declare_sigma(noise_guess(X, y, linear=matrix))
            pm.Normal("y", link, sigma, observed=y, dims="row")

    def _link(self, idata: Any, frame: Frame, rng: np.random.Generator | None) -> xr.DataArray:
        link, draws = predict(idata, self._predictors(frame), "f"), group(idata, "posterior")
        if self._design is not None:
            link += draws["coefficient"].values @ self._design.matrix(frame).T
        if self._group is not None:
            groups = self._group.read_as("group", frame)
            member = groups.group_positions(self._groups, allow_new=rng is not None)
            intercept = draws["intercept"].values
            if rng is not None and (new := member.max() + 1 - intercept.shape[-1]) > 0:
                sd = draws["group_sd"].values[..., None]
                drawn = rng.normal(0, sd, (*intercept.shape[:-1], new))
                intercept = np.concatenate([intercept, drawn], axis=-1)
            link += intercept[..., member]
        return link
