"""Private and version-dependent names of PyMC and PyTensor. What alters them is in `patches`."""

import inspect
import pkgutil
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pymc as pm
import xarray as xr
from pymc.distributions.distribution import _support_point
from pymc.distributions.shape_utils import _change_dist_size
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.abstract import MeasurableOp, _logprob
from pymc.sampling import mcmc
from pymc.step_methods.compound import BlockedStep, CompoundStep
from pymc.util import get_random_generator
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.link.numba.dispatch.basic import (
    get_numba_type,
    numba_funcify,
    numba_njit,
    register_funcify_default_op_cache_key,
)
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

IS_PYMC_5 = pm.__version__.startswith("5.")

register_logprob = _logprob.register
register_resize = _change_dist_size.register
register_vectorize = _vectorize_node.register
register_support_point = _support_point.register
register_numba = register_funcify_default_op_cache_key
compile_for_numba = numba_njit


def find(path: str) -> Any:
    """What ``"module:name"`` refers to, or None where it is missing. Callers manage without it."""
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError):
        return None


class PythonOp(Op):
    """An op with one output, computed in Python by `compute`."""

    def compute(self, *inputs: Any) -> Any:
        raise NotImplementedError

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        raise NotImplementedError

    def gradients(self, inputs: list[Any], cotangent: Any) -> list[Any]:
        raise NotImplementedError

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = self.compute(*inputs)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [self.output_shape(*arguments[-1])]  # PyTensor 2 passes the graph first

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return self.gradients(inputs, cotangents[0])

    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_funcify.register(PythonOp)
def _call_python(op: PythonOp, node: Any, **_: Any) -> Any:
    """Numba's own fallback does the same, but warns."""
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


class _NoDensity(MeasurableOp, Op):
    """Stands for an observed variable that has no density, to say why."""

    def __init__(self, message: str) -> None:
        self.message = message

    def make_node(self, variable: Any) -> Apply:
        return Apply(self, [], [variable.type()])

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        raise ValueError(self.message)

    def do_constant_folding(self, fgraph: Any, node: Any) -> bool:
        return False


@register_logprob(_NoDensity)
def _refuse(op: _NoDensity, *_inputs: Any, **_options: Any) -> Any:
    raise ValueError(op.message)


def refuse_observing(op_type: type, message: Callable[[Any], str]) -> None:
    """Replace PyMC's error for an observed output of an op by the op's own `message`."""
    rewrites = find("pymc.logprob.rewriting:measurable_ir_rewrites_db")
    valued = find("pymc.logprob.abstract:ValuedRV")

    @node_rewriter([op_type])
    def softbart_refuse_observing(fgraph: Any, node: Apply) -> list[Any] | None:
        clients = fgraph.clients[node.outputs[0]]
        if any(isinstance(getattr(user, "op", None), valued) and at == 0 for user, at in clients):
            return [_NoDensity(message(node.op))(node.outputs[0])]
        return None

    if rewrites is not None and valued is not None:
        rewrites.register("softbart_refuse_observing", softbart_refuse_observing, "basic")


def new_random_variable(op: Any, parameter: float) -> Any:
    if "return_next_rng" in inspect.signature(op.__call__).parameters:
        from pytensor.tensor.random.variable import shared_rng

        return op(parameter, rng=shared_rng(seed=None), return_next_rng=True)[1]
    return op(parameter)


class ChainAwareStep(BlockedStep):
    """A step that is told when a chain begins: PyMC reuses one object for serial chains."""

    def _begin_chain(self, tune: int | None) -> None:
        raise NotImplementedError

    def set_rng(self, rng: Any) -> None:  # PyMC 5, which does not say how long warm-up is
        self.setup_chain(rng, None, None)

    def setup_chain(self, rng: Any, tune: int | None, draws: int | None) -> None:  # PyMC 6
        self.rng = rng
        self.tune = True  # a compound step passes on the end of warm-up, but not its start
        self._begin_chain(tune)

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[[Any], dict[str, Any]]]:
        return (lambda _stats: {},)


def register_step(step: type) -> None:
    if step not in pm.step_methods.STEP_METHODS:
        pm.step_methods.STEP_METHODS.append(step)


def single_steps(step: Any) -> list[Any]:
    """The step itself, or all that a compound step holds."""
    if not isinstance(step, CompoundStep):
        return [step]
    return [each for method in step.methods for each in single_steps(method)]


def build_steps(model: pm.Model, start: dict[str, Any], options: dict[str, Any]) -> list[Any]:
    """Those that `pm.sample` would build. What they use up is taken out of its `options`."""
    named = inspect.signature(mcmc.sample).parameters
    settings = {name: options.pop(name) for name in list(options) if name not in named}
    if "target_accept" in settings:
        settings["nuts"] = settings.get("nuts", {}) | {"target_accept": settings["target_accept"]}
        del settings["target_accept"]
    compiling = options.get("compile_kwargs")
    if resolve := getattr(mcmc, "resolve_backend_compile_kwargs", None):
        compiling = resolve(options.get("backend"), compiling)
    with model:
        point = make_initial_point_fn(model=model, overrides=start)(0)
        given, chosen = mcmc.assign_step_methods(model, options.pop("step", None))
        steps = mcmc.instantiate_steppers(
            model,
            given,
            chosen,
            step_kwargs=settings,
            initial_point=point,
            compile_kwargs=compiling,
        )
    return steps if isinstance(steps, list) else [steps]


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
    if IS_PYMC_5:
        import arviz

        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def groups_of(trace: Any) -> dict[str, xr.Dataset]:
    """The reverse of `as_trace`."""
    if isinstance(trace, xr.DataTree):
        return {name: child.to_dataset() for name, child in trace.children.items()}
    return {name: trace[name] for name in trace.groups()}


def set_group(trace: Any, name: str, content: xr.Dataset) -> None:
    """Replace a group of a trace, in place."""
    if isinstance(trace, xr.DataTree):
        trace[name] = content
    else:
        setattr(trace, name, content)


def log_convergence(trace: Any, model: pm.Model) -> None:
    """The checks with which `pm.sample` ends."""
    check = find("pymc.sampling.mcmc:run_convergence_checks")
    log = find("pymc.stats.convergence:log_warnings")
    if check is not None and log is not None:
        log(check(trace, model))
