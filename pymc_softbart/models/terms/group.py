"""Intercepts and slopes that vary between groups."""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from ...formula.frame import Frame
from ...formula.groups import INTERCEPT, Grouping
from ...predictors import storable_labels
from ...predictors.column import Floats
from ...support.weighted import mean_and_spread
from ..source import Graph, Source
from .base import ModelTerm, Names, Scale
from .effects import correlation_factor, correlations, declare_effects, is_raw_effect, pairs_in

_SUFFIXES = ("_effect", "_sd", "_corr", "_index", "_Z", "_term", "_pair", "_raw")
# Effects, and effects times rows, beyond which the forests' step may not probe every one.
_MANY, _MANY_CELLS = 1_000, 10**7
# So many effects each get a free variable and nodes of their own, which are faster to run but slow
# to compile.
_SEPARATE = 3


class GroupNames(NamedTuple):
    """The dimension of the groups, what a term's other names begin with, and its effects."""

    dim: str
    stem: str
    effect: str

    @classmethod
    def free(cls, dim: str, label: str, names: Names) -> "GroupNames":
        stem = names(label, *_SUFFIXES)
        return cls(dim, stem, f"{stem}_effect")


class GroupTerm(ModelTerm):
    """``Z @ effect[group]``, where each group's effects are Normal around 0.

    With only an intercept, the effects and their sd have no dimension for the term. Once it is
    declared, `has_many` says whether the mean effect is a variable of its own.
    """

    section = "Group effects"

    def __init__(self, name: str, grouping: Grouping, names: GroupNames) -> None:
        self.name, self.grouping = name, grouping
        self._dim, self._stem, self._effect = names
        self._is_plain = grouping.effects == [INTERCEPT]
        self._pairs = pairs_in(grouping.blocks)

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:
        stem, Z, count = self._stem, self.grouping.matrix(frame), len(self.grouping.labels)
        self.has_many = count * Z.shape[1] > min(_MANY, _MANY_CELLS / len(Z))
        model.add_coord(self._dim, storable_labels(self.grouping.labels))
        positions, squares = self.grouping.positions(frame), Z.T**2 * scale.information
        information = np.array([np.bincount(positions, each, count) for each in squares], float)
        if self._is_plain:
            sd = pm.HalfNormal(f"{stem}_sd", scale.spread)
            pm.Deterministic(self._effect, self._intercepts(frame, sd, information), dims=self._dim)
            return
        model.add_coord(f"{stem}_term", self.grouping.effects)
        size = mean_and_spread(Z, scale.shares)[1]
        sd = pm.HalfNormal(f"{stem}_sd", scale.spread / size, dims=f"{stem}_term")
        factor = correlation_factor(f"{stem}_corr_raw", self.grouping.blocks)
        stacked = len(size) > _SEPARATE and not frame.settle("separate_effects", lambda: False)
        effects = declare_effects(
            stem, sd[:, None], factor, information, self._dim, many=self.has_many, stacked=stacked
        )
        pm.Deterministic(self._effect, effects.T, dims=(self._dim, f"{stem}_term"))
        if self._pairs:
            model.add_coord(f"{stem}_pair", self._pair_names())
            pm.Deterministic(f"{stem}_corr", correlations(factor, self._pairs), dims=f"{stem}_pair")

    def value(self, source: Source) -> Any:
        effects, frame = source[self._effect], source.frame
        if source.groups is not None and self.grouping.name not in source.groups:
            return np.zeros((*effects.shape[:2], len(frame.index)))
        positions = self.grouping.positions(frame, allow_new=source.rng is not None)
        if source.rng is not None and (new := positions.max() + 1 - effects.shape[2]) > 0:
            effects = np.concatenate([effects, self._draw(source, source.rng, new)], axis=2)
        index = source.data(f"{self._stem}_index", positions)
        if self._is_plain:
            return effects[..., index]
        matrix = self.grouping.matrix(frame)
        Z = source.data(f"{self._stem}_Z", matrix, ("row", f"{self._stem}_term"))
        if isinstance(source, Graph) and matrix.shape[1] > _SEPARATE:
            return (effects[index] * Z).sum(axis=1)
        return sum(effects[..., at][..., index] * Z[:, at] for at in range(matrix.shape[1]))

    def variance(self, source: Source) -> Any:
        sd, Z = source[f"{self._stem}_sd"], self.grouping.matrix(source.frame)
        sd = sd.reshape(*sd.shape[:2], -1)
        covariance = sd[..., None] * self._correlation(source, sd.shape) * sd[..., None, :]
        products = (Z[:, :, None] * Z[:, None]).reshape(len(Z), -1)
        return (covariance.reshape(*sd.shape[:2], -1) @ products.T).clip(0)

    def is_linear_in(self, variable: str) -> bool:
        return is_raw_effect(variable)

    def pilot(self, frame: Frame) -> Floats:
        positions, Z = self.grouping.positions(frame), self.grouping.matrix(frame)
        groups, sizes = np.unique(positions, return_counts=True)
        members = positions[:, None] == groups[sizes > Z.shape[1]]
        return (members[:, :, None] * Z[:, None]).reshape(len(Z), -1)

    def quantities(self, source: Source) -> dict[str, Floats]:
        sd, corr = f"{self._stem}_sd", f"{self._stem}_corr"
        if self._is_plain:
            return {sd: source[sd]}
        labels = {sd: self.grouping.effects, corr: self._pair_names()}
        return {
            f"{name}[{label}]": source[name][..., at]
            for name in labels
            for at, label in enumerate(labels[name])
        }

    def _intercepts(self, frame: Frame, sd: Any, information: Floats) -> Any:
        given = sd, np.eye(1), information, self._dim
        return declare_effects(self._stem, *given, many=self.has_many)[0]

    def _pair_names(self) -> list[str]:
        effects = self.grouping.effects
        return [f"{effects[j]}, {effects[i]}" for i, j in self._pairs]

    def _correlation(self, source: Source, shape: tuple[int, ...]) -> Floats:
        """(chain, draw, effect, effect), from a `shape` that begins and ends so."""
        matrix = np.tile(np.eye(shape[-1]), (*shape[:2], 1, 1))
        if self._pairs:
            i, j = np.transpose(self._pairs)
            matrix[..., i, j] = matrix[..., j, i] = source[f"{self._stem}_corr"]
        return matrix

    def _draw(self, source: Source, rng: np.random.Generator, count: int) -> Floats:
        """The effects of new groups, (chain, draw, count[, effect])."""
        sd = source[f"{self._stem}_sd"][:, :, None]
        standard = rng.standard_normal((*sd.shape[:2], count, *sd.shape[3:]))
        if self._pairs:
            matrix = self._correlation(source, sd.shape)
            standard = standard @ np.linalg.cholesky(matrix).swapaxes(-1, -2)
        return sd * standard
