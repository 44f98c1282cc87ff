"""The variables that feed a forest's predictors, and their jumps."""

from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.random import Generator

from ..kernel.arrays import Indices, Vector
from ..sampler.latent import Jumps, find_jumps
from ..sampler.tuning import JUMP_ROUNDS, JUMP_SURVEYS
from .bridge import Point
from .plain import dumps, loads


def _sets(shape: tuple[int, ...]) -> list[Indices]:
    """The entries that may be independent: a vector's, or those of each column of a matrix."""
    entries = np.arange(np.prod(shape, dtype=int)).reshape(shape).squeeze()
    if entries.ndim == 2:
        return list(entries if len(entries) < len(entries.T) else entries.T)
    return [entries] if entries.ndim == 1 else []


class Latents:
    """For one chain at a time. `names` are those of continuous value variables."""

    def __init__(
        self, model: pm.Model, names: list[str], compile_kwargs: dict[str, Any] | None
    ) -> None:
        self._names = names
        self._dtypes = {value.name: value.dtype for value in model.value_vars}
        terms = pt.concatenate([each.ravel() for each in model.logp(sum=False)])
        with model:
            self._function = pm.compile(
                model.value_vars, terms, on_unused_input="ignore", **(compile_kwargs or {})
            )
        self._function.trust_input = True
        self.begin_chain(None)

    def begin_chain(self, tune: int | None) -> None:
        self._draw = 0
        self._jumps: dict[tuple[str, int], Jumps | None] = {}

    @property
    def learned(self) -> bytes:
        return dumps((self._draw, self._jumps))

    @learned.setter
    def learned(self, learned: bytes) -> None:
        self._draw, self._jumps = loads(learned)

    @property
    def can_jump(self) -> bool:
        return any(self._jumps.values())

    def _terms(self, point: Point, name: str, entries: Indices, values: Vector) -> Vector:
        changed = np.array(point[name], order="C")
        changed.reshape(-1)[entries] = values
        point = point | {name: changed}
        inputs = (np.asarray(point[each], dtype) for each, dtype in self._dtypes.items())
        return np.array(self._function(*inputs), dtype=np.float64)

    def draw(self, point: Point, rng: Generator, tuning: bool, movable: Collection[str]) -> Point:
        self._draw += tuning
        point = dict(point)
        for name in (name for name in self._names if name in movable):
            for number, entries in enumerate(_sets(np.shape(point[name]))):
                terms, moved = partial(self._terms, point, name, entries), point[name].flatten()
                values = moved[entries].astype(np.float64)
                if tuning and self._draw in JUMP_SURVEYS:
                    self._jumps[name, number] = find_jumps(terms, values, rng)
                if jumps := self._jumps.get((name, number)):
                    here = terms(values)
                    for _ in range(JUMP_ROUNDS):
                        here = jumps.step(terms, values, here, rng)
                    moved[entries] = values
                    point[name] = moved.reshape(point[name].shape)
        return point
