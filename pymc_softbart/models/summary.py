"""A table of posterior quantities."""

from collections.abc import Mapping

import arviz as az
import numpy as np
import pandas as pd

from ..kernel.settings import check_number
from ..predictors.column import Floats

_LEAST_DRAWS = 8  # ArviZ needs four in each half of a chain


def summarise(quantities: Mapping[str, Floats], prob: float) -> pd.DataFrame:
    """Mean, sd, equal-tailed interval, bulk ESS and R-hat of draws of shape (chain, draw)."""
    check_number("prob", prob, 0, 1)
    tails = (1 - prob) / 2, (1 + prob) / 2
    rows = [
        (draws.mean(), draws.std(), *np.quantile(draws, tails), *_convergence(draws))
        for draws in map(np.atleast_2d, quantities.values())
    ]
    columns = ["mean", "sd", "lower", "upper", "ess", "r_hat"]
    return pd.DataFrame(rows, index=list(quantities), columns=columns)


def _convergence(draws: Floats) -> tuple[float, float]:
    """ESS and R-hat. A lone chain is compared with itself, as two halves."""
    chains, count = draws.shape
    if count < _LEAST_DRAWS or np.ptp(draws) == 0:
        return np.nan, np.nan
    compared = draws if chains > 1 else draws[:, count % 2 :].reshape(2, -1)
    return float(az.ess(draws)), float(az.rhat(compared))
