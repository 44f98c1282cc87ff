"""What every family does, with the defaults of a continuous one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from ...predictors.column import Floats
from ...predictors.levels import Level
from ...predictors.roles import RoleColumn
from ..priors import continuous_prior
from ..source import NUMPY, PYTENSOR, Source
from ..terms import OutputAxis
from .links import LINKS

Pilot = Callable[[Floats], float]  # the residual sd of a linear fit to values at the counted rows
Settle = Callable[[str, Callable[[], Any]], Any]  # as `Frame.settle`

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


class Side(NamedTuple):
    """A linear predictor beside that of the mean, and how a user sets it.

    Attributes
    ----------
    argument : str
        The one that names its predictors.
    name : str
        That of its forest, with which those of its other terms begin.
    follows : tuple of str
        The roles whose variables it sees if the argument is left out. With none it is absent.
    is_centred : bool
        Whether another parameter holds its level.
    direction : int or None
        How it inherits `monotone` from the main forest: times this, where 0 leaves those
        predictors out. None if it does not move the mean.
    treatment_sd : float or None
        The prior sd of a treatment's constant effect on it. None gives that effect a forest.
    effort : float
        The share of the usual sweeps that its forest gets.
    """

    argument: str
    name: str
    follows: tuple[str, ...] = ()
    is_centred: bool = False
    direction: int | None = None
    treatment_sd: float | None = None
    effort: float = 1.0


NOISE_SIDE = Side("sd", "log_sd", treatment_sd=0.5)
OF_THE_FOREST = ("formula", "moderators")
OF_THE_MEAN = (*OF_THE_FOREST, "linear", "varying")


class Observed(NamedTuple):
    """The training rows that count, each array (n,). Absent columns are 1, or else 0.

    `counts` says how often a row occurs, and `precisions` divide its noise variance. `cause`
    numbers the events from 1, and `entry` is the time from which a row was at risk.
    """

    y: Floats
    trials: Floats
    cause: Floats
    entry: Floats
    offset: Floats
    counts: Floats
    precisions: Floats

    @property
    def event(self) -> Floats:
        """1 where the time was seen, and 0 where it is only a lower bound."""
        return (self.cause > 0).astype(np.float64)

    def take(self, rows: Any) -> "Observed":
        return Observed(*(column[rows] for column in self))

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

    def __contains__(self, predictor: str) -> bool:
        """Whether the model has that linear predictor."""


class Family(ABC):
    """A distribution of the outcome, with its default priors.

    Attributes
    ----------
    name : str
    links : tuple of str
        The first is the default.
    dispersion : str or None
        The parameter that sets the noise. It is the noise's size to the `power`.
    takes : tuple of str
        Arguments that only such a family has.
    names : tuple of str
        Those of its variables and dimensions that no term may take, beside the usual ones.
    instead : mapping
        From a way in which outcomes can contradict it, to the family to try then.
    has_precision_weights : bool
        Whether a weight divides the noise variance, and does not multiply the log-likelihood.
    weighs_itself : bool
        Whether its distribution takes `counted`, which is 0 or 1, and allows no other power.
    takes_durations : bool
        Whether the outcome has a unit, and so may be a duration.
    is_discrete : bool
        Whether an outcome has a probability, and not a density.
    copies : int
        Roughly how many arrays of a prediction's size it holds at once.
    levels : tuple or None
        The outcome's values, in the order of their codes, if it is made of classes.
    """

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    dispersion: ClassVar[str | None] = None
    power: ClassVar[int] = 1
    takes: ClassVar[tuple[str, ...]] = ()
    names: ClassVar[tuple[str, ...]] = ()
    instead: ClassVar[Mapping[str, str]] = {}
    has_precision_weights: ClassVar[bool] = False
    weighs_itself: ClassVar[bool] = False
    takes_durations: ClassVar[bool] = False
    is_discrete: ClassVar[bool] = False
    copies: ClassVar[int] = 2
    levels: tuple[Level, ...] | None = None

    def __init__(self, link: str) -> None:
        self.link = LINKS[link]

    @property
    def sides(self) -> dict[str, Side]:
        """The linear predictors that it can have beside `MEAN`."""
        return {NOISE: NOISE_SIDE} if self.dispersion else {}

    @property
    def outputs(self) -> OutputAxis | None:
        """What the linear predictors' axis before the rows runs over, if they have one."""
        return None

    @property
    def axis(self) -> tuple[str, tuple[Any, ...]]:
        """The name and labels of that axis in a prediction."""
        return self.outputs[:2] if self.outputs else ("category", self.levels or ())

    def expect(self, predictor: str, seen: Observed, noise: float) -> Expected:
        """What the outcomes say of a linear predictor, given the guess of the noise's size."""
        if predictor == NOISE:
            return Expected({"loc": float(np.log(noise)), "scale": _LOG_SD_SCALE}, 2.0)
        return Expected(self.prior(seen), seen.precisions * self.information(seen, noise))

    def from_log_size(self, math: Any, log_size: Any) -> Any:
        """What the predictor `NOISE` makes of the `dispersion`."""
        return math.exp(self.power * log_size)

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

    def declare(self, model: pm.Model, seen: Observed, noise: float, settle: Settle) -> None:  # noqa: B027
        """Add its parameters. A `dispersion` that it does not add gets the usual prior."""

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

    def has_density(self, y: Floats) -> NDArray[np.bool_]:
        """At which outcomes `log_density` is that of a density, and not of a probability."""
        return np.full(len(y), not self.is_discrete)

    def quantile(self, law: Law, share: float) -> NDArray[Any]:
        """The least outcome up to which at least that share lies."""
        return self.scipy(law).ppf(share)

    def signal_and_noise(self, law: Law) -> tuple[Floats, Any] | None:
        """The mean and the variance that R-squared compares; None if it has no meaning."""
        return self.mean(law), self.scipy(law).var()

    def _mu(self, law: Law) -> Any:
        """The inverse link, in the graph."""
        return self.link.inverse(PYTENSOR, law.eta)
