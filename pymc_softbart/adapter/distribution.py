"""The packed forest as a PyMC random variable."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.logprob.transforms import Transform
from pytensor.graph.basic import Apply
from pytensor.tensor.random.op import RandomVariable

from ..kernel.format import pack_forest, unpack
from ..kernel.kinds import blank_forest, draw_forest, draw_shared
from ..kernel.reading import Points
from ..term.spec import FOREST_SUFFIX
from . import compat, patches
from .graph import term_data
from .ops import GUARD, NOT_A_VECTOR, Evaluate, ForestOf, LogPrior, Repacked, Term


class ForestRV(RandomVariable):
    """The prior over a term's packed forests.

    X is no input: PyMC 5 would redraw from the prior a variable whose inputs have changed. Its one
    parameter is the number of trees, for show: the numba backend cannot compile one with none.
    """

    __props__ = (*RandomVariable.__props__, "term")
    _print_name = ("SoftBART", "\\operatorname{SoftBART}")

    def __init__(self, term: Term, inplace: bool = False, **_derived: Any) -> None:
        self.term = term
        signature = "()->(k,l)" if term.batched else "()->(l)"
        super().__init__(name="softbart", signature=signature, dtype="float64", inplace=inplace)

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> Any:
        return [pt.constant(size, dtype="int64") for size in ForestOf(self.term).output_shape()]

    def make_node(self, rng: Any, size: Any, *dist_params: Any) -> Apply:
        # With no static length, a forest of another fit gets our error rather than a type error.
        node = super().make_node(rng, size, *dist_params)
        if node.outputs[1].ndim != self.ndim_supp:
            raise NotImplementedError("For several forests, give SoftBART a `shape=(k, n)`.")
        return Apply(self, node.inputs, [node.outputs[0].type(), self.term.tensor("float64")])

    def packed(self, forests: list[Any]) -> NDArray[np.float64]:
        spec, rows = self.term.spec, self.term.training
        pairs = zip(forests, spec.priors, strict=True)
        packed = [pack_forest(*pair, spec.encoding.fingerprint) for pair in pairs]
        if rows is not None:
            means = (
                unpack(packed, rows.shape[0], spec.encoding.fingerprint)
                .values(Points(rows))
                .mean(1)
            )
            cases = zip(forests, spec.priors, means, strict=True)
            packed = [
                pack_forest(f, prior, spec.encoding.fingerprint, at) for f, prior, at in cases
            ]
        return self.term.shaped(np.concatenate(packed))

    def draw(self, seed: int) -> NDArray[np.float64]:
        name = self.term.name + FOREST_SUFFIX
        if patches.is_drawn_for_lack_of_trace(name):
            raise ValueError(
                f"The trace holds no {name!r}, so {self.term.name!r} would come from its prior. "
                f"Sample again with {name!r} among `var_names`. To draw it from the prior on "
                "purpose, name it in `sample_vars` (on PyMC 5, in `var_names`)."
            )
        rng = np.random.default_rng(seed)
        if self.term.spec.shared:
            return self.packed(draw_shared(rng, self.term.spec.priors))
        return self.packed([draw_forest(rng, prior) for prior in self.term.spec.priors])

    def rng_fn(self, rng: np.random.Generator, _unused: Any, size: Any) -> NDArray[np.float64]:
        return self.draw(int(rng.integers(0, 2**62)))


compat.register_seeded_draw(ForestRV)


@compat.register_logprob(ForestRV)
def _log_prior(op: ForestRV, values: Any, *_inputs: Any, **_options: Any) -> Any:
    if patches.is_optimising_or_tempering():
        raise ValueError(NOT_A_VECTOR)
    return LogPrior(op.term)(values[0])


@compat.register_support_point(ForestRV)
def _constant_forest(op: ForestRV, *_inputs: Any) -> Any:
    return pt.constant(op.packed([blank_forest(prior) for prior in op.term.spec.priors]))


def term_of(variable: Any) -> Term | None:
    """The term whose packed forest `variable` is, if it is one."""
    op = getattr(variable.owner, "op", None)
    return op.term if isinstance(op, ForestRV) else None


class WithFit(Transform):
    """Carry f at the term's rows beside the forest while sampling, if those rows are fixed."""

    name = "fit"

    def __init__(self, term: Term, X: Any) -> None:
        self.term, self._X = term, X

    def __del__(self) -> None:
        self.term.evaluator.forget()  # the last copy of the model is gone

    def forward(self, value: Any, *inputs: Any) -> Any:
        parts = [np.array([GUARD]), Repacked(self.term)(value)]
        if not self.term.moves:
            model = patches.model_being_initialised()  # its copies share this object, and no data
            X = self._X if model is None else term_data(model).get(self.term, self._X)
            parts.append(Evaluate(self.term, "float64")(value, X).ravel())
        return pt.dvector().type.filter_variable(pt.concatenate(parts))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return ForestOf(self.term)(value)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros((), dtype="float64")
