"""Compiling the soft sweep in another process, while this one compiles everything else.

The other process only fills numba's cache. If it fails, this one compiles the sweep as usual.
"""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from .jit import cache_folder, is_cached
from .soft.sweep import sweep

# An empty module stands for the package, whose own import would wait for PyMC. Single leaves that
# make no move need no `rebuild`, which the first process compiles.
_PROGRAM = """
import sys, types
package = sys.modules["pymc_softbart"] = types.ModuleType("pymc_softbart")
package.__path__ = sys.argv[1:]
import numpy as np
from pymc_softbart.kernel.forest import LiveForest
from pymc_softbart.kernel.settings import Prior
from pymc_softbart.kernel.soft import sweeper
sweeper.rebuild = lambda *arguments: None
trees = LiveForest(Prior((0,), (1.0,), 4, 1), np.zeros((1, 1))).trees
trees.sweep(np.random.default_rng(0), passes=0)
"""
_PATIENCE = 300  # seconds
_started: list[subprocess.Popen[bytes]] = []


def begin_compiling() -> None:
    """Unless it is done or begun, or there is no core or no cache for it."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    is_python = sys.executable and not hasattr(sys, "frozen")
    if _started or is_cached(sweep) or not (is_python and cache_folder(sweep)) or cores == 1:
        return
    command, quiet = [sys.executable, "-P", "-c", _PROGRAM], subprocess.DEVNULL
    with suppress(OSError):
        package = Path(__file__).parents[1]
        _started.append(subprocess.Popen([*command, package], stdout=quiet, stderr=quiet))


def finish_compiling() -> None:
    while _started:
        with suppress(subprocess.TimeoutExpired):
            _started[-1].wait(_PATIENCE)
        _started.pop().kill()
