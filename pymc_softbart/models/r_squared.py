"""Var(mean) / (Var(mean) + noise variance) over the training rows (Gelman et al. 2019).

On a large table every draw is taken at a sample of the rows, and a few draws at all rows. Those few
choose the sample, and correct its level. What is left of its error widens the interval a little.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..formula.frame import CHUNK_ROWS, Frame
from ..predictors.column import Floats
from ..support.weighted import representative_rows
from .model import Model, ModelLaw
from .questions.walk import Walk
from .source import StoredDraws

_ROWS, _DRAWS = 5_000, 8

Part = tuple[Floats, Floats]  # the mean and the noise variance at some rows: (chain, draw, row)


def r_squared(model: Model, idata: Any) -> dict[str, dict[str, Floats]]:
    """Its section of the summary, if it has a meaning for the family."""
    response, frame = model.response, model.frame.take(model.response.counted)
    walk, weights = Walk(model, idata, frame), response.units(frame) * response.sampling(frame)
    first = walk.at(frame.take(slice(1))).first_draw()
    if response.family.signal_and_noise(ModelLaw(model, first)) is None:
        return {}
    if _ROWS / len(weights) + _DRAWS / np.prod(walk.draws) > 0.5:  # too little would be saved
        signal, noise = _variances(_parts(model, idata, frame), weights)
        return {"Fit": {"r_squared": signal / (signal + noise)}}
    few = walk.some_draws(_DRAWS).idata
    parts = list(_parts(model, few, frame))
    whole = _variances(parts, weights)
    chances = weights * _influence(parts, weights)
    rows, counts = np.unique(
        representative_rows(chances / chances.sum(), _ROWS), return_counts=True
    )
    some, shares = frame.take(rows), counts * weights[rows] / chances[rows]
    found, seen = (_variances(_parts(model, each, some), shares) for each in (idata, few))
    signal, noise = (each * _ratio(*pair) for each, *pair in zip(found, whole, seen, strict=True))
    return {"Fit, from a sample of the rows": {"r_squared": signal / (signal + noise)}}


def _parts(model: Model, idata: Any, frame: Frame) -> Iterator[Part]:
    for part in frame.chunks():
        found = model.response.family.signal_and_noise(ModelLaw(model, StoredDraws(idata, part)))
        assert found is not None
        yield found[0], np.broadcast_to(found[1], found[0].shape)


def _variances(parts: Iterable[Part], weights: Floats) -> tuple[Floats, Floats]:
    """That of the mean over the rows, and that of their noise."""
    moments: Any = 0.0
    origin = None
    for at, (signal, noise) in enumerate(parts):
        origin = signal.mean(axis=-1, keepdims=True) if origin is None else origin
        own, centred = weights[at * CHUNK_ROWS :][:CHUNK_ROWS], signal - origin
        moments += np.array([each @ own for each in (centred, centred**2, noise)])
    mean, square, noise = moments / weights.sum()
    return square - mean**2, noise


def _influence(parts: list[Part], weights: Floats) -> Floats:
    """1, plus a row's part in each variance over the mean row's. No row that matters is missed."""
    signal, noise = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    squares = (signal - np.average(signal, -1, weights, keepdims=True)) ** 2
    sizes = (each.mean(axis=(0, 1)) for each in (squares, noise))
    return sum((x / (np.average(x, weights=weights) or 1.0) for x in sizes), np.ones(len(weights)))


def _ratio(whole: Floats, sample: Floats) -> float:
    return float(whole.mean() / sample.mean()) if sample.mean() > 0 else 1.0
