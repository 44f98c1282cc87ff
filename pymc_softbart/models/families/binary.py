"""Families for one trial, and for successes out of several."""

from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from scipy import special, stats

from ...predictors.column import Floats
from ...predictors.roles import RoleColumn
from ..priors import event_prior, link_scale
from ..source import NUMPY
from .base import Family, Law, Observed


class Bernoulli(Family):
    name, links = "bernoulli", ("logit", "probit", "cloglog")
    is_discrete = True

    def learn(self, column: RoleColumn) -> None:
        self.levels = column.event_levels()

    def read(self, column: RoleColumn) -> Floats:
        return column.codes(self.levels or ())

    def prior(self, seen: Observed) -> dict[str, Any]:
        probit = event_prior(seen.y)
        loc = self.link.forward(self._share(seen)) - seen.mean(seen.offset)
        return probit | {"loc": float(loc), "scale": float(probit["scale"] * self.link.noise.std())}

    def information(self, seen: Observed, noise: float) -> Any:
        share = self._share(seen)
        slope = self.link.noise.pdf(-self.link.forward(share))
        return seen.trials * slope**2 / (share * (1 - share))

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.Bernoulli, {"p": self._mu(law)}

    def probability(self, law: Law) -> Floats:
        return self.link.inverse(NUMPY, law.eta)

    def scipy(self, law: Law) -> Any:
        return stats.binom(1 if law.extra is None else law.extra, self.probability(law))

    def draw(self, law: Law, rng: np.random.Generator) -> NDArray[Any]:
        return (law.eta + self.link.noise.rvs(size=law.eta.shape, random_state=rng) > 0).astype(int)

    def log_density(self, law: Law, y: Floats) -> Floats:
        return np.where(y > 0, self.link.noise.logsf(-law.eta), self.link.noise.logcdf(-law.eta))

    def signal_and_noise(self, law: Law) -> tuple[Floats, Any]:
        return law.eta, self.link.noise.var()

    def _share(self, seen: Observed) -> float:
        return float((seen.counts @ seen.y + 0.5) / (seen.counts @ seen.trials + 1))


class Binomial(Bernoulli):
    name, takes = "binomial", ("trials",)

    def learn(self, column: RoleColumn) -> None:
        """A count has no levels."""

    def read(self, column: RoleColumn) -> Floats:
        rule = "the whole number of successes for the binomial family, and not their share"
        return column.counts(rule)

    def prior(self, seen: Observed) -> dict[str, Any]:
        share = self._share(seen)
        shares = (seen.y + share) / (seen.trials + 1)
        scale = link_scale(self.link.forward(shares) - seen.offset)
        return {"loc": float(self.link.forward(share) - seen.mean(seen.offset)), "scale": scale}

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.Binomial, {"n": law.extra, "p": self._mu(law)}

    def mean(self, law: Law) -> Floats:
        return law.extra * self.probability(law)

    def draw(self, law: Law, rng: np.random.Generator) -> NDArray[Any]:
        return rng.binomial(law.extra, self.probability(law))

    def log_density(self, law: Law, y: Floats) -> Floats:
        failures, noise = law.extra - y, self.link.noise
        ways = -np.log1p(law.extra) - special.betaln(y + 1, failures + 1)
        logs = ways + y * noise.logsf(-law.eta) + failures * noise.logcdf(-law.eta)
        return np.where((y >= 0) & (failures >= 0), logs, -np.inf)
