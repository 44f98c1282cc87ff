"""Signs that a term is not the outcome's mean. A trace holds no graph that would say so."""

import numpy as np
import xarray as xr

from ..predictors.column import Floats
from ..term.spec import FOREST_SUFFIX
from .noise import NORMAL_MAD

_ERRORS = 4  # standard errors that a sign must exceed


def other_parts(posterior: xr.Dataset, term: str) -> list[str]:
    """Variables that may be in the mean: all but the term, and scalars that could be a scale."""
    return [
        str(name)
        for name, draws in posterior.data_vars.items()
        if name not in (term, term + FOREST_SUFFIX) and (draws.ndim > 2 or (draws < 0).any())
    ]


def residual_sign(
    posterior: xr.Dataset, mean: Floats, outcome: Floats, weights: Floats
) -> str | None:
    """What the residuals say against `mean` being that of `outcome`, if anything; all are (n,)."""
    seen = np.isfinite(outcome) & np.isfinite(mean)
    if (count := seen.sum()) < 2 * _ERRORS:
        return None
    residual = (outcome - mean)[seen]
    design = np.column_stack([np.ones(count), mean[seen] - mean[seen].mean()])
    bias = design @ np.linalg.lstsq(design, residual, rcond=None)[0]
    chance = _ERRORS * np.std(residual - bias) * np.sqrt(2 / count)
    if np.sqrt(np.mean(bias**2)) > max(chance, 0.1 * outcome[seen].std()):
        return "the outcomes do not centre on it"
    if "sigma" not in posterior.data_vars or posterior["sigma"].ndim != 2:
        return None
    spread = np.median(np.abs(residual) * np.sqrt(weights[seen])) / NORMAL_MAD
    # Heavy tails alone raise this estimate by up to a half.
    if spread > float(posterior["sigma"].mean()) * (1.5 + _ERRORS / np.sqrt(count)):
        return "the outcomes lie much further from it than `sigma` allows"
    return None
