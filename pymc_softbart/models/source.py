"""Where a model's mean gets its parts: from PyMC's graph, or from stored draws.

Terms and families compute with a `Source` and with operators that PyTensor and NumPy share, so
the mean is written once. Rows are always the last axis; draws add (chain, draw) in front.
"""

from collections.abc import Callable, Collection
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from ..formula.frame import Frame
from ..posterior.predict import draws_at
from ..posterior.trace import by_chain, chains_of, read_term

Table = Callable[[Frame], pd.DataFrame]  # the predictors of a forest at some rows

_SHARED = ("concatenate", "cumsum", "exp", "expm1", "log", "stack", "zeros_like")
NUMPY = SimpleNamespace(
    **{name: getattr(np, name) for name in _SHARED},
    expit=special.expit,
    ndtr=special.ndtr,
    softmax=special.softmax,
)
PYTENSOR = SimpleNamespace(
    **{name: getattr(pt, name) for name in _SHARED},
    expit=pt.sigmoid,
    ndtr=pm.math.invprobit,
    softmax=pt.special.softmax,
)


class Source(Protocol):
    """The values of a model's variables, and the rows at which they are wanted.

    Attributes
    ----------
    frame : Frame
    math : namespace
        `NUMPY` or `PYTENSOR`.
    groups : collection of str, or None
        The groupings whose effects count; None for all.
    rng : numpy.random.Generator or None
        Draws the effects of unseen groups, which are refused without it.
    """

    frame: Frame
    math: SimpleNamespace
    groups: Collection[str] | None
    rng: np.random.Generator | None

    def __getitem__(self, name: str) -> Any:
        """A variable."""

    def scalar(self, name: str) -> Any:
        """A scalar variable that broadcasts over rows."""

    def data(self, name: str, values: Any, dims: Any = "row") -> Any:
        """Values that were read from `frame`."""

    def forest(self, name: str, table: Table) -> Any:
        """A forest at the rows."""


class Graph:
    """The variables of the PyMC model that is being built."""

    math = PYTENSOR
    groups: Collection[str] | None = None
    rng: np.random.Generator | None = None

    def __init__(self, model: pm.Model, frame: Frame) -> None:
        self._model, self.frame = model, frame

    def __getitem__(self, name: str) -> Any:
        return self._model[name]

    def scalar(self, name: str) -> Any:
        return self._model[name]

    def data(self, name: str, values: Any, dims: Any = "row") -> Any:
        return self[name] if name in self._model.named_vars else pm.Data(name, values, dims=dims)

    def forest(self, name: str, table: Table) -> Any:
        return self._model[name]


class StoredDraws:
    """The draws of a trace."""

    math = NUMPY

    def __init__(
        self,
        idata: Any,
        frame: Frame,
        groups: Collection[str] | None = None,
        rng: np.random.Generator | None = None,
    ) -> None:
        self.idata, self.frame, self.groups, self.rng = idata, frame, groups, rng
        self.posterior = chains_of(idata)

    def __getitem__(self, name: str) -> Any:
        return self.posterior[name].values

    def scalar(self, name: str) -> Any:
        return self[name][..., None]

    def data(self, name: str, values: Any, dims: Any = "row") -> Any:
        return values

    def forest(self, name: str, table: Table) -> Any:
        term = read_term(self.idata, name)
        return by_chain(draws_at(term, table(self.frame), self.frame.reported)).values
