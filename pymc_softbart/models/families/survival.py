"""Families for times to an event, of which some are only lower bounds."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special, stats

from ...predictors.column import Floats
from ...predictors.roles import RoleColumn
from ..priors import link_scale
from .base import MEAN, Family, Law, Observed, Pilot


class Followed(NamedTuple):
    """When rows were last seen, the number of the cause then or else 0, and since when."""

    time: Floats
    cause: Floats
    entry: Floats


class Survival(Family):
    """A time to an event. Methods that give a value for each cause have that axis before the rows.

    Attributes
    ----------
    causes : tuple
        The labels of the kinds of event, if there are several.
    """

    links, takes = ("log",), ("event", "entry")
    takes_durations = True
    has_causes: ClassVar[bool] = False
    causes: tuple[Any, ...] = ()

    def read(self, column: RoleColumn) -> Floats:
        rule = f"positive for the {self.name} family. Give a time of 0 half the smallest unit"
        return column.checked(column.numbers() > 0, rule)

    def signal_and_noise(self, law: Law) -> None:
        return None

    @abstractmethod
    def restricted_mean(self, law: Law, horizon: float) -> Floats:
        """The mean of the smaller of the time and `horizon`, at draws."""

    @abstractmethod
    def log_followed(self, law: Law, rows: Followed) -> Floats:
        """The log-likelihood of each row, given that it had no event up to its entry."""

    @abstractmethod
    def counted(self, law: Law, rows: Followed, event: Any) -> tuple[Any, Any, Any]:
        """The same in the graph, as the `event`, `tail` and `shift` of `Counted`."""

    def hazards(self, law: Law, times: Floats) -> Floats:
        """That of each cause, (chain, draw, cause, time, row)."""
        frozen = self.scipy(law)
        return np.exp(np.stack([frozen.logpdf(t) - frozen.logsf(t) for t in times], -2))[:, :, None]

    def cumulative_hazards(self, law: Law, times: Floats) -> Iterator[Floats]:
        """At one time after another, that of each cause."""
        frozen = self.scipy(law)
        return (-frozen.logsf(time)[:, :, None] for time in times)

    def incidence(self, law: Law, times: Floats) -> Floats:
        """The chance of each cause by some times, (chain, draw, cause, time, row)."""
        distribution = self.scipy(law)
        return np.stack([distribution.cdf(time) for time in times], axis=-2)[..., None, :, :]


class Accelerated(Survival):
    """An accelerated failure time model: the log of the time is the predictor plus noise."""

    instead: ClassVar[Mapping[str, str]] = {"curve": "hazard"}

    def prior(self, seen: Observed) -> dict[str, Any]:
        """The fewer the events, the further the times lie beyond those that were seen."""
        logs = self.linearised(seen)
        loc = seen.mean(logs) - np.log(seen.mean(seen.event))
        return {"loc": float(loc), "scale": link_scale(logs)}

    def log_followed(self, law: Law, rows: Followed) -> Floats:
        tail = self.scipy(law).logsf
        logs = np.where(rows.cause > 0, self.log_density(law, rows.time), tail(rows.time))
        return logs - tail(rows.entry) if rows.entry.any() else logs

    def counted(self, law: Law, rows: Followed, event: Any) -> tuple[Any, Any, Any]:
        is_late, shift = rows.entry > 0, 0.0
        if is_late.any():
            shift = -self.log_survival(law, np.where(is_late, rows.entry, rows.time)) * is_late
        return event, self.log_survival(law, rows.time), shift

    @abstractmethod
    def log_survival(self, law: Law, time: Any) -> Any:
        """In the graph. PyMC's own goes by way of the cdf, and is not finite in the tail."""


class Weibull(Accelerated):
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


class LogNormal(Accelerated):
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
