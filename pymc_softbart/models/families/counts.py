"""Families for counts."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy import special, stats

from ...predictors.column import Floats
from ...predictors.roles import RoleColumn
from ..priors import link_scale
from .base import Family, Law, Observed, Pilot


class Poisson(Family):
    name, links = "poisson", ("log",)
    is_discrete = True
    instead: ClassVar[Mapping[str, str]] = {
        "tails": "negative_binomial",
        "zeros": "zero_inflated_poisson",
    }

    def read(self, column: RoleColumn) -> Floats:
        rule = f'a count for the {self.name} family. Model a rate by offset="log(exposure)"'
        return column.counts(rule)

    def linearised(self, seen: Observed) -> Floats:
        """The log of each row's rate, shrunk to the overall one by half a count."""
        level = self._level(seen)
        return level + np.log(seen.y + 0.5) - np.logaddexp(level + seen.offset, np.log(0.5))

    def prior(self, seen: Observed) -> dict[str, Any]:
        return {"loc": self._level(seen), "scale": link_scale(self.linearised(seen))}

    def information(self, seen: Observed, noise: float) -> Any:
        return seen.y + min(seen.y.mean(), 1) / 2

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.Poisson, {"mu": self._mu(law)}

    def scipy(self, law: Law) -> Any:
        return stats.poisson(self.mean(law))

    def log_density(self, law: Law, y: Floats) -> Floats:
        return self.scipy(law).logpmf(y)

    def signal_and_noise(self, law: Law) -> tuple[Floats, Any]:
        return self.mean(law), self.mean(law)

    def _level(self, seen: Observed) -> float:
        """The log of the overall rate."""
        if np.ptp(seen.offset) > 50:
            raise ValueError(
                f"The offset runs from {seen.offset.min():g} to {seen.offset.max():g}, but is "
                'added to the log of the mean. Give an exposure as offset="log(exposure)".'
            )
        return float(np.log(seen.counts @ seen.y) - special.logsumexp(seen.offset, b=seen.counts))


class NegativeBinomial(Poisson):
    """The variance is ``mu + mu**2 / alpha``; the noise's size is ``alpha**-0.5``."""

    name, dispersion, power = "negative_binomial", "alpha", -2
    instead: ClassVar[Mapping[str, str]] = {"zeros": "zero_inflated_negative_binomial"}

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        return min(pilot(self.linearised(seen)), 1.0)

    def information(self, seen: Observed, noise: float) -> Any:
        return 1 / (1 / super().information(seen, noise) + noise**2)

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.NegativeBinomial, {"mu": self._mu(law), "alpha": law.dispersion}

    def scipy(self, law: Law) -> Any:
        return stats.nbinom(law.dispersion, law.dispersion / (law.dispersion + self.mean(law)))

    def signal_and_noise(self, law: Law) -> tuple[Floats, Any]:
        mean = self.mean(law)
        return mean, mean + mean**2 / law.dispersion
