"""Families for real numbers, positive numbers and proportions."""

from typing import Any

import numpy as np
import pymc as pm
from scipy import stats

from ...predictors.column import Floats
from ...predictors.roles import RoleColumn
from ..source import NUMPY, Source
from .base import MEAN, Family, Law, Observed, Pilot


class Gaussian(Family):
    name, links, dispersion = "gaussian", ("identity", "log"), "sigma"
    has_precision_weights = True

    def is_quadratic(self, predictor: str) -> bool:
        return predictor == MEAN and self.link.name == "identity"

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


class Student(Gaussian):
    """Its log-density is quadratic once the step has drawn each row's precision."""

    name = "student"

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        def without_outliers(values: Floats) -> float:
            low, high = np.quantile(values, [0.05, 0.95])
            return pilot(np.clip(values, low, high) if low < high else values)

        return super().noise(seen, without_outliers)

    def declare(self, model: pm.Model, seen: Observed) -> None:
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

    def read(self, column: RoleColumn) -> Floats:
        rule = "positive for the gamma family. Model zeros apart, or choose another family"
        return column.checked(column.numbers() > 0, rule)

    def prior(self, seen: Observed) -> dict[str, Any]:
        # The log of a skewed outcome has a long left tail, far below the log of its mean.
        logs = self.linearised(seen)
        return super().prior(seen) | {"loc": float(np.quantile(logs, 0.6))}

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
        return pilot(seen.y) / float(np.sqrt(np.mean(seen.y * (1 - seen.y))))

    def information(self, seen: Observed, noise: float) -> Any:
        slope = self.link.noise.pdf(-self.link.forward(seen.y))
        return slope**2 / (seen.y * (1 - seen.y)) * (1 + noise**-2)

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        mu = self._mu(law)
        return pm.Beta, {"alpha": mu * law.dispersion, "beta": (1 - mu) * law.dispersion}

    def scipy(self, law: Law) -> Any:
        mu = self.link.inverse(NUMPY, law.eta)
        return stats.beta(mu * law.dispersion, (1 - mu) * law.dispersion)
