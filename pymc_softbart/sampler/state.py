"""Where a chain is, and the one interface of all that moves it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from numpy.random import Generator

from ..kernel.arrays import Vector
from ..kernel.part import Sweepable
from .target import LogDensity
from .tuning import Dial


class Proposal(NamedTuple):
    x: Vector
    value: float  # of the log-density there
    correction: float  # the rest of the log Metropolis-Hastings ratio
    undo: Callable[[], None] = lambda: None  # of what proposing did to the forests


class State:
    """The flat state `x`, which moves change in place, and the log-density there."""

    def __init__(self, density: LogDensity, x: Vector) -> None:
        self.density, self.x = density, x
        self._value: float | None = None

    @property
    def value(self) -> float:
        if self._value is None:
            self._value = self.density(self.x)[0]
        return self._value

    def move_to(self, x: Vector, value: float | None = None) -> None:
        self.x[:], self._value = x, value

    def log_ratio(self, proposal: Proposal) -> float:
        return proposal.value - self.value + proposal.correction

    def test(self, proposal: Proposal | None, rng: Generator) -> bool:
        """The Metropolis-Hastings test: go there, or undo. None is a proposal that failed."""
        if proposal is None:
            return False
        if accepted := self.log_ratio(proposal) > -rng.exponential():
            self.move_to(proposal.x, proposal.value)
        else:
            proposal.undo()
        return accepted


class Info(NamedTuple):
    """What a move did. All but the first field are about sweeps."""

    readings: Sequence[tuple[Dial, float]] = ()  # which warm-up turns the dials by
    part: Sweepable | None = None
    sweeps: float = 0.0
    accepted: float = 0.0  # how many of those
    progress: float = 0.0  # roughly how many independent steps they were worth
    with_offsets: bool = False
    misfit: bool = False  # the log-density was not what the surrogate said


class Move(Protocol):
    def step(self, state: State, rng: Generator) -> Info: ...
