"""The general model."""

from collections.abc import Mapping
from typing import Any

from ..formula.reader import Reader
from .assembly import Assembly
from .families import MEAN
from .priors import forest_settings
from .ready import ReadyMade
from .response import Response
from .roles import has_dot, narrow_dots
from .sides import Sides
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
        For numbers "gaussian" (the default), "student" or "mixture"; for amounts "gamma",
        "hurdle_gamma" or "hurdle_lognormal"; for shares "beta"; for classes "bernoulli",
        "binomial", "ordinal" or "categorical"; for counts "poisson", "negative_binomial",
        "zero_inflated_poisson" or "zero_inflated_negative_binomial"; for times "hazard", "weibull"
        or "lognormal".
    link : str, optional
        "logit" (the default), "probit" or "cloglog" for a probability; "logit" or "probit" for
        "ordinal"; "identity" or "log" for "gaussian", "student" and "mixture".
    trials : str or int, optional
        For "binomial": the column with the number of trials, or that number.
    event : str, optional
        For times: the column that is 1 where the event was seen, and 0 where the time is censored.
        Under "hazard" it may name several causes, beside 0 or "censored".
    entry : str, optional
        For times: the column with the time from which each row was at risk.
    linear : str, optional
        Terms with one coefficient each, as the right side of a formula: ``"dose + site"``.
    varying : str, optional
        Terms z whose coefficients are forests of x. They are not centred.
    sd : str, optional
        The predictors, and any group terms, of a forest for the log of the noise's size. Under
        "mixture" the default is the predictors of the mean, and "1" gives one size.
    zero : str, optional
        The same for the logit of an extra zero. By default the mean's predictors and groups.
    nonproportional : str, optional
        For "hazard": the predictors whose hazard ratios may change with time. By default those of
        the formula; "1" for proportional hazards.
    offset : str, optional
        What is added to the predictor as it is, such as ``"log(exposure)"``.
    weights : str, optional
        A column. For "gaussian", "student" and "mixture" it divides the noise variance; otherwise
        it counts how often a row occurs. A row of weight 0 does not count.
    min_sigma : float, optional
        A lower bound on sigma, for data with so little noise that chains disagree.
    noise_prior : {"inverse_gamma", "half_cauchy"}, optional
        BART's inverse gamma on the variance (the default), or a half-Cauchy on sigma.
    varying_forest, sd_forest, zero_forest, nonproportional_forest : mapping, optional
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
        entry: str | None = None,
        linear: str | None = None,
        varying: str | None = None,
        sd: str | None = None,
        zero: str | None = None,
        nonproportional: str | None = None,
        offset: str | None = None,
        weights: str | None = None,
        min_sigma: float | None = None,
        noise_prior: str | None = None,
        varying_forest: Mapping[str, Any] | None = None,
        sd_forest: Mapping[str, Any] | None = None,
        zero_forest: Mapping[str, Any] | None = None,
        nonproportional_forest: Mapping[str, Any] | None = None,
        **forest: Any,
    ) -> None:
        if varying_forest and varying is None:
            raise ValueError("`varying_forest` has no forest to set. Give `varying` too.")
        reader = Reader(formula, data)
        columns: dict[str, Any] = {"trials": trials, "event": event, "entry": entry}
        columns |= {"offset": offset, "weights": weights}
        response = Response(reader, family, link, **columns)
        make = Assembly(reader, response, forest)
        rest, groups = make.formula_groups()
        fixed = [] if linear is None else [make.linear(linear)]
        design = None if varying is None else reader.design(varying, "varying", "varying term")
        texts = {"sd": sd, "zero": zero, "nonproportional": nonproportional}
        forests = {"sd": sd_forest, "zero": zero_forest, "nonproportional": nonproportional_forest}
        sides = Sides(make, reader, response.family, texts, forests)
        x = make.predictors(rest, optional=design is None)
        if has_dot(rest):
            narrow_dots(reader)
        beside = sides.terms()

        mean: list[ModelTerm] = [make.level(x), *fixed, *groups]
        mean += make.varying(design, x, forest_settings(varying_forest)) if design else []
        mean += [response.offset] if response.offset else []
        own: dict[str, Any] = {"family": response.family.name, "link": response.family.link.name}
        own |= columns | {"linear": linear, "varying": varying} | texts
        own |= {
            "min_sigma": min_sigma,
            "noise_prior": noise_prior,
            "varying_forest": varying_forest,
        }
        own |= {f"{name}_forest": settings for name, settings in forests.items()}
        super().__init__(reader, response, {MEAN: mean} | beside, own | forest)
