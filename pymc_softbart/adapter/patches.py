"""Every patch of PyMC and every read of its call stack. PyMC offers no other way to do these.

Each is checked on import against the installed PyMC. Those that find nothing to hold on to do
nothing, and `warn_of_losses` says what that costs.
"""

import inspect
import warnings
from collections.abc import Callable, Iterator
from functools import partial, wraps
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorType

from .compat import IS_PYMC_5, find, single_steps

_losses: list[str] = []  # not reported yet


def _lose(path: str, loss: str) -> None:
    _losses.append(f"{path.replace(':', '.')} has changed. {loss}")


def warn_of_losses() -> None:
    """Say once what does not work with this PyMC. Until a model has a term, none of it matters."""
    while _losses:
        warnings.warn(
            f"pymc-softbart does not know this version of PyMC ({pm.__version__}): "
            f"{_losses.pop(0)} Upgrade pymc-softbart, or install an earlier PyMC.",
            stacklevel=2,
        )


def _wrap(path: str, loss: str, wrapper: Callable[..., Any]) -> None:
    """Send calls of the function at `path` to ``wrapper(original, *arguments)``.

    The wrapper names the function's first arguments, or takes them by position alone. Any further
    ones reach the original by name.
    """
    original, taken = find(path), list(inspect.signature(wrapper).parameters.values())[1:]
    names = list(inspect.signature(original).parameters)[: len(taken)] if original else []
    if len(names) < len(taken) or any(
        each.name != name and each.kind is not each.POSITIONAL_ONLY
        for each, name in zip(taken, names, strict=True)
    ):
        _lose(path, loss)
        return

    @wraps(original)
    def wrapped(*arguments: Any, **options: Any) -> Any:
        call = inspect.signature(original).bind(*arguments, **options)
        call.apply_defaults()
        known = [call.arguments.pop(name) for name in names]
        return wrapper(partial(original, **call.kwargs), *known)

    module, _, qualified = path.partition(":")
    kind, _, name = qualified.rpartition(".")
    owner = find(f"{module}:{kind}")
    if kind:  # on the class that defines a method, so that all its subclasses are served
        owner = next(each for each in owner.__mro__ if name in vars(each))
    setattr(owner, name, wrapped)


around_convergence_checks = partial(
    _wrap,
    "pymc.sampling.mcmc:run_convergence_checks",
    "pm.sample will not say whether the chains agree about f, so call psb.diagnose.",
)
around_dropping_warnings = partial(
    _wrap,
    "pymc.sampling.mcmc:drop_warning_stat",
    "A trace will not hold what warm-up has learned, so `extend` will warm up again.",
)
around_variables_in_trace = partial(
    _wrap,
    "pymc.sampling.forward:get_vars_in_point_list",
    "pm.sample_posterior_predictive may take the trace's f for f at new rows, so use psb.predict.",
)
around_set_data = partial(
    _wrap,
    "pymc:Model.set_data",
    "pm.set_data will read a frame's columns by position, so use psb.set_data.",
)


def _type_methods(names: tuple[str, ...], loss: str) -> tuple[str, ...]:
    """Those of `names` that the type of a shared variable has. Each has a type of its own."""
    found = tuple(name for name in names if hasattr(TensorType, name))
    if found != names:
        _lose("pytensor.tensor:TensorType", loss)
    return found


_FILTERS = _type_methods(
    ("filter", "filter_variable"),
    "pm.do and set_value may read a frame's columns by position, so use psb.set_data.",
)
_COMPARISONS = _type_methods(
    ("values_eq_approx",),
    "pm.sample_posterior_predictive may overlook a small change in X, so use psb.predict.",
)


def filter_new_values(data: Any, prepare: Callable[[Any], Any]) -> None:
    """Pass all that `pm.do` and `set_value` give to a shared variable through `prepare`."""
    for method in _FILTERS:
        original = partial(getattr(type(data.type), method), data.type)
        setattr(data.type, method, partial(_filter, original, prepare))


def _filter(original: Any, prepare: Any, value: Any, *arguments: Any, **options: Any) -> Any:
    return original(prepare(value), *arguments, **options)


def notice_small_changes(data: Any) -> None:
    """Make posterior predictive sampling see any change in a shared variable.

    PyMC 6 reuses the trace's f while the data are within a relative 1e-5 of the trace's, which for
    dates in seconds is five hours.
    """
    if isinstance(data.get_value(borrow=True), np.ndarray):
        for method in _COMPARISONS:
            setattr(data.type, method, partial(np.array_equal, equal_nan=True))


class _Caller:
    """A function of PyMC whose arguments `names` are read while it runs.

    PyMC tells neither a step, a transform nor a random variable what it is being run for.
    """

    def __init__(self, path: str, names: tuple[str, ...], loss: str) -> None:
        self._code = getattr(inspect.unwrap(find(path)), "__code__", None)
        if self._code is None or not set(names) <= set(self._code.co_varnames):
            self._code = None
            _lose(path, loss)

    def calls(self) -> Iterator[dict[str, Any]]:
        """The variables of each running call, from the innermost outwards."""
        frame = inspect.currentframe()
        while frame is not None:
            if frame.f_code is self._code:
                yield frame.f_locals
            frame = frame.f_back

    def call(self) -> dict[str, Any]:
        """Those of the innermost; empty if the function is not running."""
        return next(self.calls(), {})


_RESAMPLED = "var_names" if IS_PYMC_5 else "sample_vars"

_SAMPLE = _Caller(
    "pymc.sampling.mcmc:sample",
    ("draws", "tune", "chains", "var_names", "trace", "quiet", "num_blas_cores_per_worker"),
    "It will not refuse a trace that is too large for memory, will log despite `quiet`, and will "
    "leave idle cores unused.",
)
_PREDICTIVE = _Caller(
    "pymc.sampling.forward:sample_posterior_predictive",
    (_RESAMPLED,) if IS_PYMC_5 else (_RESAMPLED, "freeze_vars"),
    "It will draw f from the prior if the trace has no forest, and may ignore `freeze_vars`.",
)
_INITIAL_POINT = _Caller(
    "pymc.initial_point:make_initial_point_fn",
    ("model",),
    "A copy of a model with other rows must be sampled in its own `with` block.",
)
_OTHER_METHODS = [
    _Caller(path, (), "It cannot move a forest, but may fail with another message, or only warn.")
    for path in ("pymc.tuning.starting:find_MAP", "pymc.smc.kernels:SMC_KERNEL.__init__")
]
_COMPOUND_STEP = _Caller(
    "pymc.step_methods.compound:CompoundStep.step",
    ("self",),
    "Sampling stays exact, but parameters that are added to f will mix more slowly.",
)


def is_sampling_quietly() -> bool:
    """Whether this is within `pm.sample(quiet=True)`, which builds steps before it mutes logs."""
    return bool(_SAMPLE.call().get("quiet"))


def planned_trace() -> tuple[int, list[str] | None] | None:
    """Draws (warm-up and all chains included) and `var_names` that `pm.sample` will hold."""
    call = _SAMPLE.call()
    if not call.get("chains") or call["trace"] is not None:
        return None
    tune = 1000 if call["tune"] is None else call["tune"]
    return call["chains"] * (call["draws"] + tune), call["var_names"]


def cores_for_each_chain() -> int | None:
    """Those of `pm.sample`, shared among the chains that run at once. None outside of it."""
    call = _SAMPLE.call()
    return call.get("num_blas_cores_per_worker") or (1 if call else None)


def is_optimising_or_tempering() -> bool:
    """Whether this is within `pm.find_MAP`, which turns later errors into warnings, or SMC."""
    return any(method.call() for method in _OTHER_METHODS)


def is_drawn_for_lack_of_trace(name: str) -> bool:
    """Whether `pm.sample_posterior_predictive` is drawing a variable that nobody asked for."""
    call = _PREDICTIVE.call()
    return bool(call) and name not in (call[_RESAMPLED] or ())


def frozen_by_request() -> list[str]:
    """The variables that `pm.sample_posterior_predictive` was told to take from the trace."""
    return list(_PREDICTIVE.call().get("freeze_vars") or ())


def model_being_initialised() -> pm.Model | None:
    """The model whose starting point is being built, which need not be on the context stack."""
    model = _INITIAL_POINT.call().get("model")
    return pm.Model.get_context(error_if_none=False) if model is None else model


def running_steps() -> list[Any]:
    """All step methods of the compound step that is making a draw, if one is."""
    calls = list(_COMPOUND_STEP.calls())
    return single_steps(calls[-1]["self"]) if calls else []


def sampled_by_pymc() -> set[str]:
    """The value variables that PyMC's own step methods, and no others, sample in this draw.

    These steps target the model's log-density, and read their variables from the point. Any other
    may hold its variables, keep its own copy of them, or know a prior that the model does not.
    """
    own: set[str] = set()
    foreign: set[str] = set()
    for step in running_steps():
        names = own if type(step).__module__.startswith("pymc.step_methods.") else foreign
        names.update(variable.name for variable in getattr(step, "vars", ()))
    return own - foreign
