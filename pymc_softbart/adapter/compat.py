"""Every use of a private or version-dependent part of PyMC and PyTensor."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.distribution import _support_point
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.abstract import _logprob
from pymc.smc.kernels import SMC_KERNEL
from pymc.stats.convergence import log_warnings, run_convergence_checks
from pymc.step_methods.compound import BlockedStep
from pymc.util import get_random_generator
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import get_numba_type, numba_funcify, numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

register_logprob = _logprob.register
register_support_point = _support_point.register


class PythonOp(Op):
    """An op with one output, computed in Python by `compute`, and with no gradient."""

    def compute(self, *inputs: Any) -> Any:
        raise NotImplementedError

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        raise NotImplementedError

    def gradients(self, inputs: list[Any]) -> list[Any]:
        raise NotImplementedError

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.compute(*inputs)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [self.output_shape(*arguments[-1])]  # PyTensor 2 passes the graph first

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self.gradients(inputs)

    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_funcify.register(PythonOp)
def _call_python(op: PythonOp, node: Any, **_: Any) -> Any:
    """Numba's own fallback does the same, but warns. These ops are not in NUTS's graph."""
    output_type = get_numba_type(node.outputs[0].type)

    def compute(inputs: Any) -> Any:
        return op.compute(*inputs)

    @numba_njit
    def call(*inputs: Any) -> Any:
        with numba.objmode(output=output_type):
            output = compute(inputs)
        return output

    return call


def register_seeded_draw(random_variable: type) -> None:
    """Let the numba backend draw from a random variable through its ``draw(seed)`` method."""

    @numba_core_rv_funcify.register(random_variable)
    def _core(op: Any, node: Any) -> Any:
        output_type = numba.types.Array(numba.float64, op.ndim_supp, "C")

        def draw(seed: int) -> Any:
            return op.draw(seed)

        @numba_njit
        def call(rng: Any, _unused: Any) -> Any:
            seed = rng.integers(0, 2**62)
            with numba.objmode(output=output_type):
                output = draw(seed)
            return output

        return call, None  # no cache key


def new_random_variable(op: Any) -> Any:
    if "return_next_rng" in inspect.signature(op.__call__).parameters:
        from pytensor.tensor.random.variable import shared_rng

        return op(0.0, rng=shared_rng(seed=None), return_next_rng=True)[1]
    return op(0.0)


def notice_small_changes(data: Any) -> None:
    """Make posterior predictive sampling see any change in a shared variable.

    PyMC 6 reuses the trace's f while the data are within a relative 1e-5 of the trace's, which for
    dates in seconds is five hours. Each shared variable has a type object of its own.
    """
    if isinstance(data.get_value(borrow=True), np.ndarray):
        data.type.values_eq_approx = partial(np.array_equal, equal_nan=True)


class ChainAwareStep(BlockedStep):
    """A step that is told when a chain begins: PyMC reuses one object for serial chains."""

    def _begin_chain(self) -> None:
        raise NotImplementedError

    def set_rng(self, rng: Any) -> None:  # PyMC 5
        self.rng = rng
        self.tune = True  # a compound step passes on the end of warm-up, but not its start
        self._begin_chain()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:  # PyMC 6
        self.set_rng(rng)

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[[Any], dict[str, Any]]]:
        return (lambda _stats: {},)


def register_step(step: type) -> None:
    if step not in pm.step_methods.STEP_METHODS:
        pm.step_methods.STEP_METHODS.append(step)


def chain_seeds(random_seed: Any, chains: int) -> list[np.random.Generator]:
    """Seeds with which `pm.sample(chains=1)` repeats each chain of a run with `random_seed`.

    PyMC gives chain i the i-th child of the seed, so the i-th seed has i children already.
    """
    parent, seeds = get_random_generator(random_seed), []
    for _ in range(chains):
        seeds.append(get_random_generator(parent))  # a copy
        parent.spawn(1)
    return seeds


def as_trace(groups: dict[str, xr.Dataset]) -> Any:
    """What `pm.sample` returns here: a DataTree, or on PyMC 5 an InferenceData."""
    if pm.__version__.startswith("5."):
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def groups_of(trace: Any) -> dict[str, xr.Dataset]:
    """The reverse of `as_trace`."""
    if isinstance(trace, xr.DataTree):
        return {name: child.to_dataset() for name, child in trace.children.items()}
    return {name: trace[name] for name in trace.groups()}


def log_convergence(trace: Any, model: pm.Model) -> None:
    """The checks with which `pm.sample` ends."""
    log_warnings(run_convergence_checks(trace, model))


def _locals_of_caller(function: Callable[..., Any]) -> dict[str, Any] | None:
    """The local variables of `function`, if it is on the call stack.

    PyMC tells neither a step, a transform nor a random variable what it is being run for.
    """
    code, frame = inspect.unwrap(function).__code__, sys._getframe().f_back
    while frame is not None and frame.f_code is not code:
        frame = frame.f_back
    return None if frame is None else frame.f_locals


def model_being_initialised() -> pm.Model | None:
    """The model whose starting point is being built, which need not be on the context stack."""
    call = _locals_of_caller(make_initial_point_fn)
    return pm.Model.get_context(error_if_none=False) if call is None else call["model"]


def is_optimising_or_tempering() -> bool:
    """Whether this is within `pm.find_MAP`, which turns later errors into warnings, or SMC."""
    return any(_locals_of_caller(each) is not None for each in (pm.find_MAP, SMC_KERNEL.__init__))


def is_sampling_quietly() -> bool:
    """Whether this is within `pm.sample(quiet=True)`, which builds steps before it mutes logs."""
    return bool((_locals_of_caller(pm.sample) or {}).get("quiet"))


def planned_trace() -> tuple[int, list[str] | None] | None:
    """Draws (warm-up and all chains included) and `var_names` that `pm.sample` will hold."""
    call = _locals_of_caller(pm.sample)
    if call is None or call.get("trace") is not None or not call.get("chains"):
        return None
    tune = 1000 if call.get("tune") is None else call["tune"]
    return call["chains"] * (call["draws"] + tune), call.get("var_names")


def is_drawn_for_lack_of_trace(name: str) -> bool:
    """Whether `pm.sample_posterior_predictive` is drawing a variable that nobody asked for."""
    call = _locals_of_caller(pm.sample_posterior_predictive)
    if call is None:
        return False
    asked = call.get("sample_vars") if "sample_vars" in call else call.get("var_names")
    return name not in (asked or ())
