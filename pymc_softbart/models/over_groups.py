"""Whose group effects count in a prediction, and its mean over the population of groups.

At a row, the group terms of a linear predictor add up to one Normal variable. So the mean has one
integral for each predictor, or each class, that has groups and that the prediction reads.
"""

from collections.abc import Callable, Collection
from itertools import product
from typing import Any

import numpy as np
from scipy import special, stats

from ..predictors.column import Floats
from .families import Law
from .model import Model, ModelLaw
from .source import Source
from .terms import GroupTerm

_MOST_NODES, _FEWEST_NODES = 41, 5  # of Gauss and Hermite's rule, in one dimension
_POINTS = 1024  # in all dimensions


def chosen_groups(model: Model, groups: Any) -> Collection[str] | None:
    """The groupings that the argument `groups` keeps; None for all."""
    if isinstance(groups, bool | np.bool_):
        return None if groups else ()
    known = list(dict.fromkeys(term.grouping.name for term in model.parts(GroupTerm)))
    if isinstance(groups, str) and groups == "population" and groups not in known:
        return _Population()
    names = list(groups) if isinstance(groups, list | tuple | set) else [groups]
    if odd := [name for name in names if name not in known]:
        raise ValueError(
            f'`groups` must be True, False, "population" or some of the groupings {known}, not '
            f"{odd[0]!r}."
        )
    return names


class _Population(tuple[str, ...]):
    """No grouping counts, since all are integrated out."""


def is_population(groups: Collection[str] | None) -> bool:
    return isinstance(groups, _Population)


def refuse_population(groups: Collection[str] | None, wanted: str) -> None:
    if is_population(groups):
        raise ValueError(
            f'groups="population" gives a mean over groups, and no {wanted}. Give the rows labels '
            "of unseen groups, and pass new_groups=True."
        )


def expected(model: Model, source: Source, quantity: Callable[[Law], Floats]) -> Floats:
    """A quantity at the source's rows; with `groups="population"`, its mean over all groups."""
    if not is_population(source.groups):
        return quantity(ModelLaw(model, source))
    centres: dict[str, Floats] = {}
    typical = quantity(ModelLaw(model, source, centres))
    # Each dimension as its predictor, and an sd that is 0 for all classes but one.
    axes: list[tuple[str, Floats]] = []
    for name in centres:
        sd = np.sqrt(sum(term.variance(source) for term in model.predictors[name]))
        parts = [sd] if sd.ndim < 4 else [sd * own[:, None] for own in np.eye(sd.shape[-2])]
        axes += [(name, part) for part in parts if part.any()]
    if not axes:
        return typical
    total = np.zeros(typical.shape)
    for point, weight in zip(*_normal_rule(len(axes)), strict=True):
        shifts: dict[str, Any] = dict.fromkeys(centres, 0.0)
        for (name, sd), z in zip(axes, point, strict=True):
            shifts[name] = shifts[name] + z * sd
        total += weight * quantity(_Shifted(model, source, centres, shifts))
    return total


class _Shifted(ModelLaw):
    """A law whose predictors are moved from their `centres`."""

    def __init__(
        self, model: Model, source: Source, centres: dict[str, Floats], shifts: dict[str, Any]
    ) -> None:
        super().__init__(model, source, centres)
        self._shifts = shifts

    def __getitem__(self, predictor: str) -> Any:
        return super().__getitem__(predictor) + self._shifts.get(predictor, 0.0)


def _normal_rule(dimensions: int) -> tuple[Floats, Floats]:
    """Points and weights for a mean over standard Normals: a product rule, or else Sobol's."""
    count = min(int(_POINTS ** (1 / dimensions)), _MOST_NODES)
    if count < _FEWEST_NODES:
        half = special.ndtri(stats.qmc.Sobol(dimensions, seed=0).random(_POINTS // 2))
        return np.vstack([half, -half]), np.full(_POINTS, 1 / _POINTS)
    nodes, weights = special.roots_hermitenorm(count)
    cells = np.array(list(product(range(count), repeat=dimensions)))
    return nodes[cells], (weights / weights.sum())[cells].prod(axis=1)
