"""Families for real numbers, positive numbers and proportions."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy import stats

from ...predictors.column import Floats
from ...predictors.roles import RoleColumn
from ...support.weighted import quantile
from ..outliers import NEAR, far_fences, fences
from ..source import NUMPY, Source
from .base import MEAN, Family, Law, Observed, Pilot, Settle

# The families for an outcome with many zeros, by what else it holds.
WITH_ZEROS = {"two values": "bernoulli", "counts": "negative_binomial", "amounts": "hurdle_gamma"}


class Gaussian(Family):
    name, links, dispersion = "gaussian", ("identity", "log"), "sigma"
    has_precision_weights = takes_durations = True
    instead: ClassVar[Mapping[str, str]] = {
        **WITH_ZEROS,
        "skew": "mixture",
        "tails": "mixture",
    }

    def is_quadratic(self, predictor: str) -> bool:
        return predictor == MEAN and self.link.name == "identity"

    def typical(self, seen: Observed, predictors: Sequence[Floats]) -> Observed:
        """Stray outcomes are moved to the nearest of the others."""
        is_log = self.link.name == "log"
        values = seen.y * np.exp(-seen.offset) if is_log else seen.y - seen.offset
        low, high = far_fences(values, predictors)
        stray = ((values < low) | (values > high)) & self._discounts(seen, values, low, high)
        if not stray.any():
            return seen
        values = values.clip(values[~stray].min(), values[~stray].max())
        moved = values * np.exp(seen.offset) if is_log else values + seen.offset
        return seen._replace(y=np.where(stray, moved, seen.y))

    def _discounts(self, seen: Observed, values: Floats, low: float, high: float) -> Any:
        """Which rows have so low a precision that it would bring them within the fences."""
        centre, shares = np.median(values), seen.precisions / np.median(seen.precisions)
        shrunk = centre + (values - centre) * np.sqrt(shares)
        return (low <= shrunk) & (shrunk <= high)

    def linearised(self, seen: Observed) -> Floats:
        if self.link.name == "identity":
            return seen.y - seen.offset
        if seen.y.mean() <= 0:
            raise ValueError("The outcome's mean is not positive, so it cannot have a log link.")
        return np.log(np.maximum(seen.y, seen.y.mean() / 20)) - seen.offset

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        return pilot(seen.y - seen.offset if self.link.name == "identity" else seen.y)

    def information(self, seen: Observed, noise: float) -> Any:
        return ((1.0 if self.link.name == "identity" else seen.y) / noise) ** 2

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.Normal, {"mu": self._mu(law), "sigma": law.dispersion}

    def scipy(self, law: Law) -> Any:
        return stats.norm(self.mean(law), law.dispersion)

    def signal_and_noise(self, law: Law) -> tuple[Floats, Any] | None:
        return self.mean(law), law.dispersion**2


class Robust(Gaussian):
    """Noise whose tails can hold any outlier, so that no default follows those."""

    def _discounts(self, seen: Observed, values: Floats, low: float, high: float) -> Any:
        return True

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        return super().noise(seen, lambda values: pilot(values.clip(*fences(values, NEAR))))


class Student(Robust):
    """Its log-density is quadratic once the step has drawn each row's precision."""

    name = "student"

    def declare(self, model: pm.Model, seen: Observed, noise: float, settle: Settle) -> None:
        pm.Gamma("nu", 2, 0.1)  # Juarez and Steel (2010)

    def extra(self, source: Source) -> Any:
        return source.scalar("nu")

    def quantities(self, source: Source) -> dict[str, Floats]:
        return {"nu": source["nu"]}

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.StudentT, {"nu": law.extra, "mu": self._mu(law), "sigma": law.dispersion}

    def scipy(self, law: Law) -> Any:
        return stats.t(law.extra, self.mean(law), law.dispersion)

    def signal_and_noise(self, law: Law) -> None:
        return None  # the variance can be infinite


class Gamma(Family):
    """The noise's size is the coefficient of variation."""

    name, links, dispersion, power = "gamma", ("log",), "shape", -2
    takes_durations = True
    instead: ClassVar[Mapping[str, str]] = {"skew": "mixture", "tails": "mixture"}

    def read(self, column: RoleColumn) -> Floats:
        rule = 'positive for the gamma family. For zeros, use "hurdle_gamma"'
        return column.checked(column.numbers() > 0, rule)

    def prior(self, seen: Observed) -> dict[str, Any]:
        # The log of a skewed outcome has a long left tail, far below the log of its mean.
        logs = self.linearised(seen)
        return super().prior(seen) | {"loc": float(quantile(logs, 0.6, seen.counts))}

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.Gamma, {"alpha": law.dispersion, "beta": law.dispersion / self._mu(law)}

    def scipy(self, law: Law) -> Any:
        return stats.gamma(law.dispersion, scale=self.mean(law) / law.dispersion)


class Beta(Family):
    name, links, dispersion, power = "beta", ("logit", "probit", "cloglog"), "precision", -2

    def read(self, column: RoleColumn) -> Floats:
        y = column.numbers()
        rule = 'above 0 and below 1 for the beta family. For counted successes use "binomial"'
        return column.checked((y > 0) & (y < 1), rule)

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        return pilot(seen.y) / float(np.sqrt(seen.mean(seen.y * (1 - seen.y))))

    def information(self, seen: Observed, noise: float) -> Any:
        slope = self.link.noise.pdf(-self.link.forward(seen.y))
        return slope**2 / (seen.y * (1 - seen.y)) * (1 + noise**-2)

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        mu = self._mu(law)
        return pm.Beta, {"alpha": mu * law.dispersion, "beta": (1 - mu) * law.dispersion}

    def scipy(self, law: Law) -> Any:
        mu = self.link.inverse(NUMPY, law.eta)
        return stats.beta(mu * law.dispersion, (1 - mu) * law.dispersion)
