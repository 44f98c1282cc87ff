"""A term under a categorical outcome."""

from collections.abc import Iterator
from typing import Any

from ..source import Source
from .base import ModelTerm


class ByClass(ModelTerm):
    """One term for each class but the first, with which the others are compared."""

    def __init__(self, name: str, terms: list[ModelTerm]) -> None:
        self.name, self._terms = name, terms

    def value(self, source: Source) -> Any:
        values = [term.value(source) for term in self._terms]
        return source.math.stack([source.math.zeros_like(values[0]), *values], axis=-2)

    def parts(self) -> Iterator[ModelTerm]:
        yield from self._terms
