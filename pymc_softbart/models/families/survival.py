"""Families for times to an event, of which some are only lower bounds."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from ...predictors.column import Floats
from ...predictors.roles import RoleColumn
from ..priors import link_scale
from .base import MEAN, Family, Law, Observed, Pilot


class Survival(Family):
    """An accelerated failure time model: the log of the time is the predictor plus noise."""

    links, takes = ("log",), "event"
    takes_durations = True

    def read(self, column: RoleColumn) -> Floats:
        rule = f"positive for the {self.name} family. Give a time of 0 half the smallest unit"
        return column.checked(column.numbers() > 0, rule)

    def prior(self, seen: Observed) -> dict[str, Any]:
        """The fewer the events, the further the times lie beyond those that were seen."""
        logs = self.linearised(seen)
        loc = seen.mean(logs) - np.log(seen.mean(seen.event))
        return {"loc": float(loc), "scale": link_scale(logs)}

    def signal_and_noise(self, law: Law) -> None:
        return None

    @abstractmethod
    def restricted_mean(self, law: Law, horizon: float) -> Floats:
        """The mean of the smaller of the time and `horizon`, at draws."""

    @abstractmethod
    def log_survival(self, law: Law, time: Any) -> Any:
        """In the graph. PyMC's own goes by way of the cdf, and is not finite in the tail."""


class Weibull(Survival):
    """``exp(eta)`` is the scale; the noise's size is ``1 / shape``."""

    name, dispersion, power = "weibull", "shape", -1

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        return super().noise(seen, pilot) / float(stats.gumbel_l.std())

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.Weibull, {"alpha": law.dispersion, "beta": self._mu(law)}

    def scipy(self, law: Law) -> Any:
        return stats.weibull_min(law.dispersion, scale=np.exp(law.eta))

    def mean(self, law: Law) -> Floats:
        return np.exp(law.eta + special.gammaln(1 + 1 / law.dispersion))

    def restricted_mean(self, law: Law, horizon: float) -> Floats:
        log_hazard = law.dispersion * (np.log(horizon) - law.eta)
        hazard = np.exp(log_hazard.clip(-700, 700))
        share = special.gammainc(1 / law.dispersion, hazard)
        with np.errstate(over="ignore", invalid="ignore"):  # where the mean itself is vast
            return np.where(hazard < 1e-12, horizon, self.mean(law) * share)

    def log_survival(self, law: Law, time: Any) -> Any:
        return -pt.exp(law.dispersion * (pt.log(time) - law.eta))


class LogNormal(Survival):
    """``exp(eta)`` is the median."""

    name, dispersion = "lognormal", "sigma"

    def is_quadratic(self, predictor: str) -> bool:
        return predictor == MEAN

    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        return pm.LogNormal, {"mu": law.eta, "sigma": law.dispersion}

    def scipy(self, law: Law) -> Any:
        return stats.lognorm(law.dispersion, scale=np.exp(law.eta))

    def mean(self, law: Law) -> Floats:
        return np.exp(law.eta + law.dispersion**2 / 2)

    def restricted_mean(self, law: Law, horizon: float) -> Floats:
        sd, z = law.dispersion, (np.log(horizon) - law.eta) / law.dispersion
        return np.exp(law.eta + sd**2 / 2 + special.log_ndtr(z - sd)) + horizon * special.ndtr(-z)

    def log_survival(self, law: Law, time: Any) -> Any:
        return pm.logcdf(pm.Normal.dist(), (law.eta - pt.log(time)) / law.dispersion)
