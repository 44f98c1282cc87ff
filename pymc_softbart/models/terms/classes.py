"""A term under a categorical outcome."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..source import Source
from .base import ModelTerm


class ByClass(ModelTerm):
    """One term for each class but the first, with which the others are compared."""

    def __init__(self, name: str, terms: list[ModelTerm]) -> None:
        self.name, self._terms = name, terms

    def value(self, source: Source) -> Any:
        return _stacked(source, [term.value(source) for term in self._terms])

    def variance(self, source: Source) -> Any:
        values = [term.variance(source) for term in self._terms]
        return _stacked(source, values) if np.ndim(values[0]) else 0.0

    def parts(self) -> Iterator[ModelTerm]:
        yield from self._terms


def _stacked(source: Source, values: list[Any]) -> Any:
    return source.math.stack([source.math.zeros_like(values[0]), *values], axis=-2)
