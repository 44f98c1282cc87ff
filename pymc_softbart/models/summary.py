"""A table of posterior quantities, and a warning where chains disagree."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..kernel.settings import check_number
from ..posterior import convergence
from ..posterior.trace import chains_of, read_term, term_names
from ..posterior.training import fitted_values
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


def warn_of_disagreement(idata: Any, holder: str, category: type[Warning] = UserWarning) -> None:
    """Warn of each term on whose values several chains disagree; `holder` names the trace."""
    posterior = chains_of(idata)
    if posterior.sizes["chain"] < 2:
        return
    for name in term_names(idata):
        values = fitted_values(idata, posterior, read_term(idata, name), convergence.MAX_ENTRIES)
        if values is None or not (draws := convergence.varying_entries(values)).size:
            continue
        mixing = convergence.summarise(draws)
        if not (mixing.agrees or np.isnan(mixing.rhat_max)):  # NaN: too few draws to tell
            warnings.warn(
                f"The chains disagree on {name!r}: its R-hat at the training rows has a median of "
                f"{mixing.rhat_median:.2f} and reaches {mixing.rhat_max:.2f}. Do not rely on this "
                f"fit yet; psb.diagnose({holder}) says what to do.",
                category,
                stacklevel=3,
            )
