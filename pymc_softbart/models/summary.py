"""A table of posterior quantities."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..kernel.settings import check_number
from ..posterior import convergence
from ..predictors.column import Floats


def summarise(quantities: Mapping[str, Floats], prob: float) -> pd.DataFrame:
    """Mean, sd, equal-tailed interval, bulk ESS and R-hat of draws of shape (chain, draw)."""
    check_number("prob", prob, 0, 1)
    rows = []
    for draws in map(np.atleast_2d, quantities.values()):
        interval = np.quantile(draws, [(1 - prob) / 2, (1 + prob) / 2])
        mixing = convergence.summarise(draws[..., None])
        rows.append((draws.mean(), draws.std(), *interval, mixing.ess_min, mixing.rhat_max))
    columns = ["mean", "sd", "lower", "upper", "ess", "r_hat"]
    return pd.DataFrame(rows, index=list(quantities), columns=columns)
