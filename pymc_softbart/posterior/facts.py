"""What readers need to know of a model beside its draws: its outcome, noise and rows.

A ready-made fit knows them, and registers a subclass of `Facts`. The trace of a hand-written model
holds no graph, so for that they are guessed.
"""

from functools import singledispatch
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..predictors.column import Floats
from ..term.spec import FOREST_SUFFIX
from .misfit import other_parts
from .noise import Noise, outcome_of, read_noise
from .trace import StoredTerm, by_chain, chains_of, group
from .training import spread_rows


class Facts:
    """Those that a trace suggests. In each method, `name` is that of a term."""

    def __init__(self, source: Any) -> None:
        self.source = source

    def quantity(self, name: str) -> str:
        """The term's name, with the scale that it is on where that is known."""
        return name

    def others(self, name: str) -> list[str]:
        """What else is in the model's mean or noise."""
        rest = group(self.source, "posterior").drop_vars(
            [name, name + FOREST_SUFFIX], errors="ignore"
        )
        return other_parts(by_chain(rest.unstack()), name) if rest else []

    @property
    def is_softmax(self) -> bool:
        """Whether only the differences between a term's outputs count."""
        return False

    def table(self, name: str, X: Any) -> Any:
        """The term's predictors at the rows that a user has passed."""
        return X

    def typical_rows(self, count: int, limit: int) -> NDArray[np.intp]:
        """Up to `limit` positions among the `count` training rows, which stand for all."""
        return spread_rows(count, limit)

    def outcome(self, name: str, codes: Floats | None) -> Floats | None:
        """The continuous outcome whose mean holds the term, at its training rows `codes`."""
        return outcome_of(self.source, chains_of(self.source), name, codes)

    def noise(self, name: str, y: Floats | None) -> Noise | None:
        """The noise around the term, if one number sets it; `y` is its `outcome`."""
        posterior = chains_of(self.source)
        if y is not None and (found := read_noise(self.source, posterior, name, y)):
            return found
        sigma = posterior.get("sigma")
        return Noise("sigma") if sigma is not None and sigma.ndim == 2 and sigma.min() > 0 else None

    def mean(self) -> xr.DataArray | None:
        """Draws of the outcome's mean at the training rows, where they are known."""
        return None

    def plot(self, ax: Any) -> Any:
        """Draw a check of the fit that suits its family, where that is known; return the axes."""
        return None


@singledispatch
def facts_of(source: Any) -> Facts:
    """Of a trace, a fit or an estimator."""
    return Facts(source)


def read_codes(source: Any, term: StoredTerm, X: Any) -> Floats:
    """The codes of a term's predictors at a user's rows."""
    return term.spec.encoding.codes(facts_of(source).table(term.name, X))
