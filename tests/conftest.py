import gc

import pytensor
import pytest

from tests.interpreter import INTERPRETER

pytensor.config.on_opt_error = "raise"  # a user would see each failed rewrite as a traceback
pytensor.config.traceback__limit = 0  # recording where each node was made is slow
gc.set_threshold(50_000)  # collect seldom: building a graph makes very many objects


@pytest.fixture(scope="session")
def interpreter():
    """Compiling a new graph takes seconds, which is longer than most tests sample."""
    return INTERPRETER
