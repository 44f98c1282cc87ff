"""Families with extra zeros: another family, and a chance of 0 that has predictors of its own."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...predictors.column import Floats
from ...predictors.roles import RoleColumn
from ..distributions import WithZeros
from .base import MEAN, OF_THE_MEAN, Expected, Family, Law, Observed, Pilot, Side
from .continuous import Gamma
from .counts import NegativeBinomial, Poisson
from .survival import LogNormal

ZERO = "zero"  # the linear predictor of the logit of an extra zero

_SIDE = Side("zero", "logit_zero", (*OF_THE_MEAN, "groups in formula"), direction=-1)


class _Frozen(NamedTuple):
    """The chance of an extra zero, and the distribution of the other outcomes."""

    zero: Floats
    rest: Any

    def cdf(self, y: Any) -> Floats:
        return self.zero * (y >= 0) + (1 - self.zero) * self.rest.cdf(y)

    def ppf(self, share: float) -> Floats:
        left = (share - self.zero) / np.maximum(1 - self.zero, 1e-300)
        return np.where(left > 0, self.rest.ppf(np.where(left > 0, left, 0.5)), 0.0)

    def var(self) -> Floats:
        return (1 - self.zero) * (self.rest.var() + self.zero * self.rest.mean() ** 2)


class ExtraZeros(Family):
    """The predictor `MEAN` and the `dispersion` are those of the family `of_the_rest`."""

    links = ("log",)
    of_the_rest: ClassVar[type[Family]]

    def __init_subclass__(cls) -> None:
        if rest := getattr(cls, "of_the_rest", None):
            for name in ("dispersion", "power", "is_discrete", "takes_durations"):
                setattr(cls, name, getattr(rest, name))

    def __init__(self, link: str) -> None:
        super().__init__(link)
        self._rest = self.of_the_rest(link)

    @property
    def sides(self) -> dict[str, Side]:
        return super().sides | {ZERO: _SIDE}

    def expect(self, predictor: str, seen: Observed, noise: float) -> Expected:
        if predictor != ZERO:
            return super().expect(predictor, seen, noise)
        share = (seen.counts @ (seen.y == 0) + 0.5) / (seen.counts.sum() + 1)
        share /= 1 + self.is_discrete  # some zeros of a count are its own
        prior = {"loc": float(special.logit(share)), "scale": 2.0, "leaf_scale_df": 8.0}
        return Expected(prior, share * (1 - share) / (1 + self.is_discrete))

    def is_quadratic(self, predictor: str) -> bool:
        return predictor == MEAN and self._rest.is_quadratic(MEAN)

    def read(self, column: RoleColumn) -> Floats:
        if self.is_discrete:
            return column.counts(f"a count for the {self.name} family")
        return column.checked(column.numbers() >= 0, f"positive or 0 for the {self.name} family")

    def linearised(self, seen: Observed) -> Floats:
        return self._rest.linearised(self._filled(seen))

    def prior(self, seen: Observed) -> dict[str, Any]:
        return self._rest.prior(seen if self.is_discrete else seen.take(seen.y > 0))

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        share = 1.0 if self.is_discrete else seen.mean(np.sign(seen.y))
        return self._rest.noise(self._filled(seen), pilot) / share**0.5

    def information(self, seen: Observed, noise: float) -> Any:
        return self._rest.information(seen, noise) * (self.is_discrete or seen.y > 0)

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        kind, arguments = self._rest.pymc(law)
        return WithZeros, {"dist": kind.dist(**arguments), "logit": law[ZERO]}

    def scipy(self, law: Law) -> _Frozen:
        return _Frozen(special.expit(law[ZERO]), self._rest.scipy(law))

    def mean(self, law: Law) -> Floats:
        return special.expit(-law[ZERO]) * self._rest.mean(law)

    def draw(self, law: Law, rng: np.random.Generator) -> NDArray[Any]:
        return self._rest.draw(law, rng) * (rng.logistic(size=law.eta.shape) > law[ZERO])

    def log_density(self, law: Law, y: Floats) -> Floats:
        logit, own = law[ZERO], self._rest.log_density(law, y)
        rest = special.log_expit(-logit) + np.where(self.is_discrete | (y > 0), own, -np.inf)
        return np.where(y == 0, np.logaddexp(special.log_expit(logit), rest), rest)

    def has_density(self, y: Floats) -> NDArray[np.bool_]:
        return super().has_density(y) & (y != 0)

    def _filled(self, seen: Observed) -> Observed:
        """Behind a hurdle, a zero says nothing of the amount, and so stands for a usual one."""
        if self.is_discrete:
            return seen
        positive = seen.take(seen.y > 0)
        usual = np.exp(positive.mean(self._rest.linearised(positive)) + seen.offset)
        return seen._replace(y=np.where(seen.y > 0, seen.y, usual))


class ZeroInflatedPoisson(ExtraZeros):
    name, of_the_rest = "zero_inflated_poisson", Poisson
    instead: ClassVar[Mapping[str, str]] = {"tails": "zero_inflated_negative_binomial"}


class ZeroInflatedNegativeBinomial(ExtraZeros):
    name, of_the_rest = "zero_inflated_negative_binomial", NegativeBinomial


class HurdleGamma(ExtraZeros):
    name, of_the_rest = "hurdle_gamma", Gamma
    instead: ClassVar[Mapping[str, str]] = {"right skew": "hurdle_lognormal"}


class HurdleLogNormal(ExtraZeros):
    name, of_the_rest = "hurdle_lognormal", LogNormal
    instead: ClassVar[Mapping[str, str]] = {"left skew": "hurdle_gamma"}
