"""What every family does, with the defaults of a continuous one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from ...predictors.column import Floats
from ...predictors.levels import Level
from ...predictors.roles import RoleColumn
from ..priors import continuous_prior
from ..source import NUMPY, PYTENSOR, Source
from .links import LINKS

Pilot = Callable[[Floats], float]  # the residual sd of a linear fit to values at the counted rows

MEAN, NOISE = "mean", "noise"  # the linear predictors of the location, and of the log noise size

_LOG_SD_SCALE = 0.7  # a priori the noise varies by a factor of about 2


class Expected(NamedTuple):
    """What is known of a linear predictor before sampling.

    Attributes
    ----------
    forest : dict
        The default settings of its first forest.
    information : float or ndarray of shape (n,)
        Roughly the curvature in it of the log-likelihood, for one copy of each counted row.
    """

    forest: dict[str, Any]
    information: Any


class Observed(NamedTuple):
    """The training rows that count, each array (n,). Absent columns are 1, or 0 for the offset.

    `counts` says how often a row occurs, and `precisions` divide its noise variance.
    """

    y: Floats
    trials: Floats
    event: Floats
    offset: Floats
    counts: Floats
    precisions: Floats

    def mean(self, values: Floats) -> float:
        """Of a value at each row, as often as the row occurs."""
        return float(np.average(values, weights=self.counts))


class Law(Protocol):
    """What the outcome's distribution depends on, as tensors or as draws.

    Attributes
    ----------
    eta
        The linear predictor `MEAN`.
    dispersion
        The value of the family's `dispersion`.
    extra
        The trials, the degrees of freedom or the cutpoints.
    """

    @property
    def eta(self) -> Any: ...
    @property
    def dispersion(self) -> Any: ...
    @property
    def extra(self) -> Any: ...
    def __getitem__(self, predictor: str) -> Any:
        """The sum of a linear predictor's terms."""


class Family(ABC):
    """A distribution of the outcome, with its default priors.

    Attributes
    ----------
    name : str
    links : tuple of str
        The first is the default.
    dispersion : str or None
        The parameter that sets the noise. It is the noise's size to the `power`.
    takes : str or None
        An argument that only such a family has.
    has_precision_weights : bool
        Whether a weight divides the noise variance, and does not multiply the log-likelihood.
    takes_durations : bool
        Whether the outcome has a unit, and so may be a duration.
    is_discrete : bool
        Whether an outcome has a probability, and not a density.
    levels : tuple or None
        The outcome's values, in the order of their codes, if it is made of classes.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    dispersion: ClassVar[str | None] = None
    power: ClassVar[int] = 1
    takes: ClassVar[str | None] = None
    has_precision_weights: ClassVar[bool] = False
    takes_durations: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False
    levels: tuple[Level, ...] | None = None

    def __init__(self, link: str) -> None:
        self.link = LINKS[link]

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the linear predictors that it can have. A model needs only `MEAN`."""
        return (MEAN, NOISE) if self.dispersion else (MEAN,)

    def expect(self, predictor: str, seen: Observed, noise: float) -> Expected:
        """What the outcomes say of one of `predictors`, given the guess of the noise's size."""
        if predictor == NOISE:
            return Expected({"loc": float(np.log(noise)), "scale": _LOG_SD_SCALE}, 2.0)
        return Expected(self.prior(seen), seen.precisions * self.information(seen, noise))

    def is_quadratic(self, predictor: str) -> bool:
        """Whether an uncensored row's log-density is quadratic in a linear predictor."""
        return False

    def learn(self, column: RoleColumn) -> None:  # noqa: B027
        """Take what is needed from the training outcome before it is read."""

    def read(self, column: RoleColumn) -> Floats:
        """The outcome as numbers; an error if it does not suit the family."""
        return column.numbers()

    def typical(self, seen: Observed, predictors: Sequence[Floats]) -> Observed:
        """The rows from which defaults are set: with no outcome that the family would discount."""
        return seen

    def linearised(self, seen: Observed) -> Floats:
        """The outcome on the scale of the predictor, less the offset."""
        return self.link.forward(seen.y) - seen.offset

    def prior(self, seen: Observed) -> dict[str, Any]:
        """`loc` and `scale` of the forest."""
        return continuous_prior(self.linearised(seen))

    def noise(self, seen: Observed, pilot: Pilot) -> float:
        """A guess of the noise's size, if the family has a `dispersion`."""
        return pilot(self.linearised(seen))

    def information(self, seen: Observed, noise: float) -> Any:
        """Roughly each row's information on the predictor, at a weight of 1."""
        return seen.event / noise**2

    def declare(self, model: pm.Model, seen: Observed) -> None:  # noqa: B027
        """Add its parameters other than the `dispersion`."""

    def extra(self, source: Source) -> Any:
        """Those parameters."""
        return None

    def quantities(self, source: Source) -> dict[str, Floats]:
        """Their rows of the summary."""
        return {}

    @abstractmethod
    def pymc(self, law: Law) -> tuple[Any, dict[str, Any]]:
        """The class of the distribution, and its arguments."""

    def scipy(self, law: Law) -> Any:
        """The same distribution, frozen at draws; or else override the methods that use it."""
        raise TypeError(f"The {self.name} family has no distribution in SciPy.")

    def mean(self, law: Law) -> Floats:
        """The expected outcome."""
        return self.link.inverse(NUMPY, law.eta)

    def draw(self, law: Law, rng: np.random.Generator) -> NDArray[Any]:
        """New outcomes."""
        return self.scipy(law).rvs(size=law.eta.shape, random_state=rng)

    def log_density(self, law: Law, y: Floats) -> Floats:
        return self.scipy(law).logpdf(y)

    def signal_and_noise(self, law: Law) -> tuple[Floats, Any] | None:
        """The mean and the variance that R-squared compares; None if it has no meaning."""
        return self.mean(law), self.scipy(law).var()

    def _mu(self, law: Law) -> Any:
        """The inverse link, in the graph."""
        return self.link.inverse(PYTENSOR, law.eta)
