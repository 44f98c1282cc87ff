"""`pm.sample`, such that an interrupt which leaves no draws is a KeyboardInterrupt.

PyMC swallows an interrupt. It goes on to the next chain if they run one after another, and ends
with a ValueError if none of them got past warm-up.
"""

from collections.abc import Callable
from multiprocessing import active_children
from typing import Any

import pymc as pm


def sample(callback: Callable[..., Any] | None = None, **options: Any) -> Any:
    """The arguments are those of `pm.sample`."""
    awaits_draws = options.get("draws") != 0

    def watch(trace: Any, draw: Any) -> None:
        nonlocal awaits_draws
        awaits_draws = awaits_draws and draw.tuning
        if awaits_draws and draw.chain and not active_children():  # the first chain was cut short
            raise KeyboardInterrupt
        if callback is not None:
            callback(trace=trace, draw=draw)

    try:
        return pm.sample(callback=watch, **options)
    except ValueError as error:
        if awaits_draws and str(error).startswith("Not enough samples"):
            raise KeyboardInterrupt from None
        raise
