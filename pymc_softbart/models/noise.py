"""The prior of the noise, and the linear fit that scales it."""

from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from scipy import stats

from ..predictors import Encoding
from ..predictors.column import Floats
from ..predictors.levels import preview
from .distributions import InverseRoot

NOISE_PRIORS = ("inverse_gamma", "half_cauchy")  # the first is the default
PILOT_ROWS = 1_000  # plenty for the scale of a prior

# BART's prior on the variance (Chipman, George and McCulloch 2010): 3 degrees of freedom, and 90%
# of its mass below the guess. The scale is in units of the guess squared.
VARIANCE_SHAPE, VARIANCE_SCALE = 1.5, float(stats.chi2.ppf(0.1, 3) / 2)


def check_noise_prior(name: Any) -> None:
    if name is not None and name not in NOISE_PRIORS:
        raise ValueError(f"`noise_prior` must be one of {preview(NOISE_PRIORS)}, not {name!r}.")


def declare_sigma(guess: float, prior: str, lowest: float | None) -> None:
    """Add the noise sd to the model, above `lowest` if that is given."""
    if prior == "half_cauchy":
        if lowest is None:
            pm.HalfCauchy("sigma", guess)
        else:
            pm.Truncated("sigma", pm.HalfCauchy.dist(guess), lower=lowest)
        return
    precision = pm.Gamma.dist(VARIANCE_SHAPE, VARIANCE_SCALE)
    transform = pm.distributions.transforms.log
    if lowest is not None:
        precision = pm.Truncated.dist(precision, upper=(guess / lowest) ** 2)
        transform = pm.distributions.transforms.Interval(lowest, None)
    InverseRoot(
        "sigma", precision, np.float64(lowest or 0), np.float64(guess), default_transform=transform
    )


def pilot_rows(count: int) -> NDArray[np.intp]:
    """Evenly spaced positions among `count` rows."""
    return np.unique(np.linspace(0, count - 1, PILOT_ROWS).astype(int))


def noise_guess(
    X: Any,
    y: Floats,
    weights: Floats | None = None,
    *,
    linear: Floats | None = None,
    rows: NDArray[np.intp] | None = None,
) -> float:
    """The residual sd, at a weight of 1, of a ridge regression on any X and the columns `linear`.

    It is fitted to the `pilot_rows`, at which `linear` is given. If `y` and `weights` are for only
    some `rows` of X, pass those. Fits of format 1 rebuild their prior from this very result.
    """
    some = pilot_rows(len(y))
    design = np.zeros((len(some), 0))
    if X is not None:
        encoding = Encoding.learn(X, "minmax")
        columns = encoding.columns(encoding.codes(X)[some if rows is None else rows[some]])
        design = columns.dense(columns.sums() > 0 if columns.shape[0] > PILOT_ROWS else ...).T
    if linear is not None:
        spans = np.ptp(linear, axis=0)
        design = np.column_stack([design, linear / np.where(spans > 0, spans, 1.0)])
    weights = np.ones(len(y)) if weights is None else weights
    centred = (y - np.average(y, weights=weights)) * np.sqrt(weights)
    spread = float(np.sqrt(np.mean(centred**2)))
    if not spread:
        raise ValueError("Less its offset, the outcome is constant at the rows that count.")
    residual, count = centred[some] / spread, len(some)

    design = design - np.average(design, axis=0, weights=weights[some])
    design *= np.sqrt(weights[some, None] / weights.mean())
    design /= np.maximum(design.std(axis=0), 1e-8)
    vectors, singular, _ = np.linalg.svd(design, full_matrices=False)
    shrinkage = singular**2 / (singular**2 + count * np.logspace(-4, 6, 31)[:, None])
    errors = ((residual - (shrinkage * (residual @ vectors)) @ vectors.T) ** 2).sum(axis=1)
    freedom = count - 1 - shrinkage.sum(axis=1)
    # Generalised cross-validation, which cannot be trusted close to interpolation.
    best = np.argmin(np.where(freedom > count / 4, errors / freedom**2, np.inf))
    return spread * float(np.clip(np.sqrt(errors[best] / freedom[best]), 1e-3, 1.0))
