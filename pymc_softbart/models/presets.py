"""Common cases of the general model, with arguments and variable names of their own."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import pymc as pm

from ..formula.algebra import check_apart
from ..formula.expression import Variable
from ..formula.frame import Frame
from ..formula.reader import Reader
from ..predictors.column import Floats
from ..predictors.roles import check_varies
from .assembly import Assembly
from .families import MEAN
from .priors import forest_settings
from .ready import ReadyMade
from .response import Response
from .terms import GroupNames, GroupTerm


class Probit(ReadyMade):
    """A forest for a binary outcome: ``y ~ Bernoulli(Phi(f(x)))``.

    Parameters
    ----------
    formula : str
        The outcome has two values of any type. The event is the later in a category's order, or
        else in sorted order, and "yes" against "no". To choose it, write ``"I(y == 'ill') ~ ."``.
    data : pandas or polars frame
    **forest
        Settings of `SoftBART`, such as `m` or `sparse`.
    """

    def __init__(self, formula: str, data: Any, **forest: Any) -> None:
        reader = Reader(formula, data)
        response = Response(reader, "probit")
        make = Assembly(reader, response, forest)
        rest, groups = make.formula_groups()
        f = make.level(make.predictors(rest, optional=True))
        super().__init__(reader, response, {MEAN: [f, *groups]}, forest)


class VaryingCoefficient(ReadyMade):
    """A regression on z whose intercept and slope are forests (Linero 2022).

    The model is ``y ~ Normal(alpha(x) + z * beta(x), sigma)``.

    Parameters
    ----------
    formula : str
        The outcome, and the predictors x of both forests.
    data : pandas or polars frame
    covariate : str
        The column z. It is not centred: alpha is the mean where z is 0.
    beta_forest : mapping, optional
        Settings of `SoftBART` for beta.
    family : {"gaussian"}, optional
        Confirms that an outcome with two values is meant to be Gaussian.
    min_sigma, noise_prior
        As for `Regression`.
    **forest
        Settings of `SoftBART` for alpha.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        covariate: str,
        beta_forest: Mapping[str, Any] | None = None,
        family: str | None = None,
        min_sigma: float | None = None,
        noise_prior: str | None = None,
        **forest: Any,
    ) -> None:
        reader = Reader(formula, data)
        response = preset_response(reader, family, "gaussian")
        make = Assembly(reader, response, forest)
        z = reader.column(covariate, "covariate")
        rest, groups = make.formula_groups()
        x = make.predictors(rest)
        check_apart(x, z, "covariate")
        check_varies(_covariate(z, reader.frame), covariate, "covariate")
        multiplier = "z", partial(_covariate, z)
        beta = make.coefficient("beta", x, forest_settings(beta_forest), multiplier, covariate)
        own = {"covariate": covariate, "beta_forest": beta_forest, "family": family}
        noise = {"min_sigma": min_sigma, "noise_prior": noise_prior}
        mean = [make.forest("alpha", x), beta, *groups]
        super().__init__(reader, response, {MEAN: mean}, own | noise | forest)


class PartialLinear(ReadyMade):
    """A forest beside linear terms or group intercepts, for a Gaussian or binary outcome.

    The mean, or its probit, is ``f(x) + (Z - mean of Z) @ coefficient + intercept[group]``.

    Parameters
    ----------
    formula : str
        The outcome, and the predictors x of the forest.
    data : pandas or polars frame
    linear : str, optional
        The terms Z, as the right side of a formula: ``"dose + site"``.
    group_intercepts : str, optional
        A column whose values each get a partially pooled intercept.
    family : {"gaussian", "probit"}, optional
    min_sigma, noise_prior
        As for `Regression`.
    **forest
        Settings of `SoftBART`, such as `m` or `sparse`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        linear: str | None = None,
        group_intercepts: str | None = None,
        family: str | None = None,
        min_sigma: float | None = None,
        noise_prior: str | None = None,
        **forest: Any,
    ) -> None:
        if linear is None and group_intercepts is None:
            raise ValueError("Give `linear` or `group_intercepts`, or use Regression or Probit.")
        reader = Reader(formula, data)
        response = preset_response(reader, family, "gaussian", "probit")
        make = Assembly(reader, response, forest)
        rest, groups = make.formula_groups()
        if group_intercepts is not None:
            if groups:
                raise ValueError(
                    f"The formula has group terms already. Add (1 | {group_intercepts}) to it, in "
                    "place of `group_intercepts`."
                )
            grouping = reader.intercepts(group_intercepts, "group_intercepts")
            groups.append(
                _Intercepts("intercept", grouping, GroupNames("group", "group", "intercept"))
            )
        fixed = [] if linear is None else [make.linear(linear)]
        mean = [make.level(make.predictors(rest, optional=True)), *fixed, *groups]
        own = {"linear": linear, "group_intercepts": group_intercepts, "family": family}
        noise = {"min_sigma": min_sigma, "noise_prior": noise_prior}
        super().__init__(reader, response, {MEAN: mean}, own | noise | forest)


class _Intercepts(GroupTerm):
    """They are also kept in units of their sd, which is how fits of format 1 sampled them."""

    def is_linear_in(self, variable: str) -> bool:
        return variable == "intercept_standard" or super().is_linear_in(variable)

    def _intercepts(self, frame: Frame, sd: Any, information: Floats) -> Any:
        if frame.settled.get("standardised"):
            return sd * pm.Normal("intercept_standard", dims="group")
        intercepts = super()._intercepts(frame, sd, information)
        pm.Deterministic("intercept_standard", intercepts / sd, dims="group")
        return intercepts


def preset_response(reader: Reader, family: str | None, *allowed: str) -> Response:
    """The outcome of a model that has only some families."""
    if family is not None and family not in allowed:
        raise ValueError(
            f"`family` must be {' or '.join(map(repr, allowed))} here, not {family!r}. "
            "`Regression` has the others."
        )
    return Response(reader, family)


def _covariate(variable: Variable, frame: Frame) -> Floats:
    return variable.read_as("covariate", frame).numbers()
