"""The probability of treatment, as a function of the confounders."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from ..posterior.trace import group
from ..predictors.column import Floats
from .gibbs import reduce_draws, sample_forest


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
        return cls(group(trace, "posterior").merge(group(trace, "constant_data")))

    def __call__(self, X: pd.DataFrame) -> Floats:
        """The probability at each row, shape (n,)."""
        trace = xr.DataTree.from_dict({"posterior": self.stored, "constant_data": self.stored})
        return reduce_draws(trace, X, lambda f: ndtr(f).mean(axis=1))
