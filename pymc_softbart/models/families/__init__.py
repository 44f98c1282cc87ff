"""The distributions that an outcome can have."""

from typing import Any

from ...predictors.levels import preview
from ...predictors.text import suggestion
from .base import MEAN, NOISE, Family, Law, Observed, Side
from .binary import Bernoulli, Binomial
from .classes import Categorical, Ordinal
from .continuous import Beta, Gamma, Gaussian, Student
from .counts import NegativeBinomial, Poisson
from .hazard import Hazard
from .mixture import NoiseMixture
from .survival import Followed, LogNormal, Survival, Weibull
from .zeros import HurdleGamma, HurdleLogNormal, ZeroInflatedNegativeBinomial, ZeroInflatedPoisson

__all__ = [
    "FAMILIES",
    "MEAN",
    "NOISE",
    "Family",
    "Followed",
    "Law",
    "Observed",
    "Side",
    "Survival",
    "find_family",
]

FAMILIES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        *(Gaussian, Student, Bernoulli, Binomial, Poisson, NegativeBinomial),
        *(Gamma, Beta, Ordinal, Categorical, Weibull, LogNormal, Hazard, NoiseMixture),
        *(ZeroInflatedPoisson, ZeroInflatedNegativeBinomial, HurdleGamma, HurdleLogNormal),
    )
}


def find_family(name: Any, link: Any) -> tuple[type[Family], str]:
    """A family, and its link. "probit" is short for "bernoulli" with that link."""
    if name == "probit" and link in (None, "probit"):
        name, link = "bernoulli", "probit"
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(
            f"`family` cannot be {name!r}.{suggestion(str(name), list(FAMILIES))} It is one of "
            f"{preview(list(FAMILIES), len(FAMILIES))}; `link` chooses logit or probit."
        )
    family = FAMILIES[name]
    if link is not None and link not in family.links:
        raise ValueError(f"The {name} family has no link {link!r}. It has {preview(family.links)}.")
    return family, link or family.links[0]
