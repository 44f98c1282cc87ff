"""Keeping linear algebra on the one core that a chain was given."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> list[Any]:
    """Searching the process takes milliseconds, and so is done once."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold each BLAS to one thread, and then restore the user's setting.

    PyMC sets no limit where it forks its chains. Each chain would start a pool of threads, which
    gain nothing on matrices this small, and spin on the other chains' cores.
    """
    counts = [(library, library.get_num_threads()) for library in _libraries()]
    several = [(library, count) for library, count in counts if count and count > 1]
    for library, _ in several:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in several:
            library.set_num_threads(count)
