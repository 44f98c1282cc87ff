"""What each chain has learned in warm-up, on its way into the trace and out of it.

Only statistics come back from a chain in another process. So its first draw carries the state in
the statistic `warning`, and it is moved to `constant_data` just before PyMC drops that.
"""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pymc.stats.convergence import SamplerWarning, WarningType

from ..posterior.trace import group
from ..term.spec import STATE_NAME
from . import compat, patches
from .plain import dumps, loads

_MESSAGE = "Warm-up has ended."
_VERSION = version("pymc-softbart")


class Tuned(NamedTuple):
    """One chain's steps, and a point with its log-density, by which to know its model again."""

    steps: dict[str, bytes | None]  # by `step_key`; None where a state is not plain data
    point: dict[str, Any]
    log_density: float
    version: str = _VERSION

    @property
    def is_usable(self) -> bool:
        """Another version of the sampler may mean something else by the same numbers."""
        return self.version == _VERSION and None not in self.steps.values()


def step_key(step: Any) -> str:
    names = sorted(variable.name for variable in getattr(step, "vars", ()))
    return f"{type(step).__name__}({', '.join(names)})"


def _state_of(step: Any) -> bytes | None:
    try:
        return dumps(step.sampling_state)
    except (AttributeError, TypeError):  # a user's own step may hold anything
        return None


def report(steps: Iterable[Any], point: Mapping[str, Any], log_density: float) -> SamplerWarning:
    """The statistic that carries a chain's state."""
    states = {step_key(step): _state_of(step) for step in steps}
    tuned = Tuned(states, {name: np.array(value) for name, value in point.items()}, log_density)
    return SamplerWarning(WarningType.CONVERGENCE, _MESSAGE, "debug", extra=tuple(tuned))


def read_tuned(idata: Any) -> dict[int, Tuned]:
    """By the label of each chain. Empty if the trace has no state that can be read."""
    if reported := _reported(group(idata, "sample_stats")):
        return reported
    try:
        stored = loads(group(idata, "constant_data")[STATE_NAME].values.tobytes())
        return {chain: Tuned(*each) for chain, each in stored.items()}
    except (AttributeError, KeyError, TypeError, ValueError):
        return {}


def with_tuned(constants: xr.Dataset, tuned: Mapping[int, Tuned]) -> xr.Dataset:
    """`constant_data` with these states in the place of any others."""
    dim, plain = f"{STATE_NAME}_byte", {chain: tuple(each) for chain, each in tuned.items()}
    constants = constants.drop_vars([STATE_NAME, dim], errors="ignore")
    if not tuned:
        return constants
    content = np.frombuffer(dumps(plain, compress=True), np.uint8)
    return constants.assign({STATE_NAME: (dim, content.copy())})


def _reported(stats: xr.Dataset) -> dict[int, Tuned]:
    found = {}
    for name, values in stats.data_vars.items():
        if str(name).endswith("warning") and values.dims[:2] == ("chain", "draw"):
            for chain, first in zip(stats["chain"].values, values[:, :1].values, strict=True):
                for warning in first.ravel():
                    if getattr(warning, "message", None) == _MESSAGE:
                        found[int(chain)] = Tuned(*warning.extra)
    return found


def _keep(original: Any, idata: Any, /) -> Any:
    tuned, result = _reported(group(idata, "sample_stats")), original(idata)
    if tuned:
        compat.set_group(result, "constant_data", with_tuned(group(result, "constant_data"), tuned))
    return result


patches.around_dropping_warnings(_keep)
