import pytest
from pytensor.compile.mode import Mode


@pytest.fixture(scope="session")
def interpreter():
    """PyTensor's rewrites, with the result interpreted: compiling a new graph takes seconds."""
    return Mode("py", "fast_run").excluding("fusion")
