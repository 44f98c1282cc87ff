"""The forest in a PyTensor graph.

The free variable is the packed forest, and ``f = Evaluate(forest, X)``. While sampling, the
variable's value is ``[GUARD, forest, f at the term's rows]``, and rewrites turn
`Evaluate` into a slice of it, so that NUTS never walks a tree. A term whose rows move has no such
slice, and is evaluated.
"""

import hashlib
import warnings
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.gradient import grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import graph_inputs
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import vectorize_node_fallback
from pytensor.tensor.rewriting.basic import register_specialize

from ..kernel.format import packed_length, repacked
from ..sampler.known import Known
from ..term.spec import Spec, unmark_gaps
from .compat import PythonOp, refuse_observing, register_vectorize
from .evaluator import Evaluator

GUARD = 1.0  # any method that treats the value as a real vector disturbs this entry
FOREST_START = 1

NOT_A_VECTOR = (
    "A SoftBART forest is not a real vector: only SoftBARTStep can sample it. Use plain "
    "pm.sample(), not an external NUTS, ADVI, SMC, find_MAP or another step method."
)


class Term:
    """What the ops of one term share. It compares by identity, and survives model copies.

    PyTensor's caches keep every op for good, so a term holds nothing that grows with the rows for
    longer than its models live. `rows` are the first values of X. If `moves`, X may change while
    sampling.
    """

    def __init__(
        self, name: str, spec: Spec, batched: bool, X: Any, rows: Any, Y: Any, moves: bool
    ) -> None:
        self.name, self.spec, self.batched, self.moves = name, spec, batched, moves
        self.evaluator, self.first_size = Evaluator(spec, lenient=moves), len(rows)
        self.outcome = None if Y is None else summarise(Y)  # if Y set `loc` or `scale`
        self.known = Known()  # whoever builds the rest of the model may replace it
        self._source = X.name if X.owner is None else _root_names(X)
        self._digest = _digest(rows)
        self.length = packed_length(spec.priors[0])
        self.outputs = len(spec.priors)
        self.fit_start = FOREST_START + self.outputs * self.length
        # A centred term is the exception: its prior depends on the training rows.
        self.training = spec.encoding.columns(unmark_gaps(rows)) if spec.priors[0].centred else None

    def __repr__(self) -> str:
        return self.name

    def was_made_on(self, rows: NDArray[Any]) -> bool:
        """Whether these are exactly the values that X had when the term was made."""
        return _digest(rows) == self._digest

    def takes_for_own(self, X: Any) -> bool:
        """Whether X is the term's own by its names, which also hold in a copy of the model.

        Frozen parts of an expression are folded into constants with no name. The step checks
        this guess against the values.
        """
        if self.moves:
            return False
        if isinstance(self._source, set):
            return _root_names(X) <= self._source
        return X.owner is None and X.name == self._source

    def shaped(self, flat: Any) -> Any:
        """Give a flat vector over all outputs the outputs' axis, if the term has one."""
        return flat.reshape((self.outputs, -1)) if self.batched else flat

    def tensor(self, dtype: str) -> Any:
        return pt.tensor(dtype=dtype, shape=(self.outputs, None) if self.batched else (None,))


def summarise(values: NDArray[Any]) -> NDArray[np.float64]:
    """Enough of an outcome to recognise it: the count, range and mean size of its known values."""
    known = np.asarray(values, dtype=np.float64)[~np.isnan(values)]
    if not known.size:
        return np.zeros(4)
    return np.array([known.size, known.min(), known.max(), np.abs(known).mean()])


def _digest(rows: NDArray[Any]) -> bytes:
    return hashlib.sha256(np.ascontiguousarray(rows, dtype=np.float64).data).digest()


def _root_names(X: Any) -> set[str]:
    return {root.name for root in graph_inputs([X])} - {None}


class _TermOp(PythonOp):
    __props__ = ("term",)

    def __init__(self, term: Term) -> None:
        self.term = term

    def gradients(self, inputs: list[Any], cotangent: Any) -> list[Any]:
        return [grad_undefined(self, *numbered, NOT_A_VECTOR) for numbered in enumerate(inputs)]


class Evaluate(_TermOp):
    """Forests, with any leading axes, and raw predictors -> f."""

    __props__ = ("term", "dtype")  # type: ignore[assignment]

    def __init__(self, term: Term, dtype: str | None = None) -> None:
        self.term, self.dtype = term, dtype or pytensor.config.floatX

    def make_node(self, forest: Any, X: Any) -> Apply:
        forest = pt.as_tensor(forest)
        f = pt.tensor(dtype=self.dtype, shape=(*forest.type.shape[:-1], None))
        return Apply(self, [forest, pt.as_tensor(X)], [f])

    def compute(self, *inputs: Any) -> NDArray[Any]:
        return self.term.evaluator.values(*inputs).astype(self.dtype, copy=False)

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        return (*input_shapes[0][:-1], input_shapes[1][0])

    def gradients(self, inputs: list[Any], cotangent: Any) -> list[Any]:
        return [super().gradients(inputs, cotangent)[0], InX(self.term)(*inputs, cotangent)]


@register_vectorize(Evaluate)
def _evaluate_many(op: Evaluate, node: Apply, forest: Any, X: Any) -> Any:
    """At one X, all forests go through the kernel together."""
    if X.ndim == node.inputs[1].ndim:
        return op.make_node(forest, X)
    return vectorize_node_fallback(op, node, forest, X)


class InX(_TermOp):
    """Forests, raw predictors and a weight for each value of f -> the weighted gradient in X."""

    def make_node(self, forest: Any, X: Any, weights: Any) -> Apply:
        dtype = X.dtype if X.dtype.startswith("float") else pytensor.config.floatX
        return Apply(self, [forest, X, weights], [X.type.clone(dtype=dtype)()])

    def compute(self, *inputs: Any) -> NDArray[Any]:
        # Not when the graph is built: PyMC asks for gradients that it then leaves unused.
        if self.term.spec.priors[0].has_steps:
            warnings.warn(
                f"{self.term.name!r} has steps (a rough part, or `bandwidth=0`), which its "
                "gradient in X cannot see. Fit with rough=False and soft trees, or use "
                "psb.derivative, which averages over a rough part's steps.",
                stacklevel=2,
            )
        dtype = inputs[1].dtype if inputs[1].dtype.kind == "f" else pytensor.config.floatX
        return self.term.evaluator.gradient(*inputs).astype(dtype, copy=False)

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        return tuple(input_shapes[1])

    def gradients(self, inputs: list[Any], cotangent: Any) -> list[Any]:
        reason = "A SoftBART term has a first derivative in X, and no second one."
        return [grad_not_implemented(self, *numbered, reason) for numbered in enumerate(inputs)]


refuse_observing(
    Evaluate,
    lambda op: (
        f"{op.term.name!r} is a SoftBART term, which has no density and cannot be observed. "
        f"Observe a noisy outcome, as in pm.Normal('y', {op.term.name}, sigma, observed=...), or "
        "fix the term's values with pm.do(..., prune_vars=True)."
    ),
)


class LogPrior(_TermOp):
    """Forests -> 0, with no gradient: their prior is the step's business.

    Its density is over trees of different sizes, so it changes with the units of a leaf, and no
    tool that reads a log prior could use it.
    """

    def make_node(self, forest: Any) -> Apply:
        return Apply(self, [forest], [pt.dscalar()])

    def compute(self, *inputs: Any) -> NDArray[np.float64]:
        return np.zeros(())

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        return ()


class Repacked(_TermOp):
    """Forests of any stored format -> the same, end to end, in the current one."""

    def make_node(self, forest: Any) -> Apply:
        return Apply(self, [pt.as_tensor(forest)], [pt.dvector()])

    def compute(self, *inputs: Any) -> NDArray[np.float64]:
        return repacked(inputs[0]).ravel()

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        return (self.term.outputs * self.term.length,)


class ForestOf(_TermOp):
    """The sampler's value -> the forests in it."""

    def make_node(self, value: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value)], [self.term.tensor("float64")])

    def compute(self, *inputs: Any) -> NDArray[np.float64]:
        if inputs[0][0] != GUARD:
            raise ValueError(NOT_A_VECTOR)
        return self.term.shaped(inputs[0][FOREST_START : self.term.fit_start].copy())

    def output_shape(self, *input_shapes: Any) -> tuple[Any, ...]:
        term = self.term
        return (term.outputs, term.length) if term.batched else (term.length,)


def _sampler_value(forest: Any) -> Any:
    """The sampler's value from which `forest` was taken, or None."""
    taken = forest.owner is not None and isinstance(forest.owner.op, ForestOf)
    return forest.owner.inputs[0] if taken else None


# These run after gradients are taken, so that no gradient ever reaches a forest.
@register_specialize
@node_rewriter([Evaluate, LogPrior])
def softbart_read_from_value(fgraph: Any, node: Apply) -> list[Any] | None:
    term, value = node.op.term, _sampler_value(node.inputs[0])
    if value is None:
        return None
    if isinstance(node.op, LogPrior):
        return [CheckAndRaise(ValueError, NOT_A_VECTOR)(value[0] - GUARD, pt.eq(value[0], GUARD))]
    if not term.takes_for_own(node.inputs[1]):
        return None
    return [term.shaped(value[term.fit_start :]).astype(node.op.dtype)]


@register_specialize
@node_rewriter([ForestOf])
def softbart_slice_forest(fgraph: Any, node: Apply) -> list[Any] | None:
    for client, _ in fgraph.clients[node.outputs[0]]:
        if isinstance(getattr(client, "op", None), Evaluate | LogPrior):
            return None  # the rewrite above needs to recognise this node
    term = node.op.term
    return [term.shaped(node.inputs[0][FOREST_START : term.fit_start])]
