"""The probability of treatment: the posterior mean of a probit forest on the confounders."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from ..models.gibbs import sample_forest
from ..models.reduction import reduce_draws
from ..posterior.trace import group, read_term
from ..predictors.column import Floats
from ..spec import DATA_SUFFIX


def estimate_propensity(
    X: pd.DataFrame, treated: Floats, rough: bool | int | None, progressbar: bool
) -> xr.Dataset:
    """The packed forests and their description, which give new rows a score too.

    The seed is fixed, so that the same data give the same causal model. It has a rough part only
    if `rough` asks for one, which would follow single rows' treatments.
    """
    rng = np.random.default_rng(0)
    shown: dict[str, Any] = {"progressbar": progressbar, "description": "Propensity score"}
    trace = sample_forest(
        X,
        treated,
        binary=True,
        draws=100,
        tune=500,
        thin=10,
        rough=rough or False,
        rng=rng,
        **shown,
    )
    description = group(trace, "constant_data").drop_vars(f"f{DATA_SUFFIX}")
    return group(trace, "posterior").merge(description)


def propensity_at(stored: xr.Dataset, X: pd.DataFrame) -> Floats:
    """The probability at each row, shape (n,)."""
    term = read_term(xr.DataTree.from_dict({"posterior": stored, "constant_data": stored}))
    return reduce_draws(term, term.spec.encoding.codes(X), lambda f: ndtr(f).mean(axis=1))
