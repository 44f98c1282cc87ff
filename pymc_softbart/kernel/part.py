"""A part of a forest as the sampler sees it: on fixed rows, and in the units of f.

A forest is `loc` plus its parts. Every forest has soft trees, which hold its level. Each other kind
is *added*: a sum of many small features that are updated one at a time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from .arrays import Indices, Vector
from .columns import AnyColumns


class Likelihood(NamedTuple):
    """A log-likelihood that is quadratic in f."""

    weight: Vector  # the diagonal of its curvature
    gradient: Vector  # at the current f
    links: Any = None  # the rest of its curvature, as a symmetric `coo_array`
    flat: bool = False  # it is maximised over a constant added to f
    # Linear terms that move with the soft trees: their design, and the curvature and gradient of
    # their log prior.
    offsets: tuple[Vector, Vector, Vector] | None = None


class Piece(NamedTuple):
    """Some trees or features of a part, and how often to visit each."""

    order: Indices
    passes: float
    rescales: bool = False  # whether to update its scale too. Only for a Gaussian likelihood


class Swept(NamedTuple):
    undo: Callable[[], None]
    offsets: Vector = np.zeros(0)  # the change in the linear terms' coefficients
    changes: int = 0  # of a tree's shape or rules


class Sweepable(Protocol):
    name: str  # of its kind
    count: int  # of its trees or features
    takes_links: bool

    @property
    def fit(self) -> Vector:
        """What it adds to f."""

    def power(self, weight: Vector) -> float:
        """The largest multiple, up to 1, of a curvature that its arithmetic can bear."""

    def pieces(self, rng: Generator, sweeps: float, blocks: int) -> list[Piece]:
        """Cut the work of some sweeps into blocks."""

    def propose(self, rng: Generator, likelihood: Likelihood, piece: Piece) -> Swept | None:
        """Update a piece; return None, with nothing changed, if the arithmetic fails.

        Under the prior times the likelihood, the update's reversal is that in the opposite order.
        It leaves the hyperparameters alone, unless the piece `rescales`.
        """

    def settle(self) -> bool:
        """Make it what will be stored, after the last piece. True if that changed its fit."""

    def update_hyperparameters(self, rng: Generator) -> None:
        """A move that leaves the prior invariant, and f unchanged."""


class Part(Sweepable, Protocol):
    state: Any  # what its kind packs
    learns_scale: bool

    @property
    def scale(self) -> float:
        """The prior sd of a leaf or value."""

    @property
    def is_blank(self) -> bool: ...

    def move_rows(self, X: AnyColumns) -> None:
        """Put it on as many other (columns, rows) points."""

    def stretch(self, factor: float) -> None:
        """Multiply its values and their scale by a factor."""

    def stretch_log_prior(self, log_factor: float) -> float:
        """The log prior after a stretch, with the Jacobian, up to a constant."""


class AddedPart(Part, Protocol):
    # Whether the soft trees could do its work. Then it starts late, and is swept as far as the data
    # have a use for it.
    is_optional: bool

    def start(self, size: float) -> None:
        """Set the scale early in warm-up, so that the sum of its values has this prior sd."""

    def leave_out(self, columns: NDArray[np.bool_]) -> None:
        """Use some columns no more."""


class Level(Protocol):
    """The constant in f, which an added part may move along with itself."""

    def shift(self, constant: float) -> None: ...

    def level_prior(self) -> tuple[float, float]:
        """Gradient and curvature, at 0, of the log prior as a function of a `shift`."""
