"""The general model."""

from collections.abc import Mapping
from typing import Any

from ..formula.reader import Reader
from .assembly import Assembly
from .families import MEAN, NOISE
from .priors import forest_settings
from .ready import ReadyMade
from .response import Response
from .roles import has_dot, narrow_dots
from .terms import ModelTerm


class Regression(ReadyMade):
    """A forest, with group effects and other terms, for an outcome of any family.

    ``link(mean of y) = f(x) + group effects + linear terms + sum of z * beta(x) + offset``

    Parameters
    ----------
    formula : str
        Such as ``"y ~ a + log(b)"``, ``"y ~ . - id"`` or ``"y ~ a + (1 + z | school)"``.
        With no predictor, as in ``"y ~ 1 + (1 | school)"``, an intercept takes the place of f.
    data : pandas or polars frame
    family : str, optional
        "gaussian" (the default), "student", "bernoulli", "binomial", "poisson",
        "negative_binomial", "gamma", "beta", "ordinal", "categorical", "weibull" or "lognormal".
    link : str, optional
        "logit" (the default), "probit" or "cloglog" for a probability; "logit" or "probit" for
        "ordinal"; "identity" or "log" for "gaussian" and "student".
    trials : str or int, optional
        For "binomial": the column with the number of trials, or that number.
    event : str, optional
        For "weibull" and "lognormal": the column that is 1 where the event was seen, and 0 where
        the time is censored.
    linear : str, optional
        Terms with one coefficient each, as the right side of a formula: ``"dose + site"``.
    varying : str, optional
        Terms z whose coefficients are forests of x. They are not centred.
    sd : str, optional
        The predictors, and any group terms, of a forest for the log of the noise's size.
    offset : str, optional
        What is added to the predictor as it is, such as ``"log(exposure)"``.
    weights : str, optional
        A column. For "gaussian" and "student" it divides the noise variance; otherwise it counts
        how often a row occurs. A row of weight 0 does not count.
    min_sigma : float, optional
        A lower bound on sigma, for data with so little noise that chains disagree.
    noise_prior : {"inverse_gamma", "half_cauchy"}, optional
        BART's inverse gamma on the variance (the default), or a half-Cauchy on sigma.
    varying_forest, sd_forest : mapping, optional
        Settings of `SoftBART` for those forests.
    **forest
        Settings of `SoftBART` for f, such as `m`, `rough` or `keep`.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: str | None = None,
        link: str | None = None,
        trials: str | int | None = None,
        event: str | None = None,
        linear: str | None = None,
        varying: str | None = None,
        sd: str | None = None,
        offset: str | None = None,
        weights: str | None = None,
        min_sigma: float | None = None,
        noise_prior: str | None = None,
        varying_forest: Mapping[str, Any] | None = None,
        sd_forest: Mapping[str, Any] | None = None,
        **forest: Any,
    ) -> None:
        for name, text, settings in [("varying", varying, varying_forest), ("sd", sd, sd_forest)]:
            if settings and text is None:
                raise ValueError(f"`{name}_forest` has no forest to set. Give `{name}` too.")
        reader = Reader(formula, data)
        columns: dict[str, Any] = {"trials": trials, "event": event}
        columns |= {"offset": offset, "weights": weights}
        response = Response(reader, family, link, **columns)
        make = Assembly(reader, response, forest)
        rest, groups = make.formula_groups()
        fixed = [] if linear is None else [make.linear(linear)]
        design = None if varying is None else reader.design(varying, "varying", "varying term")
        noise_terms = None if sd is None else make.noise(sd, forest_settings(sd_forest))
        x = make.predictors(rest, optional=design is None)
        if noise_terms is not None and has_dot(rest):
            narrow_dots(reader)
        noise = {} if noise_terms is None else {NOISE: noise_terms()}

        mean: list[ModelTerm] = [make.level(x), *fixed, *groups]
        mean += make.varying(design, x, forest_settings(varying_forest)) if design else []
        mean += [response.offset] if response.offset else []
        own: dict[str, Any] = {"family": response.family.name, "link": response.family.link.name}
        own |= columns | {"linear": linear, "varying": varying, "sd": sd}
        others = {"min_sigma": min_sigma, "noise_prior": noise_prior}
        forests = {"varying_forest": varying_forest, "sd_forest": sd_forest}
        super().__init__(reader, response, {MEAN: mean} | noise, own | others | forests | forest)
