"""What readers need to know of a model beside its draws: its outcome, noise and rows.

A ready-made fit knows them, and registers a subclass of `Facts`. The trace of a hand-written model
holds no graph, so for that they are guessed.
"""

from functools import singledispatch
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..predictors import row_labels
from ..predictors.column import Floats
from ..predictors.table import read_table
from ..term.spec import FOREST_SUFFIX
from .misfit import other_parts
from .noise import Noise, outcome_of, read_noise
from .trace import StoredTerm, by_chain, chains_of, group, term_names
from .training import reference_rows, spread_rows, training_rows
from .wording import BY_HAND, CALLER, ESTIMATOR, READY_MADE, Wording

TYPICAL_ROWS = 1_000


class Facts:
    """Those that a trace suggests. In each method, `name` is that of a term."""

    def __init__(self, source: Any) -> None:
        self.source = source

    def forests(self) -> list[str]:
        """The names of the terms. Only a ready-made model may have none."""
        return term_names(self.source)

    def quantity(self, name: str) -> str:
        """The term's name, with the scale that it is on where that is known."""
        return name

    @property
    def wording(self) -> Wording:
        """How to tell the user what to run."""
        if hasattr(self.source, "idata_"):
            return ESTIMATOR
        is_fit = str(group(self.source, "posterior").attrs.get(CALLER)) == "fit"
        return READY_MADE if is_fit else BY_HAND

    def effects(self) -> dict[str, Floats]:
        """What the model was built to estimate, if that is known: (chain, draw) draws by name."""
        return {}

    def is_internal(self, variable: str) -> bool:
        """Whether a variable only stands for others, which the user knows."""
        return False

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

    def row_labels(self, term: StoredTerm) -> NDArray[Any]:
        """Those of the training rows; of no shape if they are not known."""
        return np.asarray(group(self.source, "posterior").coords.get(term.spec.row_dim))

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

    def misfit(self) -> list[str]:
        """How the outcomes contradict their distribution, where that is known."""
        return []

    def mean(self) -> xr.DataArray | None:
        """Draws of the outcome's mean at the training rows, where they are known."""
        return None

    def plot(self, prob: float, ax: Any) -> Any:
        """Draw a check of the fit that suits its family, where that is known; return the axes."""
        return None


@singledispatch
def facts_of(source: Any) -> Facts:
    """Of a trace, a fit or an estimator."""
    return Facts(source)


def read_rows(
    source: Any, term: StoredTerm, X: Any, argument: str = "X"
) -> tuple[Floats, dict[str, Any]]:
    """The codes of a term's predictors at X, or at its training rows; and the rows' labels."""
    if X is not None:
        read_table(X, f"`{argument}`")
        codes = term.spec.encoding.codes(facts_of(source).table(term.name, X))
        return codes, row_coords(term, X, len(codes))
    if (found := reference_rows(source, term.name)) is not None:
        return found, {"reference_row": np.arange(len(found))}
    found = training_rows(source, term.name)
    if found is None:
        raise ValueError(
            f"This trace does not hold the training rows of {term.name!r}. Pass them, or "
            f"other typical rows, as `{argument}`."
        )
    ((dim, labels),) = row_coords(term, None, len(found)).items()
    named = facts_of(source).row_labels(term)
    return found, {dim: named if named.shape == labels.shape else labels}


def rows_to_average(source: Any, term: StoredTerm, X: Any) -> Floats:
    """The codes of X, or else of up to 1,000 training rows that stand for all."""
    codes = read_rows(source, term, X)[0]
    return codes[facts_of(source).typical_rows(len(codes), TYPICAL_ROWS)] if X is None else codes


def row_coords(term: StoredTerm, X: Any, rows: int) -> dict[str, Any]:
    """The rows' dimension, named as in the model and labelled by a pandas index."""
    index = row_labels(X)
    labels = np.arange(rows) if index is None else index.to_flat_index().to_numpy()
    return {term.spec.row_dim or "row": labels}


def feature_first(X: Any, feature: Any, grid: Any = None) -> tuple[Any, Any, Any]:
    """Those three arguments, from a call that may have left X out and begun with the feature."""
    is_pair = isinstance(X, tuple | list) and len(X) == 2 and all(isinstance(x, str) for x in X)
    is_feature = isinstance(X, str) or (is_pair and not isinstance(feature, str | int))
    if not (is_feature or (feature is None and isinstance(X, int | tuple))):
        return X, feature, grid
    if feature is not None and grid is not None:
        raise TypeError("With no X, give `var_name` by its name, as in var_name='f'.")
    return None, X, grid if feature is None else feature
