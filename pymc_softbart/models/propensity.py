"""The probability of treatment, as a function of the confounders."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from ..posterior.trace import group, read_term
from ..predictors.column import Floats
from ..spec import DATA_SUFFIX
from .gibbs import sample_forest
from .reduction import reduce_draws


@dataclass(frozen=True, eq=False)
class EstimatedPropensity:
    """The posterior mean of a probit forest.

    Attributes
    ----------
    stored : Dataset
        Its packed forests and their description, kept so that new rows get a score too.
    """

    stored: xr.Dataset

    @classmethod
    def learn(cls, X: pd.DataFrame, treated: Floats) -> Self:
        """Estimate it with a fixed seed, so that the same data give the same causal model."""
        rng = np.random.default_rng(0)
        trace = sample_forest(X, treated, binary=True, draws=100, tune=500, thin=10, rng=rng)
        description = group(trace, "constant_data").drop_vars(f"f{DATA_SUFFIX}")
        return cls(group(trace, "posterior").merge(description))

    def __call__(self, X: pd.DataFrame) -> Floats:
        """The probability at each row, shape (n,)."""
        trace = xr.DataTree.from_dict({"posterior": self.stored, "constant_data": self.stored})
        term = read_term(trace)
        return reduce_draws(term, term.spec.encoding.codes(X), lambda f: ndtr(f).mean(axis=1))
