"""Correlated Normal effects of groups, in coordinates that suit NUTS at any size of group.

An effect u with prior sd tau, of which the data hold the information I, is sampled as
``raw = u * sqrt(1 / tau**2 + I)``. Given tau, its posterior sd is then near 1 whatever tau is. So
a group with little data is non-centred, one with much is centred, and the two blend as tau moves
(compare Papaspiliopoulos, Roberts and Skold 2007). A wrong guess of I leaves the model as it is.

All effects are computed together, as a matrix (effects, groups), so that the graph does not grow
with their number.
"""

import math
import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...adapter.compat import register_logprob, register_support_point
from ...predictors.column import Floats
from .substitution import Substitution

Pairs = list[tuple[int, int]]  # the effects i > j that are correlated

_LKJ_ETA = 2.0


def correlation_factor(name: str, blocks: list[range]) -> Any:
    """The Cholesky factor of an LKJ correlation in each block.

    Its partial correlations are independent Betas (Lewandowski, Kurowicka and Joe 2009).
    """
    size = blocks[-1].stop
    if not (pairs := pairs_in(blocks)):
        return np.eye(size)
    ends = [block.stop for block in blocks for _ in block]
    shapes = np.array([_LKJ_ETA + (ends[j] - j - 2) / 2 for _, j in pairs])
    places = np.ravel_multi_index(tuple(np.transpose(pairs)), (size, size))
    partials = pt.zeros(size**2)[places].set(2 * pm.Beta(name, shapes, shapes) - 1)
    partials = partials.reshape((size, size))
    left = pt.log1p(-(partials**2)) @ np.tri(size, k=-1).T  # of a row's length, before each entry
    return (partials + np.eye(size)) * pt.exp(left / 2)


def pairs_in(blocks: list[range]) -> Pairs:
    return [(i, j) for block in blocks for i in block for j in block if j < i]


def correlations(factor: Any, pairs: Pairs) -> Any:
    places = np.ravel_multi_index(tuple(np.transpose(pairs)), factor.type.shape)
    return (factor @ factor.T).ravel()[places]


def declare_effects(
    stem: str,
    sds: Any,
    factor: Any,
    information: Floats,
    dim: str,
    *,
    many: bool,
    stacked: bool = False,
) -> Any:
    """The effects of all groups, given the `information` on them; both (effects, groups).

    `sds` broadcasts to that shape. Of `many` groups the mean effect is a variable
    of its own, which the step draws together with the forest that it trades off against. A
    reflection, which leaves the prior as it is, puts it in the place of a group of middling size.

    Each effect's raw values are a free variable, or if `stacked` a row of one.
    """
    (size, count), factor = information.shape, pt.as_tensor(factor)
    if many:
        pivot = int(np.argsort(information[0])[count // 2])
        information = np.column_stack([np.delete(information, pivot, 1), information.mean(axis=1)])
    ratio, dims = _ratio(sds * _diagonal(factor), information), None if many else (dim,)
    pieces, model = _pieces(size, many, stacked), pm.modelcontext(None)
    if size == 1:
        raw = [pm.Normal(stem + end, 0, ratio[at], dims=dims) for end, at in pieces.items()]
    else:
        named = zip(_raw_effects(ratio, factor, pieces), pieces, strict=True)
        raw = [
            model.register_rv(rv, stem + end, dims=None if stacked else dims) for rv, end in named
        ]
    joined = _joined(raw, ratio)
    for end, at in _pieces(size, many, stacked=False).items() if stacked else ():
        pm.Deterministic(stem + end, joined[at], dims=dims)
    standard = _standard(joined, ratio, factor)
    effects = sds * (factor @ standard if size > 1 else standard)
    return _reflect(effects, count, pivot) if many else effects


def is_raw_effect(name: str) -> bool:
    """Whether `declare_effects` gives a free variable such a name."""
    return re.search(r"(?<!_corr)_raw(_\d+)?(_mean)?$", name) is not None


class RawEffectsRV(pm.SymbolicRandomVariable):
    """Standard Normals, `_ratio` and a correlation's factor -> the raw effects, piece by piece.

    Given the earlier effects of its group, each is Normal with its ratio as the sd.
    """

    name, _print_name = "raw_effects", ("RawEffects", "\\operatorname{RawEffects}")


@register_support_point(RawEffectsRV)
def _zeros(op: RawEffectsRV, rv: Any, *_inputs: Any) -> Any:
    return pt.zeros(rv.type.shape, rv.dtype)


@register_logprob(RawEffectsRV)
def _log_densities(
    op: RawEffectsRV, values: Any, _normals: Any, ratio: Any, factor: Any, **_: Any
) -> list[Any]:
    if len(values) < len(op.output_types):
        raise NotImplementedError("The raw effects of a group term have only a joint density.")
    standard = _standard(_joined(values, ratio), ratio, factor)
    density = -(standard**2) / 2 - pt.log(ratio) - math.log(2 * math.pi) / 2
    many, stacked = values[-1].ndim < values[0].ndim, values[0].ndim == 2
    return [density[at] for at in _pieces(ratio.type.shape[0], many, stacked).values()]


def _pieces(size: int, many: bool, stacked: bool) -> dict[str, Any]:
    """Where each variable lies in the matrix of raw effects, by the end of its name."""
    rows: dict[str, Any] = {f"_raw_{at}" if size > 1 else "_raw": at for at in range(size)}
    rows = {"_raw": slice(None)} if stacked else rows
    columns = {"": slice(-1), "_mean": -1} if many else {"": slice(None)}
    return {row + end: (rows[row], columns[end]) for row in rows for end in columns}


def _joined(raw: Any, ratio: Any) -> Any:
    """The matrix, from its `_pieces`."""
    if raw[0].ndim == 2:
        return pt.concatenate([each if each.ndim == 2 else each[:, None] for each in raw], axis=1)
    return pt.concatenate([pt.atleast_1d(each) for each in raw]).reshape(ratio.type.shape)


def _raw_effects(ratio: Any, factor: Any, pieces: dict[str, Any]) -> list[Any]:
    given = pm.Normal.dist(size=ratio.type.shape), ratio, factor
    normals, ratios, lower = inputs = [each.type() for each in given]
    raw = ratios * (normals + _gains(ratios, lower) * (_links(lower) @ normals))
    raw = pt.specify_shape(raw.astype(normals.dtype), ratio.type.shape)
    outputs = [raw[at] for at in pieces.values()]
    signature = "(k,g),(k,g),(k,k)->" + ",".join(("()", "(p)", "(k,p)")[x.ndim] for x in outputs)
    return RawEffectsRV(inputs, outputs, extended_signature=signature)(*given, return_list=True)


def _standard(raw: Any, ratio: Any, factor: Any) -> Any:
    """The independent standard Normals of which `factor` makes the effects."""
    values = raw / ratio
    if (size := ratio.type.shape[0]) == 1:
        return values
    links, gains = _links(factor), _gains(ratio, factor)
    return values - gains * (links @ values) if size == 2 else Substitution()(links, gains, values)


def _gains(ratio: Any, factor: Any) -> Any:
    """How far a raw effect follows what the earlier effects say of it."""
    return (1 - 1 / ratio**2) / _diagonal(factor)


def _links(factor: Any) -> Any:
    return factor * np.tri(factor.type.shape[0], k=-1)


def _diagonal(factor: Any) -> Any:
    return (factor * np.eye(factor.type.shape[0])).sum(axis=1, keepdims=True)


def _ratio(widths: Any, information: Floats) -> Any:
    """An effect's prior sd given the earlier ones, over its posterior's.

    Groups of one size get one number: PyTensor 2 logs errors over a constant of equal values.
    """
    values = information if np.ptp(information) else information.flat[0]
    return pt.broadcast_to(pt.sqrt(1 + values * widths**2), information.shape)


def _reflect(values: Any, count: int, pivot: int) -> Any:
    """Move the last column to `pivot`, and make it a constant by Householder's reflection."""
    values = pt.concatenate([values[:, :pivot], values[:, -1:], values[:, pivot:-1]], axis=1)
    normal = np.full(count, count**-0.5)
    normal[pivot] += 1
    return values - normal * (values * normal).sum(axis=1, keepdims=True) / normal[pivot]
