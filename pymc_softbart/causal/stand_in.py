"""The Gaussian data that the pilot sees in place of an outcome of any family, with any groups."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg

from ..formula.frame import Frame
from ..formula.groups import Grouping
from ..models.pilot_rows import choose_rows
from ..models.response import Response
from ..posterior.training import spread_rows
from ..predictors import Encoding
from ..predictors.column import Floats

_ROWS = 5_000
_ROUNDS = 50
_FITTED = 0.9  # the leverage beyond which a row's own groups leave nothing of it


class StandIn(NamedTuple):
    """Some training rows.

    Attributes
    ----------
    rows : ndarray
        Their positions.
    y, weights : ndarray
        Shares, ranks or values on the link's scale, less the groups' effects; and their precisions.
    noise_left : float
        The share of the noise sd that the estimated effects of groups have not taken with them.
    """

    rows: NDArray[np.intp]
    y: Floats
    weights: Floats
    noise_left: float


def stand_in(
    response: Response,
    frame: Frame,
    X: pd.DataFrame,
    Z: Floats,
    groupings: Sequence[Grouping],
    clusters: NDArray[np.intp] | None,
) -> StandIn:
    """From the confounders X and the treatment's codes Z, (effects, n), at all training rows."""
    seen, family = response.typical, response.family
    some, weights = choose_rows(response, frame, groupings, _ROWS)
    chosen = spread_rows(len(some), _ROWS)
    some, weights = some[chosen], weights[chosen] * seen.trials[some[chosen]]
    has_shares, rows = hasattr(family, "probability"), response.counted[some]
    y = (seen.y / seen.trials if has_shares else family.linearised(seen))[some]
    leverage = np.zeros(len(y))
    if groupings and np.ptp(y):
        encoding = Encoding.learn(X, "minmax")
        columns = encoding.columns(encoding.codes(X)[rows])
        linear = [columns.dense()] if columns.shape[0] < len(y) / 4 else []
        fixed = np.vstack([np.ones(len(y)), Z[:, rows], *linear])
        effects = [
            (np.unique(each.positions(frame)[rows], return_inverse=True)[1], z)
            for each in groupings
            for z in each.matrix(frame)[rows].T
            if z.any()
        ]
        y, leverage = _less_groups(y, weights, fixed.T, effects)
    if clusters is not None:  # what is left of their levels would pass for a varying effect
        y = y - pd.Series(y).groupby(clusters[rows]).transform("mean").to_numpy()
    kept = leverage <= max(_FITTED, np.quantile(leverage, 0.1))
    left = float(np.sqrt(1 - min(leverage[kept].mean(), _FITTED)))
    return StandIn(rows[kept], y[kept], weights[kept] / weights[kept].mean(), left)


def _less_groups(
    y: Floats, weights: Floats, fixed: Floats, effects: list[tuple[NDArray[np.intp], Floats]]
) -> tuple[Floats, Floats]:
    """y less the groups' effects in a linear mixed model, and each row's leverage on them.

    An effect is given by each row's group and multiplier. The fit is by backfitting, with EM steps
    for the variances.
    """
    root = np.sqrt(weights)
    basis, values = linalg.orth(fixed * root[:, None]), (y - y.mean()) * root
    noise, parts = float(values.var()), np.zeros((len(effects), len(y)))
    priors = [noise / np.mean((z * root) ** 2) for _, z in effects]
    for _ in range(_ROUNDS):
        rest, leverage = values - parts.sum(axis=0), np.zeros(len(y))
        rest -= basis @ (rest @ basis)
        for at, (groups, multiplier) in enumerate(effects):
            z, rest = multiplier * root, rest + parts[at]
            precision = np.bincount(groups, z**2) + noise / priors[at]
            means = np.bincount(groups, z * rest) / precision
            parts[at], priors[at] = z * means[groups], np.mean(means**2 + noise / precision)
            rest, leverage = rest - parts[at], leverage + z**2 / precision[groups]
        noise = max(
            float(rest @ rest) / max(len(y) - leverage.sum(), 1), 1e-12 * float(values.var())
        )
    return y - parts.sum(axis=0) / root, leverage
