"""A term under a categorical outcome."""

from collections.abc import Iterator
from typing import Any

import pymc as pm

from ...formula.frame import Frame
from ..source import Source
from .base import Scale, Term


class ByClass(Term):
    """One term for each class but the first, with which the others are compared."""

    def __init__(self, name: str, terms: list[Term]) -> None:
        self.name, self._terms = name, terms

    def declare(self, model: pm.Model, frame: Frame, scale: Scale) -> None:
        for term in self._terms:
            term.declare(model, frame, scale)

    def value(self, source: Source) -> Any:
        values = [term.value(source) for term in self._terms]
        return source.math.stack([source.math.zeros_like(values[0]), *values], axis=-2)

    def parts(self) -> Iterator[Term]:
        yield from self._terms
