"""How many threads the kernel may use, and keeping linear algebra to one."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (it brings a BLAS of its own, which must be loaded to be found)
from threadpoolctl import ThreadpoolController

_ALLOWED: ContextVar[int | None] = ContextVar("threads", default=None)
_MOST_UNASKED = 8


@cache
def _libraries() -> list[Any]:
    """Searching the process takes milliseconds, and so is done once."""
    return ThreadpoolController().select(user_api="blas").lib_controllers


def thread_count() -> int:
    """Those of the running chain. Elsewhere as many as BLAS has, whose limit users know to set."""
    if allowed := _ALLOWED.get():
        return allowed
    counts = [library.get_num_threads() or 1 for library in _libraries()]
    return min(min(counts, default=1), _MOST_UNASKED)


def in_threads(function: Callable[[Any], None], items: Sequence[Any]) -> None:
    """Call a function that releases the GIL on each item."""
    if len(items) < 2 or (count := thread_count()) == 1:
        for item in items:
            function(item)
        return
    with ThreadPoolExecutor(count) as pool:
        list(pool.map(function, items))


@contextmanager
def chain_threads(count: int) -> Iterator[None]:
    """Give the kernel so many threads. Hold each BLAS to one, and then restore the user's setting.

    PyMC sets no limit where it forks its chains. Each chain would start a pool of threads, which
    gain nothing on matrices this small, and spin on the other chains' cores.
    """
    counts = [(library, library.get_num_threads()) for library in _libraries()]
    several = [(library, own) for library, own in counts if own and own > 1]
    for library, _ in several:
        library.set_num_threads(1)
    token = _ALLOWED.set(count)
    try:
        yield
    finally:
        _ALLOWED.reset(token)
        for library, own in several:
            library.set_num_threads(own)
