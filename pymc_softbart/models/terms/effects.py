"""Correlated Normal effects of groups, in coordinates that suit NUTS at any size of group.

An effect u with prior sd tau, of which the data hold the information I, is sampled as
``raw = u * sqrt(1 / tau**2 + I)``. Given tau, its posterior sd is then near 1 whatever tau is. So
a group with little data is non-centred, one with much is centred, and the two blend as tau moves
(compare Papaspiliopoulos, Roberts and Skold 2007). A wrong guess of I leaves the model as it is.
"""

import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...predictors.column import Floats

Factor = dict[tuple[int, int], Any]  # the entries of a lower triangle that are not 0

_LKJ_ETA = 2.0


def correlation_factor(name: str, blocks: list[range]) -> Factor:
    """The Cholesky factor of an LKJ correlation in each block.

    Its partial correlations are independent Betas (Lewandowski, Kurowicka and Joe 2009).
    """
    pairs = [(i, j, block) for block in blocks for i in block for j in block if j < i]
    shapes = np.array([_LKJ_ETA + (block.stop - j - 2) / 2 for _, j, block in pairs])
    partials = 2 * pm.Beta(name, shapes, shapes) - 1 if pairs else []
    factor: Factor = {(i, i): 1.0 for block in blocks for i in block}
    for position, (i, j, _) in enumerate(pairs):
        factor[i, j] = partials[position] * factor[i, i]
        factor[i, i] = factor[i, i] * pt.sqrt(1 - partials[position] ** 2)
    return factor


def correlation(factor: Factor, i: int, j: int) -> Any:
    """The correlation of effects i > j of one block."""
    return sum(factor[i, k] * factor[j, k] for k in range(j + 1) if (j, k) in factor)


def declare_effects(
    stem: str, sds: list[Any], factor: Factor, information: Floats, dim: str, *, many: bool
) -> list[Any]:
    """Each effect of all groups, given the `information` on it, shape (groups, effects).

    Of `many` groups the mean effect is a variable of its own, which the step draws together with
    the forest that it trades off against. A reflection, which leaves the prior as it is, puts it
    in the place of a group of middling size.
    """
    count, information = len(information), information.copy()
    pivot = int(np.argsort(information[:, 0])[count // 2]) if many else None
    if pivot is not None:
        information[pivot] = information.mean(axis=0)
    effects: list[Any] = []
    standard: list[Any] = []
    for i, sd in enumerate(sds):
        # The prior of this effect given the earlier ones, and its posterior's share of that sd.
        centre = sum(factor[i, j] * standard[j] for j in range(i) if (i, j) in factor)
        centre = centre / factor[i, i]
        width = sd * factor[i, i]
        ratio = _ratio(width, information[:, i])
        name = f"{stem}_raw_{i}" if len(sds) > 1 else f"{stem}_raw"
        mean = centre * (ratio - 1 / ratio)
        standard.append((_normal(name, mean, ratio, pivot, dim) - mean) / ratio)
        effects.append(_reflect(width * (centre + standard[i]), count, pivot))
    return effects


def is_raw_effect(name: str) -> bool:
    """Whether `declare_effects` gives a free variable such a name."""
    return re.search(r"(?<!_corr)_raw(_\d+)?(_mean)?$", name) is not None


def _ratio(width: Any, information: Floats) -> Any:
    """Groups of one size get one number: PyTensor 2 logs errors over a constant of equal values."""
    values = information if np.ptp(information) else information[0]
    return pt.broadcast_to(pt.sqrt(1 + values * width**2), information.shape)


def _normal(name: str, mean: Any, sd: Any, pivot: int | None, dim: str) -> Any:
    if pivot is None:
        return pm.Normal(name, mean, sd, dims=dim)
    others = np.delete(np.arange(len(pm.modelcontext(None).coords[dim])), pivot)
    rest = pm.Normal(name, mean[others], sd[others], shape=len(others))
    level = pm.Normal(f"{name}_mean", mean[pivot], sd[pivot])
    return pt.concatenate([rest[:pivot], level[None], rest[pivot:]])


def _reflect(values: Any, count: int, pivot: int | None) -> Any:
    """Householder's reflection that turns the entry `pivot` into a constant over all groups."""
    if pivot is None:
        return values
    normal = np.full(count, count**-0.5)
    normal[pivot] += 1
    return values - normal * (values * normal).sum() / normal[pivot]
