"""Which columns may have two roles in one model."""

from collections.abc import Iterable

from ..formula.algebra import Product


def columns_of(terms: Iterable[Product]) -> set[str]:
    """The columns of the frame that some terms need."""
    return {name for term in terms for variable in term for name in variable.columns}
