"""What every kind of term does."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from ...formula.frame import Frame
from ...predictors.column import Floats
from ..source import Source

# What families, and the terms with fixed names, call their variables and dimensions.
_RESERVED = (
    *("chain", "draw", "row", "term", "category", "cut", "y", "f", "Z", "z", "log_sd"),
    *("coefficient", "offset", "weights", "trials", "event", "cutpoint", "survey_power"),
    *("sigma", "nu", "alpha", "beta", "shape", "precision"),
)


class Scale(NamedTuple):
    """What is known before sampling about the predictor that a term adds to.

    Attributes
    ----------
    spread : float
        Its typical spread a priori.
    information : ndarray of shape (n,)
        Roughly the curvature of each row's log-likelihood in it.
    shares : ndarray of shape (n,)
        How much each row counts in the spread of a column.
    """

    spread: float
    information: Floats
    shares: Floats


class OutputAxis(NamedTuple):
    """The classes or causes of which each has linear predictors of its own.

    Attributes
    ----------
    dim : str
    labels : tuple
    are_relative : bool
        Whether only their differences count. Terms other than the main forest then leave the
        first at 0.
    """

    dim: str
    labels: tuple[Any, ...]
    are_relative: bool


class ModelTerm(ABC):
    """A part of a predictor.

    Attributes
    ----------
    name : str
        By which `Fit.predict` gives it alone.
    section : str
        The heading of its rows in a summary.
    """

    name: str
    section = ""

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:  # noqa: B027
        """Add its variables, with their priors, to the model."""

    @abstractmethod
    def value(self, source: Source) -> Any:
        """What it adds at each row."""

    def variance(self, source: Source) -> Any:
        """That of its value at each row, over the population of groups."""
        return 0.0

    def is_linear_in(self, variable: str) -> bool:
        """Whether its value is linear in a free variable that it has declared."""
        return False

    def pilot(self, frame: Frame) -> Floats:
        """Columns that stand in for it in a linear fit, shape (n, any)."""
        return np.zeros((len(frame.index), 0))

    def quantities(self, source: Source) -> dict[str, Floats]:
        """Its rows of the summary, each (chain, draw)."""
        return {}

    def parts(self) -> Iterator["ModelTerm"]:
        """The plain terms that it consists of."""
        yield self


class Names:
    """Turns labels from the data into names that are free, and that PyMC and netCDF accept."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = {*_RESERVED, *taken}

    def __call__(self, label: str, *suffixes: str) -> str:
        """A name that is free with each of `suffixes` after it."""
        name = re.sub(r"[^\w.]+", "_", label).strip("_.") or "unnamed"
        while self._taken & (wanted := {name + suffix for suffix in suffixes}):
            name += "_"
        self._taken |= wanted
        return name
