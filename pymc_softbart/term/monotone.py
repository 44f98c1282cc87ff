"""Reading `monotone`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..predictors import Encoding

Directions = Mapping[Any, int] | None


def read_directions(monotone: Any, encoding: Encoding) -> dict[int, int]:
    """By the position of each monotone predictor, 1 or -1. A 0 leaves a predictor free."""
    if monotone is None:
        return {}
    if not isinstance(monotone, Mapping):
        raise TypeError(
            "`monotone` must map predictors, by name or position, to 1 for rising or -1 for "
            f"falling, as in {{{encoding.names[0]!r}: 1}}; got {monotone!r}."
        )
    found: dict[int, int] = {}
    for name, direction in monotone.items():
        try:
            position = encoding.index(name)
        except (TypeError, ValueError) as error:
            raise ValueError(f"`monotone` must name predictors of the forest. {error}") from None
        if isinstance(direction, bool | np.bool_) or direction not in (1, 0, -1):
            raise ValueError(
                f"`monotone` needs 1 for rising or -1 for falling, but {name!r} has {direction!r}."
            )
        if found.setdefault(position, int(direction)) != direction:
            raise ValueError(f"`monotone` gives {encoding.names[position]!r} two directions.")
    return {position: direction for position, direction in found.items() if direction}


def ranked(encoding: Encoding, directions: Mapping[int, int]) -> Encoding:
    """The encoding with each monotone category as one column, of its levels' ranks."""
    predictors = list(encoding.predictors)
    for position in directions:
        if (predictor := predictors[position]).curve is not None:
            continue
        if len(predictor.order) < 2:
            raise TypeError(
                f"f cannot be monotone in {predictor.name!r}, whose levels have no order. Declare "
                "one, with pd.Categorical(values, levels, ordered=True) or a polars Enum."
            )
        predictors[position] = dataclasses.replace(predictor, is_ranked=True)
    return dataclasses.replace(encoding, predictors=tuple(predictors))


def monotone_settings(
    encoding: Encoding,
    directions: Mapping[int, int],
    group: Sequence[int],
    is_active: Any,
    weight: Sequence[float],
) -> dict[str, Any]:
    """Those of a `Prior`. `weight` is each group's in the soft trees, or 0 if they cannot split.

    In the ramps' later gates, a monotone predictor weighs as much as the average other one.
    """
    by_column, chances = np.zeros(len(group), int), np.array(weight) * np.count_nonzero(weight)
    for position, direction in directions.items():
        columns = np.arange(*encoding.owner.searchsorted([position, position + 1]))
        by_column[columns[: len(columns) - encoding.predictors[position].has_missing]] = direction
        chances[group[columns[0]]] = 1.0
    chances = (chances / np.bincount(group, is_active))[list(group)] * is_active
    return {
        "monotone": tuple(by_column.tolist()),
        "monotone_weight": tuple(float(f"{each:.4g}") for each in chances),
    }
