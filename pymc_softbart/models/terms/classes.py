"""A term under an outcome of several classes, or an event of several causes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..source import Source
from .base import ModelTerm


class ByClass(ModelTerm):
    """One term for each output. If they `are_relative`, the first output has none."""

    def __init__(self, name: str, terms: list[ModelTerm], are_relative: bool) -> None:
        self.name, self._terms, self._are_relative = name, terms, are_relative

    def value(self, source: Source) -> Any:
        return self._stacked(source, [term.value(source) for term in self._terms])

    def variance(self, source: Source) -> Any:
        values = [term.variance(source) for term in self._terms]
        return self._stacked(source, values) if np.ndim(values[0]) else 0.0

    def parts(self) -> Iterator[ModelTerm]:
        yield from self._terms

    def _stacked(self, source: Source, values: list[Any]) -> Any:
        first = [source.math.zeros_like(values[0])] if self._are_relative else []
        return source.math.stack([*first, *values], axis=-2)
